"""The key `goal`: its default, whether a metric can be one, and the bounds that a verdict on it needs."""

from collections.abc import Sequence

from allocators.backend import unknown
from experiments.config.model import Study, fault_at, key_name
from experiments.config.points import Point
from experiments.files.yaml_tree import Node
from experiments.ranking import NO_GOALS, OF_THE_CEILING, default_goal
from simulator.backend import FLAGS, METRICS, checked_metrics, metrics_that_apply, own_metrics


def directions(point: Point) -> dict[str, int]:
    """For each metric that could rank: 1 if more is better, and -1 if less is."""
    metrics = METRICS | own_metrics(point.inputs())
    return {name: one.better for name, one in metrics.items() if one.better and name not in (*FLAGS, *NO_GOALS)}


def _check(goal: str, points: Sequence[Point]) -> None:
    choices = directions(points[0])
    if goal in METRICS and goal not in choices:
        raise ValueError(f"{goal} cannot rank schedulers; choose one of {', '.join(choices)}")
    if goal not in choices:
        raise ValueError(unknown("metric", goal, choices))
    for scenario in (point.scenario for point in points if goal in METRICS):
        checked_metrics([goal], scenario)
        if goal not in metrics_that_apply(scenario):
            raise ValueError(f"{goal} is not measured with this traffic and link; try {default_goal([scenario])}")


def find_goal(root: Node, study: Study, points: Sequence[Point]) -> str:
    """The metric that ranks: the config's `goal`, or else the one that suits the traffic.

    A config that leaves that default out of its `metrics` is ranked by the first of them that can rank.
    """
    choices = directions(points[0])
    if study.goal is not None:
        goal = study.goal if study.goal in choices else key_name(study.goal)
        try:
            _check(goal, points)
        except ValueError as error:
            raise fault_at(root, ["goal"], str(error)) from None
        return goal
    usable = set(study.measured()).intersection(choices, *(metrics_that_apply(point.scenario) for point in points))
    preferred = [default_goal([point.scenario for point in points]), *study.metrics, "utility_sum"]
    return next(name for name in preferred if name in usable)


def _can_be_measured(metric: str, points: Sequence[Point]) -> bool:
    try:
        for point in points:
            checked_metrics([metric], point.scenario)
    except ValueError:
        return False
    return any(metric in metrics_that_apply(point.scenario) for point in points)


def bounds_to_judge_by(goal: str, points: Sequence[Point], has_strongest: bool) -> list[str]:
    """The bounds that are measured unasked, wherever they hold, since the verdict would mislead without them.

    Only the ceiling accounts for a QoS requirement that is missed within its tolerance, and shows that the strongest
    baseline leaves no room. Only the headroom keeps a scheduler from being blamed for GBRs that nobody can meet.
    """
    has_contracts = any(point.scenario.has_contracts for point in points)
    wanted = {
        "ceiling_share": goal in OF_THE_CEILING and (has_contracts or has_strongest),
        "guarantee_headroom": has_contracts,
    }
    return [metric for metric in wanted if wanted[metric] and _can_be_measured(metric, points)]
