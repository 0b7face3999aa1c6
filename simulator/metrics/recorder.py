"""The interface of a family of metrics, and the wrapper that runs a user's own."""

import re
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

import numpy as np

from allocators.backend import Floats, read_only
from simulator.common.records import Delivery, Offer
from simulator.queues.packets import PacketQueues
from simulator.settings.inputs import OwnPart, checked_class
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingError
from simulator.state.world import Request, World

# A standard metric; one that must be asked for by name; one that is reported wherever it applies,
# because it qualifies the others; one that comes with another, and cannot be asked for alone.
USUAL, ON_REQUEST_ONLY, FLAG, BY_PRODUCT = "standard", "on request", "flag", "by-product"


class Metric(NamedTuple):
    """How a metric is shown and ranked."""

    label: str
    """For tables and axes, with the unit."""
    better: int
    """1 if more is better, -1 if less is, and 0 if neither."""
    kind: str = USUAL
    """When a built-in metric is measured."""
    companion: str | tuple[str, ...] = ()
    """A metric, or several, that are always reported beside this one."""


class Members(NamedTuple):
    """The users that a metric is taken over: those of one group, or all, in every cell.

    With `flows`, each flow counts as a user here, and each kind of flow as a group.
    """

    shape: tuple[int, int, int]
    """(runs, cells, users)"""
    users: slice
    """Their indices within a cell."""
    group: int | None
    """The number of their group, or None for all users."""

    def by_cell(self, lanes: Floats) -> Floats:
        """From a value for each lane to the members' values, by (runs, cells, members)."""
        return lanes.reshape(self.shape)[..., self.users]

    def by_run(self, lanes: Floats) -> Floats:
        """From a value for each lane to the members' values, by (runs, members of all cells)."""
        return self.by_cell(lanes).reshape(self.shape[0], -1)

    def total(self, lanes: Floats) -> Floats:
        """The sum of a value for each lane over all members, by (runs,)."""
        return np.asarray(self.by_run(lanes).sum(axis=1))

    def per_cell(self, lanes: Floats) -> Floats:
        """The sum of a value for each lane over a cell's members, averaged over the cells, by (runs,)."""
        return self.total(lanes) / self.shape[1]


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """numerator / denominator, and NaN where there is nothing to divide by."""
    return np.asarray(np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator > 0))


def by_halves(first: tuple[Floats, Floats], whole: tuple[Floats, Floats], runs: int) -> Floats:
    """A mean over packets in each half of the measured frames, by (runs, 2).

    `first` and `whole` have each lane's sum and count, halfway and at the end.
    """
    early, both = (np.reshape(totals, (2, runs, -1)).sum(axis=2) for totals in (first, whole))
    return np.column_stack([ratio(*early), ratio(*(both - early))])


class Recorder:
    """The base class of a family of metrics, and of your own. An instance measures one allocator.

    Override the hooks that you need: one that is left alone costs nothing.

    Arrays are flat, with a value for each *lane*: one flow of one cell of one run. Without `flows`, a user has one.
    """

    metrics: ClassVar[dict[str, Metric]] = {}
    """What it measures, by name."""
    needs_packets: ClassVar[bool] = False
    """For the built-in recorders that count packets."""

    def __init__(self, world: World) -> None:
        self._world, self.scenario = world, world.draws.scenario
        self.shape = world.draws.shape
        """(runs, cells, users)"""
        self.queue_bits = read_only(world.queues.queue_bits)
        """What each lane has queued, inf for a full buffer. It changes in place."""
        self.lanes = len(self.queue_bits)
        """The number of lanes: the product of `shape`."""
        self.measured_frames = self.scenario.measured_frames
        """The number of frames after the warm-up."""

    @classmethod
    def is_wanted(cls, request: Request) -> bool:
        """Whether a run needs this recorder: one of its metrics was asked for, or is always reported."""
        return any(name in request.metrics or metric.kind == FLAG for name, metric in cls.metrics.items())

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Whether its metrics are defined in this scenario. If not, they are left out without a message."""
        return True

    @classmethod
    def refusal(cls, scenario: Scenario) -> str | None:
        """Why its metrics may not be asked for in this scenario, if they may not."""
        return None

    def start_measuring(self) -> None:
        """Called at the start, and again after the warm-up: set your counts to zero."""

    def halfway(self, frame: int) -> None:
        """Called before the middle one of the measured frames."""

    def before_service(self, frame: int, offer: Offer, grid: Floats) -> None:
        """Called in every frame that carries data, with the allocation in REs by (rows, users, subbands)."""

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        """Called at the end of every frame, with what the link offered and delivered."""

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
    def _packets(self) -> PacketQueues:
        """For a recorder that `needs_packets`."""
        assert self._world.packets is not None
        return self._world.packets

    def _by_ue(self, members: Members, lanes: Floats) -> Floats:
        """The members' values, summed over the flows of each UE, by (runs, cells, UEs)."""
        by_cell = members.by_cell(lanes)  # a UE has only one flow of each kind
        return self._world.draws.flows.by_ue(by_cell) if members.group is None else by_cell

    def mbps(self, bits: Floats) -> Floats:
        """The rate in Mb/s of a total of bits over the measured frames."""
        return bits / (1e6 * self.measured_frames * self.scenario.frame.duration_s)


