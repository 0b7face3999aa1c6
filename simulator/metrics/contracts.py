"""Which QoS requirements (contracts) were met, over the measured frames and over windows within them.

A *miss* is the fraction of a contract by which a minimum was not reached, or a maximum was passed.

A minimum binds only as far as there is data. So its miss is never more than the fraction of the data that was
left unsent. Dropped data counts as unsent, so that a scheduler cannot meet a contract by letting packets expire.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from allocators.backend import Floats
from simulator.common.derived import FlowTable
from simulator.common.records import RESIDUE_BITS, Delivery, Offer
from simulator.metrics.recorder import FLAG, Members, Metric, Recorder
from simulator.settings.groups import ROUNDING, TOLERANCE
from simulator.settings.scenario import Scenario
from simulator.state.draws import Chunk, Draws
from simulator.state.world import World

WINDOW_S = 2.0  # the default averaging window of a guaranteed rate in 3GPP TS 23.501
WINDOWS_AT_ONCE = 4  # a new one begins every 0.5 s; more would find the worst window more exactly, and cost time
FULL_BUFFER_BITS = 1e100  # a full buffer, as a number that can be subtracted from itself
# Data that arrives this late in a span, and in its last tenth, may still be queued at its end. A longer time excuses
# more of a real shortfall, and a shorter one blames a scheduler for ordinary queueing. It is a round number.
GRACE_S = 0.05


class ReferenceQueue:
    """The queue that defines what a guaranteed bit rate (GBR) requires. Arrays are by (rows, users).

    It is fed a user's arrivals over a span of frames, and is served at exactly the guaranteed rate g. With D(t)
    the bits queued at the start or arrived up to frame t, it has sent S(t) = min(S(t - 1) + g, D(t)).
    That depends on the arrivals alone, so no scheduler can lower it. The definition is our own.
    """

    def __init__(self, guaranteed_bits: Floats, frames: int, frame_s: float, queue_bits: Floats) -> None:
        self._guaranteed_bits, self.frames_left = guaranteed_bits, frames
        self._grace_frames = min(math.ceil(GRACE_S / frame_s - 1e-9), frames // 10)
        self.data_bits = queue_bits.copy()
        """Queued at the start, or arrived since; inf for a full buffer."""
        self.due_bits = self.data_bits
        """The same, without what arrived in the last GRACE_S of the span."""
        self.sent_bits = np.zeros(queue_bits.shape)

    def add(self, arrived_bits: Floats) -> None:
        """Advance by one frame."""
        self.data_bits = self.data_bits + arrived_bits
        if self.frames_left > self._grace_frames:
            self.due_bits = self.data_bits
        self.sent_bits = np.minimum(self.sent_bits + self._guaranteed_bits, self.data_bits)
        self.frames_left -= 1


class RequiredBits:
    """The bits that each guarantee requires over the measured frames. All allocators share one instance."""

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        queue_bits = draws.flows.initial_queue_bits(len(draws.runs) * scenario.cells)
        self._warmup_frames = scenario.warmup_frames
        self._reference = ReferenceQueue(
            draws.flows.guaranteed_bits, scenario.measured_frames, scenario.frame.duration_s, queue_bits
        )

    @property
    def required_bits(self) -> Floats:
        """For each lane, the least with which its guarantee is kept in full; 0 without one."""
        return np.minimum(self._reference.sent_bits, self._reference.due_bits).ravel()

    def observe(self, chunk: Chunk) -> None:
        none = np.zeros(self._reference.sent_bits.shape)
        for frame in range(max(self._warmup_frames, chunk.first), chunk.end):
            arrived_bits = none
            if chunk.arrivals:
                arrivals = chunk.arrivals[frame - chunk.first]
                bits = 8.0 * arrivals["count"] * arrivals["size_bytes"]
                arrived_bits = np.bincount(arrivals["lane"], bits, none.size).reshape(none.shape).astype(float)
            self._reference.add(arrived_bits)


class Misses(NamedTuple):
    """The miss of each contract, as a fraction of it; NaN where there is no such contract."""

    of_users: Floats
    """By (rows, users, 2): of the guarantee, and of the limit."""
    of_groups: Floats
    """By (rows, groups, 2): of the minimum share, and of the maximum."""

    def of(self, members: Members, flows: FlowTable) -> Floats:
        """By (runs, the contracts that these members have). A slice's shares count for each of its kinds of flow."""
        groups = slice(None) if members.group is None else [flows.kinds[members.group].group]
        parts = (self.of_users[:, members.users], self.of_groups[:, groups])
        misses = np.hstack([part.reshape(members.shape[0], -1) for part in parts])
        return misses[:, ~np.isnan(misses[0])]


def _fraction(part: Floats, whole: Floats) -> Floats:
    """part / whole, and 0 unless both are positive."""
    return np.asarray(np.divide(part, whole, out=np.zeros(part.shape), where=(part > 0) & (whole > 0)))


