"""The rules that weigh the channel against the state of the queues.

In the equations, for one user:

    r   `quality`: its rate on the subband (RBG) being ranked, as a fraction of the top rate
    R   `average_rate`: the moving average of the data served to it per frame (slot), in REs at the top rate
    w   `weight`: a plain factor
    W   `head_delay_s`: its head-of-line delay, in seconds
    D   `deadline_s`: its packet delay budget, in seconds; inf for a best-effort user
    Q   `backlog`: its queued data, in REs at the top rate; inf for a full buffer

All have the shape (cells, users). r and the priority may have the subbands as a further, first axis.
Rules that are declared `logarithmic` return the logarithm of their priority, which cannot overflow.
"""

import numpy as np
from numpy.typing import NDArray

from allocators.baselines.classic import check_fairness, fair_priority, log_fair_priority
from allocators.kernels.frame import Floats
from allocators.rules import logarithm, rule
from allocators.users import Users

WINDOWS_FRAMES = (5, 100, 2000)
RANK_STEP = 1e4
"""Added to a logarithmic priority, it puts a user into a higher class. No PF priority spans this much."""


def _check(violation_probability: float, delay_target_s: float = 1.0) -> None:
    if not delay_target_s > 0:
        raise ValueError(f"delay_target_s must be positive, got {delay_target_s}")
    if not 0 < violation_probability < 1:
        raise ValueError(f"violation_probability must be between 0 and 1, got {violation_probability}")


def _deadlines(users: Users) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Who has a deadline, and which cells have such a user."""
    has_deadline = users.deadline_s < np.inf
    return has_deadline, np.asarray(has_deadline.any(axis=-1, keepdims=True))


def _real_time(users: Users, delay_target_s: float) -> tuple[NDArray[np.bool_], Floats]:
    """Who counts as real-time, and each user's deadline. In a cell without deadlines, all do, with `delay_target_s`."""
    has_deadline, any_deadline = _deadlines(users)
    return has_deadline | ~any_deadline, np.where(any_deadline, users.deadline_s, delay_target_s)


def _mean_over(values: Floats, counted: NDArray[np.bool_]) -> Floats:
    """Over the counted users of each cell."""
    total = (values * counted).sum(axis=-1, keepdims=True)
    return np.asarray(total / np.maximum(counted.sum(axis=-1, keepdims=True), 1))


@rule(rate_exponent=1, check=_check, tune={"window_frames": WINDOWS_FRAMES, "violation_probability": (0.05, 1e-5)})
def m_lwdf(users: Users, *, violation_probability: float = 0.05) -> Floats:
    """Modified largest weighted delay first (M-LWDF): head-of-line delay times the proportional fair priority.

    The priority is a W w r / R, with a = -ln(`violation_probability`) / D (Andrews et al., IEEE Communications
    Magazine, 2001). W is the head-of-line delay, D the delay budget, and w r / R the PF priority.

    In a cell with deadlines, users without one get the plain PF priority. In a cell without deadlines, every
    user counts as real-time with a = 1, and a group's weight stands for its urgency.
    """
    delay_s = np.maximum(users.head_delay_s, 1e-9)  # without delays, this is proportional fair
    has_deadline, any_deadline = _deadlines(users)
    lateness = -np.log(violation_probability) / users.deadline_s * delay_s
    return np.where(has_deadline, lateness, np.where(any_deadline, 1, delay_s)) * fair_priority(users)


@rule(
    logarithmic=True,
    rate_exponent=1,
    check=_check,
    tune={"window_frames": WINDOWS_FRAMES, "violation_probability": (0.5, 0.05, 1e-5)},
)
def exp_pf(users: Users, delay_target_s: float = 0.1, violation_probability: float = 0.05) -> Floats:
    """EXP/PF: the proportional fair priority times exp((a W - m) / (1 + sqrt(m))).

    W is the head-of-line delay, and a = -ln(`violation_probability`) / D for a delay budget D (Rhee, Holtzman
    and Kim, VTC 2003). m is the mean of a W over the real-time users who can be served, so the ever older queue
    of a user in outage does not count.

    In a cell with deadlines, users without one get the plain PF priority. In a cell without deadlines, every
    user counts as real-time with D = `delay_target_s`.
    """
    is_real_time, deadline_s = _real_time(users, delay_target_s)
    counted, urgency_per_s = users.active & is_real_time, -np.log(violation_probability) / deadline_s
    lateness = urgency_per_s * users.head_delay_s
    mean = _mean_over(lateness, counted)
    return np.asarray(logarithm(fair_priority(users)) + counted * (lateness - mean) / (1 + np.sqrt(mean)))


@rule(logarithmic=True, rate_exponent=1, tune={"window_frames": WINDOWS_FRAMES})
def edf(users: Users) -> Floats:
    """Earliest deadline first (EDF): the user whose head-of-line packet has the least time left is first.

    Users are ranked by rising D - W, the delay budget less the head-of-line delay (Liu and Layland, 1973). The PF
    priority w r / R decides between equal deadlines and among a user's subbands. Users without a deadline share
    what is left in the same way.
    """
    time_left_s = users.head_time_left_s
    order = np.argsort(time_left_s, axis=-1)
    in_order_s = np.take_along_axis(time_left_s, order, axis=-1)
    is_later = np.zeros(order.shape)
    is_later[..., 1:] = in_order_s[..., 1:] > in_order_s[..., :-1]
    rank = np.empty(order.shape)
    np.put_along_axis(rank, order, is_later.cumsum(axis=-1), axis=-1)
    return logarithm(fair_priority(users)) - RANK_STEP * rank


