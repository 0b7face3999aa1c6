"""What a batch of finished runs measured. docs/reference/metrics.md defines each metric."""

from dataclasses import dataclass, field

import numpy as np

from allocators.backend import Floats, Integers
from simulator.loop.engine import Engine
from simulator.metrics.bounds.ceiling import losses_of
from simulator.metrics.catalogue import BY_PRODUCTS, FLAGS, STANDARD, own_metrics, with_companions
from simulator.metrics.recorder import Members


@dataclass(frozen=True)
class Outcome:
    """One allocator's results. The first axis of every array is the run.

    In a network, an axis of users has those of cell 0 first, then those of cell 1, and so on. With `flows`, it has
    each flow of each user in turn, and `per_user["ue"]` says whose each is.
    """

    metrics: dict[str, Floats]
    """Each metric that applies, by (runs,)."""
    per_user: dict[str, Floats]
    """By (runs, users). Empty if only `utility_sum` was asked for."""
    delay_counts: Integers | None
    """Delivered packets in each bin of delay, by (runs, bins)."""
    trace: dict[str, Floats]
    """By (traced runs, frames, users). With subbands, `grid` and `subband_quality` have a further axis."""
    per_group: dict[str, Floats] = field(default_factory=dict)
    """With `groups` or `flows`: the metrics of each of `Scenario.flow_kinds` alone, by (runs, kinds)."""
    checks: dict[str, Floats] = field(default_factory=dict)
    """What the warnings are made from, such as `top_mode_share` by (runs,) and `starved` by (runs, users)."""


def outcome_of(engine: Engine, infeasible_frames: Floats | None = None, replayed: Outcome | None = None) -> Outcome:
    """The results of a finished engine. `replayed` is the same allocator's outcome on the link's envelope."""
    world, recorders, scenario = engine.world, engine.recorders, engine.world.draws.scenario
    shape, flows = world.draws.shape, world.draws.flows
    wanted = {"utility_sum", *with_companions(world.request.metrics), *FLAGS, *BY_PRODUCTS}
    wanted.update(own_metrics(world.draws.inputs))

    def in_order(found: dict[str, Floats]) -> dict[str, Floats]:
        return {name: found[name] for name in engine.metric_names if name in found and name in wanted}

    def metrics_of(members: Members) -> dict[str, Floats]:
        return {name: values for recorder in recorders for name, values in recorder.metrics_of(members).items()}

    metrics = metrics_of(Members(shape, slice(None), None))
    per_user = {name: flows.from_ues(values, axis=1) for name, values in world.draws.facts().items()}
    if flows.are_multiplexed:
        per_user["ue"] = np.tile(flows.from_ues(np.arange(scenario.cells * scenario.users, dtype=float)), (shape[0], 1))
    checks, trace = dict[str, Floats](), dict[str, Floats]()
    for recorder in recorders:
        metrics |= recorder.metrics_of_cell()
        per_user |= {name: lanes.reshape(shape[0], -1) for name, lanes in recorder.per_lane().items()}
        checks |= recorder.checks()
        trace |= recorder.trace()
    if infeasible_frames is not None:
        metrics["infeasible_rate"] = infeasible_frames.reshape(shape[:2]).mean(axis=1) / scenario.measured_frames
    if replayed:
        metrics |= losses_of(metrics["ceiling_share"], replayed.metrics["ceiling_share"])
    if not scenario.network.is_on and not wanted & (set(STANDARD) - {"utility_sum"}):
        per_user = {}

    of_groups, missing = [], np.full(shape[0], np.nan)
    for index, kind in enumerate(flows.kinds if scenario.groups or scenario.flows else []):
        of_groups.append(metrics_of(Members(shape, kind.columns, index)) if kind.size else {})
    names = {name for found in of_groups for name in found}
    per_group = {name: np.column_stack([found.get(name, missing) for found in of_groups]) for name in names}

    delay_counts = None
    if world.packets and "undelivered_rate" in metrics:
        delay_counts = world.packets.histogram.reshape(shape[0], len(flows.kinds), -1).sum(axis=1)
    return Outcome(in_order(metrics), per_user, delay_counts, trace, in_order(per_group), checks)
