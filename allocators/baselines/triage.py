"""Triage, a deadline scheduler that sheds some packets to save the rest. `kernels/triage.py` has its inner loops."""

from typing import Any, ClassVar

import numpy as np

from allocators.baselines.base import Baseline
from allocators.baselines.queue_aware import RANK_STEP
from allocators.kernels.frame import Floats, Integers
from allocators.kernels.priority import BY_LOG
from allocators.kernels.triage import PacketLists, TriageSettings, follow_quality, rank_users
from allocators.plumbing.arrays import Range, checked_number, read_only
from allocators.plumbing.feasibility import band_share
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import logarithm, rate_history


def _plain(array: Floats) -> Floats:
    """A read-only, C-ordered array. A kernel is compiled anew for each kind of array, so it gets only this one."""
    return read_only(np.ascontiguousarray(array))


class Triage(Baseline):
    """Sheds the packets that cannot all be on time, the costliest first, and picks subbands for the rest.

    The design is our own, around the rule of Moore and Hodgson (1968) for the fewest late jobs on one machine.
    In each frame (slot):

    1. A queued packet needs n = size / (the frame's REs x its user's mean quality) frames, and has T downlink
       frames left until its deadline.
    2. The packets are admitted in the order of T. Whenever the sum of their n exceeds 1 + `load` (T - 1), the one
       with the largest n / weight is shed. This is decided anew in every frame.
    3. Users are served in three classes, by these priorities on a subband (RBG) of quality r:

           next packet admitted:       r / g^0.8 x exp(s / T) / T^`urgency` x (1 + n)^0.12 / (1 + p)^((T / D)^6)
           shed, but still possible:   r / (mean quality x n / weight)
           all others:                 weight x r / average rate

    g = E[r^3] / E[r^2] is the user's mean quality, weighted towards its good subbands. s is one packet's share of
    what the user would send in a frame, and D is its delay budget. With whole subbands, p is the expected padding,
    half a subband, over the backlog; otherwise p is 0. `kernels/triage.py` explains the three exponents.

    Args:
        block_size: every share is a multiple of this many resource units (REs).
        load: the share of the time to each deadline that queued packets may claim. The rest is kept for later
            arrivals and for retransmissions. Too little sheds packets that had a chance, and too much spends
            resource on packets that end up late. The default was fitted with the exponents.
        urgency: the exponent of the time left. More serves packets earlier, which leaves time for HARQ, at the
            cost of multi-user diversity. The default was fitted with the exponents.
        memory_frames: the window of each user's mean quality. Use a few frames if the channel is steady until the
            deadline, and many if frames fade independently.
        **options: those of every baseline, such as `turn`.
    """

    packets_shown = 3  # two packets of each queue one by one, and the rest as a lump
    _tuned_values: ClassVar = {"load": (0.5, 0.65, 0.85), "urgency": (0.03, 0.1, 0.3), "memory_frames": (3, 30)}
    _moments: Floats = np.zeros(())  # the means of r, r^2 and r^3, by (cells, users, 3)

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

    def _update_estimates(self, batch: Problem) -> None:
        """Update the moments of each user's quality, and the counts that give the downlink's share of the frames."""
        if self._moments.shape != (*batch.shape, 3):
            self._moments, self._calls, self._frames = np.zeros((*batch.shape, 3)), 0, 0.0
        self._calls += 1
        self._frames += batch.elapsed_frames.max(initial=1)
        quality = batch.quality[..., None] if self.wideband else batch.subband_quality
        share = np.ones(1) if self.wideband else band_share(batch.subband_size)
        follow_quality(_plain(quality), share, 1 / min(self._calls, self.memory_frames), self._moments)

    def _rank(self, batch: Problem, packet_size: Floats) -> tuple[Integers, Floats]:
        """Each user's class, and the logarithm of the factor on its quality, if these are the queued packets."""
        queues = PacketLists(
            size=_plain(packet_size),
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
        return classes, log_factor

    def _classes_and_factors(self, batch: Problem) -> tuple[Integers, Floats]:
        """`_rank` for the frame that has begun. Call it once in each frame."""
        self._update_estimates(batch)
        return self._rank(batch, batch.packet_size)

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        classes, log_factor = self._classes_and_factors(problem._as_batch())
        return logarithm(quality) + (log_factor + RANK_STEP * classes).reshape(problem.shape)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """As in proportional fairness. So a short queue keeps what would fill only a part of its next subband."""
        return priority, Fall(BY_LOG, 1.0, rate_history(problem, self._window_frames))