@rule(logarithmic=True, rate_exponent=0)
def max_weight(users: Users) -> Floats:
    """MaxWeight: the largest backlog times rate is first, which keeps the queues stable whenever any scheduler can.

    The priority is w Q r, for a weight w, a backlog Q and a rate r (Tassiulas and Ephremides, 1993). A full
    buffer has no backlog to weigh. Such users share what the others leave, by the PF priority.
    """
    has_queue = users.backlog < np.inf
    queued = users.weight * users.backlog * users.quality
    return np.where(has_queue, logarithm(queued), logarithm(fair_priority(users)) - RANK_STEP)


def _check_urgency(urgency: float, fairness: float, delay_target_s: float) -> None:
    check_fairness(fairness)
    for name, value in {"urgency": urgency, "delay_target_s": delay_target_s}.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}")


@rule(
    logarithmic=True,
    rate_exponent="fairness",
    check=_check_urgency,
    tune={"window_frames": WINDOWS_FRAMES, "fairness": (0.0, 1.0), "urgency": (5.0, 50.0, 500.0)},
)
def log_rule(users: Users, *, urgency: float = 5.0, fairness: float = 1.0, delay_target_s: float = 0.1) -> Floats:
    """The LOG rule: the proportional fair priority times ln(1.1 + `urgency` W / D).

    W is the head-of-line delay, D the delay budget, and the PF priority is w r / R^`fairness`. The rule is that of
    Sadiq, Baek and de Veciana (2011), and the constants 1.1 and 5 are LTE-Sim's.

    In a cell with deadlines, users without one get the plain PF priority. In a cell without deadlines, every
    user counts as real-time with D = `delay_target_s`.
    """
    is_real_time, deadline_s = _real_time(users, delay_target_s)
    factor = np.where(is_real_time, np.log(1.1 + urgency * users.head_delay_s / deadline_s), 1)
    return log_fair_priority(users, fairness) + np.log(factor)


@rule(
    logarithmic=True,
    rate_exponent="fairness",
    check=_check_urgency,
    tune={"window_frames": WINDOWS_FRAMES, "fairness": (0.0, 1.0), "urgency": (0.1, 0.5, 2.0, 6.0)},
)
def exp_rule(users: Users, *, urgency: float = 6.0, fairness: float = 1.0, delay_target_s: float = 0.1) -> Floats:
    """The EXP rule: the proportional fair priority times exp((`urgency` W / D) / (1 + sqrt(m))).

    W is the head-of-line delay, m its mean in seconds over the real-time users who can be served, and D the delay
    budget. The PF priority is w r / R^`fairness`. The rule is that of Shakkottai and Stolyar (2002), and the
    constant 6 is LTE-Sim's.

    In a cell with deadlines, users without one get the plain PF priority. In a cell without deadlines, every
    user counts as real-time with D = `delay_target_s`.
    """
    is_real_time, deadline_s = _real_time(users, delay_target_s)
    mean_delay_s = _mean_over(users.head_delay_s, users.active & is_real_time)
    lateness = urgency * users.head_delay_s / deadline_s
    return np.asarray(log_fair_priority(users, fairness) + lateness / (1 + np.sqrt(mean_delay_s)))


def _check_qos(fairness: float, guarantee_first: bool) -> None:
    if not 0 <= fairness <= 10:
        raise ValueError(f"fairness must be between 0 and 10, got {fairness}")


@rule(
    logarithmic=True,
    check=_check_qos,
    tune={"window_frames": (20, 100, 500), "fairness": (1.0, 2.0), "guarantee_first": (True, False)},
)
def qos(users: Users, *, fairness: float = 2.0, guarantee_first: bool = True) -> Floats:
    """srsRAN's QoS scheduler: (w r / R^`fairness`) x (GBR / R) x (W / D) x (128 - P).

    R is the average rate, W the head-of-line delay in whole milliseconds, and D the delay budget. Here r is the
    data that the whole band would carry at the user's quality. A user without a GBR or a deadline lacks that
    factor, and so does a packet in its first millisecond. With `guarantee_first`, srsRAN's default, r / R^`fairness`
    counts as at least 1 while R is below the GBR. srsRAN counts bytes per slot there; a unit of data stands for a byte.

    P is the 5QI's priority level, from 1 to 127. srsRAN multiplies it by the ARP priority, which is not modelled.

    The source is `scheduler_time_qos.cpp` of the srsRAN Project. Its R counts granted bytes, and rests while a queue
    is empty. Here the scenario's `average` settles both.
    """
    log_average = logarithm(users.average_rate)
    fair = logarithm(users.quality * users.total) - fairness * log_average
    if guarantee_first:
        fair = np.where(users.average_rate < users.guaranteed_rate, np.maximum(fair, 0), fair)
    guarantee = np.where(users.guaranteed_rate > 0, logarithm(users.guaranteed_rate) - log_average, 0)
    lateness = np.floor(1e3 * users.head_delay_s + 1e-9) / (1e3 * users.deadline_s)
    level = np.log((128 - users.priority_level) / (128 - 90))  # 0 without 5QIs
    return np.asarray(np.log(users.weight) + level + fair + guarantee + np.log(np.where(lateness > 0, lateness, 1)))