def overrides(recorder: Recorder, hook: str) -> bool:
    return getattr(type(recorder), hook) is not getattr(Recorder, hook)


def metrics_declared_by(cls: object, taken: Collection[str]) -> dict[str, Metric]:
    """The metrics of a user's recorder class. Raises SettingError for one that is malformed or `taken`."""
    recorder = checked_class("metrics", cls, Recorder)
    declared = recorder.metrics
    if not (isinstance(declared, dict) and declared and all(isinstance(m, Metric) for m in declared.values())):
        raise SettingError("metrics", f'{recorder.__name__} needs metrics = {{"name": Metric("Label", better=1)}}')
    for name, metric in declared.items():
        if not re.fullmatch("[a-z][a-z0-9_]{0,60}", str(name)) or name in taken:
            raise SettingError("metrics", f"{name!r:.80} is taken, or is no name of small letters, digits and _")
        if metric.better not in (-1, 0, 1):
            raise SettingError("metrics", f"{name}: `better` must be 1, -1 or 0")
    return {name: Metric(str(metric.label), metric.better) for name, metric in declared.items()}


def _locked(record: Any) -> Any:
    return type(record)(*(read_only(field) if isinstance(field, np.ndarray) else field for field in record))


class OwnRecorder(Recorder):
    """A user's own recorder, wrapped so that it cannot change the run or return what cannot be stored."""

    def __init__(self, world: World, cls: object) -> None:
        super().__init__(world)
        self._part = OwnPart("metrics", cls, Recorder, (world,), {})
        self._own, self._offer, self._delivery = self._part.instance, _locked(world.offer), _locked(world.delivery)

    def start_measuring(self) -> None:
        self._part.call(self._own.start_measuring)

    def halfway(self, frame: int) -> None:
        self._part.call(self._own.halfway, frame)

    def before_service(self, frame: int, offer: Offer, grid: Floats) -> None:
        self._part.call(self._own.before_service, frame, self._offer, read_only(grid))

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        self._part.call(self._own.after_service, frame, self._offer, self._delivery)

    def _checked(self, size: int, hook: Any, *arguments: Any) -> dict[str, Floats]:
        found = self._part.call(lambda: {name: np.array(values, float) for name, values in hook(*arguments).items()})
        for name, values in found.items():
            if name not in self._own.metrics or values.shape != (size,):
                raise self._part.fault(
                    f"must give {name!r:.80} a place in `metrics`, and {size} values in {hook.__name__}"
                )
        return dict(found)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        return self._checked(self.shape[0], self._own.metrics_of, members)

    def metrics_of_cell(self) -> dict[str, Floats]:
        return self._checked(self.shape[0], self._own.metrics_of_cell)

    def per_lane(self) -> dict[str, Floats]:
        return self._checked(self.lanes, self._own.per_lane)
