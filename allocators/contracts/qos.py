"""The QoS scheduler of srsRAN, as a baseline from a real stack."""

import numpy as np

from allocators.kernels.frame import Floats
from allocators.rules import logarithm, rule
from allocators.users import Users


def _check(fairness: float, guarantee_first: bool) -> None:
    if not 0 <= fairness <= 10:
        raise ValueError(f"fairness must be between 0 and 10, got {fairness}")


@rule(
    logarithmic=True,
    check=_check,
    tune={"window_frames": (20, 100, 500), "fairness": (1.0, 2.0), "guarantee_first": (True, False)},
)
def qos(users: Users, *, fairness: float = 2.0, guarantee_first: bool = True) -> Floats:
    """srsRAN's rule: weight * quality / R ^ `fairness`, times guarantee / R, times delay / deadline.

    R is the average rate. A user without a guarantee or a deadline lacks that factor, and so does a
    packet in its first millisecond. With `guarantee_first`, srsRAN's default, the first term is at
    least 1 while R is below the guarantee. srsRAN counts bytes a slot there; a unit of data stands for a byte.
    """
    log_average = logarithm(users.average_rate)
    fair = logarithm(users.quality * users.total) - fairness * log_average
    if guarantee_first:
        fair = np.where(users.average_rate < users.guaranteed_rate, np.maximum(fair, 0), fair)
    guarantee = np.where(users.guaranteed_rate > 0, logarithm(users.guaranteed_rate) - log_average, 0)
    lateness = np.floor(1e3 * users.head_delay_s + 1e-9) / (1e3 * users.deadline_s)
    return np.asarray(np.log(users.weight) + fair + guarantee + np.log(np.where(lateness > 0, lateness, 1)))
