"""A scheduler for deadlines, which gives up some packets to save the rest."""

from typing import Any, ClassVar

import numpy as np

from allocators.baselines.base import Baseline
from allocators.baselines.queue_aware import RANK_STEP
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_LOG
from allocators.kernels.triage import PacketLists, TriageSettings, follow_quality, rank_users
from allocators.plumbing.arrays import Range, checked_number, read_only
from allocators.plumbing.feasibility import band_share
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import logarithm, rate_history


def _plain(array: Floats) -> Floats:
    """Always one kind of array, since a kernel is compiled anew for each."""
    return read_only(np.ascontiguousarray(array))


class Triage(Baseline):
    """Sheds the packets that cannot all be on time, the costliest first, and picks subbands for the rest.

    What they leave goes to shed packets that still have a chance, the cheapest first. After those come all
    other users, by proportional fairness.

    Args:
        load: the share of the time to each deadline that queued packets may claim. The rest is kept for
            those still to come, and for errors.
        urgency: an admitted user's priority rises as 1 / time left ^ `urgency`.
        memory_frames: it averages each user's quality over this many frames, to estimate what a packet needs.
            Use a few if the channel is steady until the deadline, and many if frames fade independently.
    """

    packets_shown = 3
    _tuned_values: ClassVar = {"load": (0.5, 0.65, 0.85), "urgency": (0.03, 0.1, 0.3), "memory_frames": (3, 30)}
    _moments: Floats = np.zeros(())

    def __init__(
        self,
        block_size: float | None = None,
        *,
        load: float = 0.65,
        urgency: float = 0.1,
        memory_frames: float = 3,
        **options: Any,
    ) -> None:
        super().__init__(block_size, **options)
        self.load = checked_number("load", load, Range(0.01, 2, "from 0.01 to 2"))
        self.urgency = checked_number("urgency", urgency, Range(0, 100, "from 0 to 100"))
        self.memory_frames = checked_number("memory_frames", memory_frames, Range(1, 1e9, "from 1 to 1e9"))

    def _follow(self, batch: Problem) -> None:
        """Learn what the channels carry of late, and which share of the frames is for the downlink."""
        if self._moments.shape != (*batch.shape, 3):
            self._moments, self._calls, self._frames = np.zeros((*batch.shape, 3)), 0, 0.0
        self._calls += 1
        self._frames += batch.elapsed_frames.max(initial=1)
        quality = batch.quality[..., None] if self.wideband else batch.subband_quality
        share = np.ones(1) if self.wideband else band_share(batch.subband_size)
        follow_quality(_plain(quality), share, 1 / min(self._calls, self.memory_frames), self._moments)

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        batch = problem._as_batch()
        self._follow(batch)
        queues = PacketLists(
            size=_plain(batch.packet_size),
            time_left_s=_plain(batch.packet_time_left_s),
            backlog=_plain(batch.backlog),
            deadline_s=_plain(batch.deadline_s),
            frame_s=_plain(batch.frame_s),
            weight=_plain(batch.weight),
        )
        subband_size = float(batch.subband_size.max()) if self.whole_subbands else 0.0
        settings = TriageSettings(batch.total, subband_size, self._calls / self._frames, self.load, self.urgency)
        classes = np.empty(batch.shape, np.int64)
        log_factor = np.ascontiguousarray(np.log(batch.weight) - logarithm(batch.average_rate))
        rank_users(queues, self._moments, settings, classes, log_factor)
        return logarithm(quality) + (log_factor + RANK_STEP * classes).reshape(problem.shape)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """As in proportional fairness. So a short queue keeps what would fill only a part of its next subband."""
        return priority, Fall(BY_LOG, 1.0, rate_history(problem, self._window_frames))
