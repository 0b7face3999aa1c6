"""Neglect: whether a scheduler serves a notable share of the UEs far worse than a rival does. The rule is our own.

A scheduler *neglects* a UE if, in the same run, it leaves 25 points more of the UE's packets late or undelivered than
the rival does, gives it under a quarter of the throughput, or over four times the delay. That counts if it neglects at
least 5% more of all UEs, or of one group, than the rival neglects, and the paired 95% interval of this lies above 0.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from experiments.campaign.statistics import Interval, interval

ON_TIME, DELIVERED, THROUGHPUT, SERVED, DELAY = "on time", "delivered", "throughput", "served", "delay"
"""The measures of a UE's service. The first that a UE has says how much it got; DELAY says how long it waited."""

# These three are conventions, not fitted. Lower values would call the ordinary differences between fair schedulers
# neglect, such as a factor of two between round robin and proportional fair. Higher ones would let a trickle pass.
FAR_WORSE_FACTOR = 4
FAR_WORSE_SHARE = 0.25
NOTABLE_UES = 0.05  # 3GPP's cell edge is the worst 5% of the UEs


class Service(NamedTuple):
    """What each UE got from one scheduler."""

    measures: dict[str, Floats]
    """Each by (runs, UEs), with NaN for the UEs that another measure describes."""
    groups: dict[str, NDArray[np.bool_]]
    """The members of each group, by (UEs,). It is empty unless there are several."""
    noun: str = "UE"
    """What messages call an entry of that axis: with several flows for each UE, it is a flow."""


class Neglect(NamedTuple):
    """The UEs that a scheduler serves far worse than its rival does, by one measure."""

    measure: str
    group: str | None
    """None if they are counted among all UEs."""
    share: Interval
    """Of the UEs of that group, or of all."""
    own: float
    """The measure's mean over the neglected UEs."""
    rival: float
    """The mean over the same UEs with the rival."""

    @property
    def ratio(self) -> float:
        """How much of the rival's service they get, from 0 to 1."""
        return self.rival / self.own if self.measure == DELAY else self.own / self.rival


def measures_of(of_users: Mapping[str, Floats], starved: Floats | None) -> dict[str, Floats]:
    """The measures of a `Service`, from a case's per-UE values and its check `starved`, all by (runs, UEs).

    Packets count only when they are whole, so a trickle of bits is no service. With a deadline, a delay within it
    harms nobody. `starved` is all that is known of the UEs if the config's `metrics` store no per-UE values.
    """
    choices = {
        ON_TIME: 1 - of_users["late_rate"] if "late_rate" in of_users else None,
        DELIVERED: 1 - of_users["undelivered_rate"] if "undelivered_rate" in of_users else None,
        THROUGHPUT: of_users.get("throughput_mbps"),
        SERVED: None if starved is None else 1 - starved,
    }
    measures: dict[str, Floats] = {}
    is_described = np.zeros((), bool)
    for name, values in choices.items():
        if values is not None and (applies := ~np.isnan(values) & ~is_described).any():
            measures[name] = np.where(applies, values, np.nan)
            is_described = is_described | applies
    if DELIVERED in measures and "mean_delay_ms" in of_users:
        measures[DELAY] = np.where(np.isnan(measures[DELIVERED]), np.nan, of_users["mean_delay_ms"])
    return measures


def _is_far_worse(measure: str, own: Floats, rival: Floats) -> NDArray[np.bool_]:
    if measure == THROUGHPUT:
        return FAR_WORSE_FACTOR * own < rival
    if measure == DELAY:
        return own > FAR_WORSE_FACTOR * rival
    return own < rival - FAR_WORSE_SHARE


def is_clearly_at_least(differences: Floats, least: float) -> bool:
    """Whether paired differences, by (runs,), average at least `least`, with a 95% interval that lies above 0.

    A single run has no interval, so its value decides.
    """
    known = differences[~np.isnan(differences)]
    if not len(known) or known.mean() < least - 1e-12:
        return False
    return len(known) == 1 or interval(known).sign() > 0


def neglected(own: Service, rival: Service) -> Iterator[Neglect]:
    """Each group that `own` neglects against `rival`, and then the UEs as a whole if it neglects those."""
    shared = [name for name in own.measures if name in rival.measures]
    by_own = {name: _is_far_worse(name, own.measures[name], rival.measures[name]) for name in shared}
    populations: list[tuple[str | None, NDArray[np.bool_] | slice]] = [*own.groups.items(), (None, slice(None))]
    for group, members in populations:
        for name in shared:
            is_neglected = by_own[name][:, members]
            if not is_neglected.any():
                continue
            mine, theirs = own.measures[name][:, members], rival.measures[name][:, members]
            share = is_neglected.mean(axis=1)
            if is_clearly_at_least(share - _is_far_worse(name, theirs, mine).mean(axis=1), NOTABLE_UES):
                means = float(mine[is_neglected].mean()), float(theirs[is_neglected].mean())
                yield Neglect(name, group, interval(share), *means)
