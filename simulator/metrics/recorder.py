"""The interface of a family of metrics."""

import weakref
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from allocators.backend import Floats
from simulator.settings.scenario import Scenario

if TYPE_CHECKING:
    from simulator.engine import Engine, Request
    from simulator.queues.packets import PacketQueues

# A standard metric; one that must be asked for by name; one that is reported wherever it applies,
# because it qualifies the others.
USUAL, ON_REQUEST_ONLY, FLAG = "standard", "on request", "flag"


class Metric(NamedTuple):
    label: str
    """For tables and axes, with the unit."""
    better: int
    """1 if more is better, -1 if less is, and 0 if neither."""
    kind: str = USUAL
    companion: str | None = None
    """A metric that is always reported beside this one."""


class Members(NamedTuple):
    """The users that a metric is taken over: those of one group, or all, in every cell."""

    shape: tuple[int, int, int]
    """(runs, cells, users)"""
    users: slice
    group: int | None

    def by_cell(self, lanes: Floats) -> Floats:
        """Their values by (runs, cells, members)."""
        return lanes.reshape(self.shape)[..., self.users]

    def by_run(self, lanes: Floats) -> Floats:
        """Their values by (runs, members of all cells)."""
        return self.by_cell(lanes).reshape(self.shape[0], -1)

    def total(self, lanes: Floats) -> Floats:
        """The sum over all of them, for each run."""
        return np.asarray(self.by_run(lanes).sum(axis=1))

    def per_cell(self, lanes: Floats) -> Floats:
        """The sum over those of a cell, averaged over the cells, for each run."""
        return self.total(lanes) / self.shape[1]


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator > 0))


class Recorder:
    """Measures one allocator. Override what you need: a hook that is left alone costs nothing.

    The engine's parts keep flat arrays with a value for each *lane*: one user of one cell of one run.
    """

    metrics: ClassVar[dict[str, Metric]] = {}
    needs_packets: ClassVar[bool] = False
    """Whether it reads `engine.packets`."""

    def __init__(self, engine: "Engine") -> None:
        # The engine holds its recorders. A strong link back would keep its arrays alive long after a run.
        self.engine: Engine = weakref.proxy(engine)

    @classmethod
    def is_wanted(cls, request: "Request") -> bool:
        return any(name in request.metrics or metric.kind == FLAG for name, metric in cls.metrics.items())

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """If not, its metrics are left out in silence."""
        return True

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        """Why its metrics may not be asked for in this scenario, if they may not."""
        return None

    def overrides(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(Recorder, hook)

    def start_measuring(self) -> None:
        """Before the first frame after the warm-up: forget what was recorded so far."""

    def halfway(self) -> None:
        """Before the middle one of the measured frames."""

    def before_service(self, grid: Floats) -> None:
        """In every frame, with the allocation by (rows, users, subbands)."""

    def after_service(self) -> None:
        """At the end of every frame."""

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        """At the end: a value for each run. It is called for all users, and again for each group."""
        return {}

    def metrics_of_cell(self) -> dict[str, Floats]:
        """At the end: metrics that mean nothing for a group."""
        return {}

    def per_lane(self) -> dict[str, Floats]:
        """At the end: values for the per-user tables."""
        return {}

    def checks(self) -> dict[str, Floats]:
        """At the end: what warnings are made from, with the run as the first axis."""
        return {}

    def trace(self) -> dict[str, Floats]:
        """At the end: arrays by (traced runs, frames, users)."""
        return {}

    @property
    def packets(self) -> "PacketQueues":
        """For a recorder that `needs_packets`."""
        assert self.engine.packets is not None
        return self.engine.packets

    def mbps(self, bits: Floats) -> Floats:
        """From a total over the measured frames to a rate."""
        return bits / (1e6 * self.engine.measured_frames * self.engine.scenario.frame.duration_s)