class _Span:
    """What the contracts required in a span of frames, and what was given. Arrays are by (rows, users or groups)."""

    def __init__(self, flows: FlowTable, frames: int, frame_s: float, queue_bits: Floats) -> None:
        self._flows, self._most_bits = flows, flows.limit_bits * frames
        self.reference = ReferenceQueue(flows.guaranteed_bits, frames, frame_s, queue_bits)
        self._sent_bits, self._delivered_bits, self._resource = np.zeros((3, *queue_bits.shape))
        self._cell_resource = 0.0
        self._cell_resource_while_waiting = np.zeros((len(queue_bits), len(flows.min_share)))

    def add(self, arrived_bits: Floats, delivery: Delivery, cell_resource: float) -> None:
        """Count one frame, which had `cell_resource` REs."""
        self.reference.add(arrived_bits)
        is_waiting = self.reference.data_bits * (1 - ROUNDING) > self._sent_bits + RESIDUE_BITS
        self._cell_resource_while_waiting += cell_resource * (self._flows.by_group(is_waiting) > 0)
        self._cell_resource += cell_resource
        self._sent_bits += delivery.sent_bits.reshape(arrived_bits.shape)
        self._delivered_bits += delivery.delivered_bits.reshape(arrived_bits.shape)
        self._resource += delivery.resource.reshape(arrived_bits.shape)

    def misses(self, queue_bits: Floats) -> Misses:
        flows, required_bits = self._flows, self.reference.sent_bits
        data_bits, due_bits = (
            np.minimum(self.reference.data_bits, FULL_BUFFER_BITS),
            np.minimum(self.reference.due_bits, FULL_BUFFER_BITS),
        )
        excused_bits = np.minimum(data_bits - due_bits, queue_bits)
        room_bits = self._most_bits - self._delivered_bits  # data beyond a user's limit does not count
        unsent_bits = np.maximum(np.minimum(data_bits - self._sent_bits - excused_bits, room_bits), 0)
        short_of_rate = _fraction(np.minimum(required_bits - self._delivered_bits, unsent_bits), required_bits)

        resource, most_resource = flows.by_group(self._resource), flows.max_share * self._cell_resource
        required_resource = flows.min_share * self._cell_resource_while_waiting
        unsent = _fraction(flows.by_group(unsent_bits), flows.by_group(np.minimum(data_bits, self._most_bits)))
        short_of_share = np.minimum(_fraction(required_resource - resource, required_resource), unsent)
        of_users = [
            np.where(flows.guaranteed_bits > 0, short_of_rate, np.nan),
            np.where(flows.limit_bits < np.inf, _fraction(-room_bits, self._most_bits), np.nan),
        ]
        of_groups = [
            np.where(flows.min_share > 0, short_of_share, np.nan),
            np.where(flows.max_share < 1, _fraction(resource - most_resource, most_resource), np.nan),
        ]
        return Misses(np.stack(of_users, axis=-1), np.stack(of_groups, axis=-1))


class ContractRecorder(Recorder):
    """The share of contracts that were met, and the worst miss over the run and over any averaging window."""

    metrics: ClassVar = {
        "contracts_kept": Metric("Share of contracts kept", 1, FLAG),
        "contract_shortfall": Metric("Worst shortfall of a contract", -1, FLAG),
        "window_shortfall": Metric("Worst shortfall in 2 s", -1, FLAG),
    }

    def __init__(self, world: World) -> None:
        super().__init__(world)
        frame = self.scenario.frame
        self._flows, self._by_row = world.draws.flows, world.offer.quality.shape
        self._window_frames = max(1, round(WINDOW_S / frame.duration_s))
        self._step_frames = math.ceil(self._window_frames / WINDOWS_AT_ONCE)
        self._cell_resource: list[float] = (frame.total * frame.downlink_share(range(frame.period_frames))).tolist()

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        return scenario.has_contracts

    def _queues(self) -> Floats:
        return self._world.queues.queue_bits.reshape(self._by_row)

    def _open(self, frames: int) -> _Span:
        return _Span(self._flows, frames, self.scenario.frame.duration_s, self._queues())

    def start_measuring(self) -> None:
        self._arrived_bits = np.zeros(self._by_row)
        self._run, self._windows = self._open(self.measured_frames), list[_Span]()
        self._worst_in_windows: Misses | None = None
        self._open_window()

    def _open_window(self) -> None:
        """The last window ends with the run."""
        left = self._run.reference.frames_left
        is_due = (self.measured_frames - left) % self._step_frames == 0
        if left == self._window_frames or (left > self._window_frames and is_due):
            self._windows.append(self._open(self._window_frames))

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        if frame < self.scenario.warmup_frames:
            return
        total_bits = self._world.queues.totals.arrived_bits.reshape(self._by_row)
        arrived_bits, self._arrived_bits = total_bits - self._arrived_bits, total_bits.copy()
        for span in (self._run, *self._windows):
            span.add(arrived_bits, delivery, self._cell_resource[frame % len(self._cell_resource)])
        if self._windows and self._windows[0].reference.frames_left == 0:
            misses = self._windows.pop(0).misses(self._queues())
            self._worst_in_windows = Misses(*map(np.maximum, misses, self._worst_in_windows or misses))
        self._open_window()

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        misses = self._run.misses(self._queues()).of(members, self._flows)
        if not misses.size:
            return {}
        found = {
            "contracts_kept": (misses <= TOLERANCE + ROUNDING).mean(axis=1),
            "contract_shortfall": misses.max(axis=1),
        }
        if self._worst_in_windows:
            found["window_shortfall"] = self._worst_in_windows.of(members, self._flows).max(axis=1)
        return found
