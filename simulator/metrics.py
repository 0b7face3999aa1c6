"""What a batch of finished runs measured. docs/results.md defines each metric."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from allocators.kernels.frame import Floats
from simulator import delays, queues
from simulator.catalogue import FLAGS, METRICS, STANDARD
from simulator.cell import TRACED, Cell


@dataclass(frozen=True)
class Outcome:
    """One allocator's results. The first axis of every array is the run."""

    metrics: dict[str, Floats]
    per_user: dict[str, Floats]
    delay_counts: delays.Integers | None
    """Delivered packets in each bin of delay."""
    trace: dict[str, Floats]
    """(traced runs, frames, users) arrays."""


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.asarray(np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator > 0))


def _overloaded(cell: Cell) -> Floats:
    """Whether the queues grew in the second half by more than chance explains.

    A stable queue does not grow with the n packets that arrive, and one at the limit grows like sqrt(n).
    """
    queued = np.isfinite(cell.rows[queues.QUEUE_BITS, 0])
    now, before = cell.rows[:, :, queued], cell.halfway[:, :, queued]
    growth = ((now[queues.QUEUE_BITS] - before[queues.QUEUE_BITS]) / now[queues.PACKET_BITS]).sum(axis=1)
    arrived = (now[queues.SUM_ARRIVED_PACKETS] - before[queues.SUM_ARRIVED_PACKETS]).sum(axis=1)
    return np.asarray(growth > 3 * np.sqrt(arrived) + 3, dtype=float)


def _delay_metrics(tracker: delays.DelayTracker, cell: Cell) -> tuple[dict[str, Floats], Floats]:
    frame_ms, lists = 1e3 * cell.scenario.frame.duration_s, tracker.lists.reshape(*cell.shape, -1)
    delivered = lists[..., delays.DELIVERED].astype(float)
    delay_ms = lists[..., delays.SUM_DELAY_FRAMES].astype(float) * frame_ms
    cumulative = tracker.histogram.cumsum(axis=1)
    p95_bin = (20 * cumulative >= 19 * cumulative[:, -1:]).argmax(axis=1)
    p95_ms = delays.bin_delays_frames(cell.scenario.frames)[p95_bin] * frame_ms
    found = {
        "mean_delay_ms": _ratio(delay_ms.sum(axis=1), delivered.sum(axis=1)),
        "p95_delay_ms": np.where(cumulative[:, -1] > 0, p95_ms, np.nan),
    }
    return found, _ratio(delay_ms, delivered)


def outcome_of(cell: Cell, measure: Collection[str], distance_m: Floats | None) -> Outcome:
    scenario, rows = cell.scenario, cell.rows
    frames = scenario.frames - scenario.warmup_frames
    per_mbps = 1e6 * frames * scenario.frame.duration_s

    def weighted_mean(sums: Floats) -> Floats:
        return np.asarray((sums.reshape(cell.shape) * cell.objective.weight).sum(axis=1) / frames)

    throughput_mbps = rows[queues.SUM_SERVED_BITS] / per_mbps
    resource_share = rows[queues.SUM_RESOURCE] / (frames * scenario.frame.total)
    per_user = {"throughput_mbps": throughput_mbps, "resource_share": resource_share}
    found = {
        "utility_sum": weighted_mean(cell.sum_utility),
        "throughput_mbps": throughput_mbps.sum(axis=1),
        "edge_throughput_mbps": np.percentile(throughput_mbps, 5, axis=1),
        "jain_index": _ratio(throughput_mbps.sum(axis=1) ** 2, scenario.users * (throughput_mbps**2).sum(axis=1)),
        "resource_share": resource_share.sum(axis=1),
    }
    if "optimality_gap" in measure:
        found["optimality_gap"] = weighted_mean(cell.sum_optimal_utility - cell.sum_utility)
    if cell.driver.infeasible_frames is not None:
        found["infeasible_rate"] = cell.driver.infeasible_frames / frames
    if distance_m is not None:
        per_user["distance_m"] = distance_m
    delay_counts = None
    if scenario.has_queues:
        arrived, dropped = rows[queues.SUM_ARRIVED_PACKETS], rows[queues.SUM_DROPPED_PACKETS]
        full = np.isinf(rows[queues.QUEUE_BITS])
        found["drop_rate"] = _ratio(dropped.sum(axis=1), arrived.sum(axis=1))
        found["overloaded"] = _overloaded(cell)
        per_user["offered_mbps"] = np.where(full, np.nan, arrived * rows[queues.PACKET_BITS] / per_mbps)
        per_user["drop_rate"] = _ratio(dropped, arrived)
        per_user["final_queue_bits"] = np.where(full, np.nan, rows[queues.QUEUE_BITS])
        if cell.delays and cell.reports_delays:
            delay_metrics, per_user["mean_delay_ms"] = _delay_metrics(cell.delays, cell)
            found |= delay_metrics
            delay_counts = cell.delays.histogram
    wanted = {"utility_sum", *measure, *FLAGS}
    return Outcome(
        {name: found[name] for name in METRICS if name in found and name in wanted},
        per_user if wanted & (set(STANDARD) - {"utility_sum"}) else {},
        delay_counts,
        {} if cell.trace is None else dict(zip(TRACED, cell.trace, strict=True)),
    )
