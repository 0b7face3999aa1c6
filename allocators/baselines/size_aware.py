"""`size-aware`: shortest remaining processing time (SRPT), weighed against the state of the channel."""

from typing import Any, ClassVar

import numpy as np

from allocators.baselines.base import Baseline
from allocators.baselines.queue_aware import RANK_STEP
from allocators.kernels.frame import Floats
from allocators.kernels.priority import BY_LOG
from allocators.plumbing.arrays import Range, checked_number
from allocators.priority import Fall
from allocators.problem import Problem
from allocators.rules import logarithm, rate_history

MEAN_WINDOW_FRAMES = 2000
"""The window of a user's long-term quality. A shorter one would follow the fading that the mean is to average out,
and a longer one would lag behind a measured trace. It is 1 to 10 s in the usual cells, and was not fitted."""
LEAST_QUALITY = 1e-6  # the mean of a user who has always been in outage
SMALLEST_SIZE, LARGEST_SIZE = 1e-9, 1e15  # an empty queue and a full buffer need finite logarithms too


class MeanQuality:
    """Each user's long-term wideband quality: the plain mean at first, and later a moving average."""

    def __init__(self) -> None:
        self._mean: Floats = np.zeros(())
        self._samples = 0

    def updated(self, quality: Floats) -> Floats:
        """Take in one frame's quality, by (cells, users), and return the mean."""
        if self._mean.shape != quality.shape:
            self._mean, self._samples = np.zeros(quality.shape), 0
        self._samples += 1
        self._mean += (quality - self._mean) / min(self._samples, MEAN_WINDOW_FRAMES)
        return np.maximum(self._mean, LEAST_QUALITY)


class SizeAware(Baseline):
    """Opportunistic SRPT: the packet or file that would finish soonest is first, unless its channel is in a fade.

    On a subband (RBG) of quality r, a user with a queue has the priority

        w (r / S) x (r / m)^`opportunism` / m^`fairness` / T^`age_exponent`

    w is its weight, m its long-term mean quality, and S what is left of its head-of-line packet, in REs at the top
    rate. T is that packet's age plus the time that it still needs at the quality m, in frames (slots). All are by
    (cells, users). Full buffers share what the queues leave, by the PF priority.

    w r / S alone is weighted SRPT, which loses the gain of waiting for a good channel. Lassila and Aalto (MSWiM 2008)
    combine the two ideas. The three exponents are our own form of that.

    Args:
        block_size: every share is a multiple of this many resource units (REs).
        opportunism: 0 never waits for a better channel, and large values ignore the sizes. In a flat cell with
            5 Hz fading, the mean delay was least between 1 and 2.
        age_exponent: 0 suits the mean delay. 1 or 2 suits the perceived throughput, size / delay, of which an old
            file has little left to lose. Negative values serve old packets sooner, and shorten the tail.
        fairness: above 0, users with a weak mean channel go sooner, which raises the cell edge's throughput.
        **options: those of every baseline, such as `turn`.
    """

    _reads_packets = True
    _tuned_values: ClassVar = {"opportunism": (0.5, 1.0, 2.0), "age_exponent": (-0.5, 0.0, 1.0, 2.0)}

    def __init__(
        self,
        block_size: float | None = None,
        *,
        opportunism: float = 1.0,
        age_exponent: float = 0.0,
        fairness: float = 0.0,
        **options: Any,
    ) -> None:
        super().__init__(block_size, **options)
        self.opportunism = checked_number("opportunism", opportunism, Range(0, 32, "from 0 to 32"))
        self.age_exponent = checked_number("age_exponent", age_exponent, Range(-16, 16, "from -16 to 16"))
        self.fairness = checked_number("fairness", fairness, Range(0, 32, "from 0 to 32"))
        self._mean_quality = MeanQuality()

    def _queue_priority(self, problem: Problem, quality: Floats, mean_quality: Floats) -> Floats:
        """The logarithm of the priority that each user would have with a queue."""
        size = np.clip(problem.head_size, SMALLEST_SIZE, LARGEST_SIZE)
        log_factor = np.log(problem.weight / size) - (self.opportunism + self.fairness) * np.log(mean_quality)
        if self.age_exponent:
            needed_frames = size / (mean_quality * max(problem.total, SMALLEST_SIZE))
            log_factor -= self.age_exponent * np.log(problem.head_delay_s / problem.frame_s + needed_frames)
        return np.asarray((1 + self.opportunism) * logarithm(quality) + log_factor)

    def _priority(self, problem: Problem, quality: Floats) -> Floats:
        of_queues = self._queue_priority(problem, quality, self._mean_quality.updated(problem.quality))
        has_queue = problem.backlog < np.inf
        if has_queue.all():
            return of_queues
        fair = logarithm(quality) + np.log(problem.weight) - logarithm(problem.average_rate)
        return np.where(has_queue, of_queues, fair - RANK_STEP)

    def _falling(self, problem: Problem, priority: Floats) -> tuple[Floats, Fall]:
        """A queue keeps its priority while it is served. A full buffer's falls as in PF."""
        exponent = (problem.backlog == np.inf).astype(float)
        return priority, Fall(BY_LOG, exponent, rate_history(problem, self._window_frames))
