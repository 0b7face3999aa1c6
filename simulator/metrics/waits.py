"""How long a user with a full buffer waits between its turns. It is the price of a long averaging window."""

from typing import ClassVar

import numpy as np

from allocators.backend import Floats, direct_kernel
from simulator.metrics.fair import Claims
from simulator.metrics.recorder import Members, Metric, Recorder, ratio
from simulator.records import Delivery, Offer
from simulator.settings.scenario import Scenario
from simulator.world import World


@direct_kernel
def _wait(sent_bits: Floats, waited_frames: Floats, longest_frames: Floats) -> None:
    for lane in range(len(sent_bits)):
        waited_frames[lane] = 0.0 if sent_bits[lane] > 0 else waited_frames[lane] + 1
        longest_frames[lane] = max(longest_frames[lane], waited_frames[lane])


class WaitRecorder(Recorder):
    metrics: ClassVar = {"longest_wait_ms": Metric("A full buffer's longest wait for a turn (ms)", -1)}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._claims = Claims(world.draws)

    @classmethod
    def applies(cls, scenario: Scenario) -> bool:
        """Where data comes in packets, their delays tell more."""
        return any(
            group.traffic.model == "full-buffer" for users, group in scenario.members() if users.stop > users.start
        )

    def start_measuring(self) -> None:
        self._waited_frames, self._longest_frames = np.zeros(self.lanes), np.zeros(self.lanes)

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        _wait.call(delivery.sent_bits, self._waited_frames, self._longest_frames)

    def per_lane(self) -> dict[str, Floats]:
        is_backlogged_in_reach = np.isinf(self._claims.cap_bits(with_limits=False))
        longest_ms = self._longest_frames * (1e3 * self.scenario.frame.duration_s)
        return {"longest_wait_ms": np.where(is_backlogged_in_reach, longest_ms, np.nan)}

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        longest_ms = self.per_lane()["longest_wait_ms"]
        counted = members.total(1.0 * np.isfinite(longest_ms))
        return {"longest_wait_ms": ratio(members.total(np.nan_to_num(longest_ms)), counted)}
