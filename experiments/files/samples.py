"""From one user's rows of a log to samples that can be replayed: in order, one for each time, and without long gaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats

LONGEST_STEP_BACK = 10  # in usual steps
# A gap must pass both: a simulator logs every slot, and a second without traffic is still part of its run.
LONGEST_GAP_STEPS, LONGEST_GAP_S = 1000, 60


class Samples(NamedTuple):
    time_s: Floats
    values: Floats
    duration_s: float
    held_s: float
    """For how long a value stands in for missing ones."""
    repeated_rows: int
    late_rows: int
    closed_gaps_s: list[float]


def _late_by_s(time_s: Floats) -> Floats:
    return np.maximum.accumulate(time_s) - time_s


def first_restart(time_s: Floats) -> int | None:
    """The first row whose time goes back by more, or more often, than a clock that is being corrected."""
    late_by_s = _late_by_s(time_s)
    if not late_by_s.any():
        return None
    is_frequent = np.count_nonzero(late_by_s) > max(1, len(time_s) / 3)
    allowed_s = 0 if is_frequent else LONGEST_STEP_BACK * np.median(np.diff(np.unique(time_s)))
    too_late = late_by_s > allowed_s
    return int(too_late.argmax()) if too_late.any() else None


def _close_gaps(time_s: Floats) -> tuple[Floats, list[float]]:
    """The times with each very long gap cut to one step, and how long those gaps were."""
    steps_s = np.diff(time_s, prepend=time_s[0])
    step_s = np.quantile(steps_s[steps_s > 0], 0.5, method="lower")
    is_gap = steps_s > max(LONGEST_GAP_STEPS * step_s, LONGEST_GAP_S)
    return time_s - np.cumsum(np.where(is_gap, steps_s - step_s, 0)), steps_s[is_gap].tolist()


def samples_of(time_s: Floats, values: Floats, detached: NDArray[np.bool_]) -> Samples | None:
    """`values` is NaN where nothing was measured, and becomes -inf where detached. None if too little is left."""
    late_rows, order = int(np.count_nonzero(_late_by_s(time_s))), np.argsort(time_s, kind="stable")
    time_s, values, detached = time_s[order], np.where(detached, -np.inf, values)[order], detached[order]
    has_sample = ~np.isnan(values)
    has_sample &= np.logical_or.accumulate(has_sample & ~detached)  # nothing before the first real sample
    if not has_sample.any() or time_s[0] == time_s[-1]:
        return None
    time_s, closed_gaps_s = _close_gaps(time_s)
    usual_step_s = float(np.median(np.diff(np.unique(time_s))))
    end_s = time_s[-1] + usual_step_s
    time_s, values = time_s[has_sample], values[has_sample]
    is_last_of_its_time = np.append(np.diff(time_s) > 0, True)
    time_s, values = time_s[is_last_of_its_time], values[is_last_of_its_time]
    lasts_s = np.diff(time_s, append=end_s)
    held_s = float((lasts_s - usual_step_s)[lasts_s > 1.5 * usual_step_s].sum())
    repeated_rows = int((~is_last_of_its_time).sum())
    return Samples(time_s, values, end_s - time_s[0], held_s, repeated_rows, late_rows, closed_gaps_s)


def whole_cqi(cqi: Floats) -> NDArray[np.intp]:
    """Round averaged CQIs so that their mean stays: each rounding error is carried to the next sample."""
    fraction, whole = np.modf(np.maximum(cqi, 0))
    rounded_up = np.diff(np.floor(np.cumsum(fraction) + 0.5), prepend=0)
    return np.asarray(whole + rounded_up, dtype=np.intp)
