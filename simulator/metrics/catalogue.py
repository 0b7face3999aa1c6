"""The metrics by name, and the recorders that they need."""

from collections.abc import Collection

from allocators.backend import unknown
from simulator.metrics.bounds.ceiling import CeilingRecorder
from simulator.metrics.bounds.contract_bounds import HeadroomRecorder
from simulator.metrics.bounds.floor import FloorRecorder
from simulator.metrics.contracts import ContractRecorder
from simulator.metrics.coverage import CoverageRecorder
from simulator.metrics.fair import FairRecorder
from simulator.metrics.link import LinkRecorder, RankRecorder
from simulator.metrics.load import LoadRecorder
from simulator.metrics.packets import DeadlineRecorder, DelayRecorder, FileRecorder
from simulator.metrics.recorder import BY_PRODUCT, FLAG, ON_REQUEST_ONLY, USUAL, Metric, Recorder, metrics_declared_by
from simulator.metrics.throughput import GoodputRecorder, ThroughputRecorder, WaitRecorder
from simulator.metrics.trace import TraceRecorder
from simulator.metrics.utility import GapRecorder, UtilityRecorder
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.state.world import Request

RECORDERS: list[type[Recorder]] = [
    CeilingRecorder,
    HeadroomRecorder,
    UtilityRecorder,
    FairRecorder,
    ThroughputRecorder,
    GoodputRecorder,
    WaitRecorder,
    DelayRecorder,
    DeadlineRecorder,
    FloorRecorder,
    FileRecorder,
    LoadRecorder,
    LinkRecorder,
    RankRecorder,
    GapRecorder,
    ContractRecorder,
    CoverageRecorder,
    TraceRecorder,
]
_ALL = {name: metric for recorder in RECORDERS for name, metric in recorder.metrics.items()} | {
    # These two are measured around the engine, where the allocator is called.
    "decision_time_ms": Metric("Time per decision (ms)", -1, ON_REQUEST_ONLY),
    "infeasible_rate": Metric("Share of frames infeasible", -1, FLAG),
}
METRICS = dict(sorted(_ALL.items(), key=lambda item: item[1].kind == FLAG))
"""In the order of the tables."""
STANDARD, ON_REQUEST, FLAGS, BY_PRODUCTS = (
    [name for name, metric in METRICS.items() if metric.kind == kind]
    for kind in (USUAL, ON_REQUEST_ONLY, FLAG, BY_PRODUCT)
)


def own_metrics(inputs: Inputs, taken: Collection[str] = ()) -> dict[str, Metric]:
    """The metrics of the user's own recorders. Raises SettingError if one is declared wrongly."""
    found: dict[str, Metric] = {}
    for cls in inputs.recorders:
        found |= metrics_declared_by(cls, {*METRICS, *found, *taken})
    return found


def with_companions(names: Collection[str]) -> set[str]:
    """These metrics, and those without which they would mislead."""
    found = set(names)
    for name in names:
        companion = METRICS[name].companion
        found.update([companion] if isinstance(companion, str) else companion)
    return found


def checked_metrics(names: Collection[str], scenario: Scenario) -> set[str]:
    """The names with `standard` spelt out. Raises ValueError for one that is unknown, or undefined here."""
    given = {names} if isinstance(names, str) else set(names)
    found = given - {"standard"} | set(STANDARD if "standard" in given else ())
    for name in sorted(found - METRICS.keys()):
        raise ValueError(unknown("metric", name, METRICS))
    for name in sorted(found.intersection(BY_PRODUCTS)):
        raise ValueError(f"{name} cannot be asked for alone: it comes with ceiling_share")
    for recorder in RECORDERS:
        if found & recorder.metrics.keys() and (reason := recorder.refusal(scenario)):
            raise ValueError(reason)
    return found


def metrics_that_apply(scenario: Scenario) -> set[str]:
    """The metrics that are defined in this scenario. For example, full buffers have no delays."""
    return {name for recorder in RECORDERS if recorder.applies(scenario) for name in recorder.metrics}


def recorders_for(scenario: Scenario, request: Request) -> list[type[Recorder]]:
    """The recorders that a request needs. The others are never made, and cost no time."""
    request = request._replace(metrics=with_companions(request.metrics))
    return [recorder for recorder in RECORDERS if recorder.is_wanted(request) and recorder.applies(scenario)]
