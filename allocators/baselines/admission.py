"""`admission`: a deadline scheduler with admission control, for the largest share of satisfied users."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from allocators.baselines.size_aware import SMALLEST_SIZE, MeanQuality
from allocators.baselines.triage import Triage
from allocators.kernels.frame import Floats, Integers
from allocators.kernels.triage import SHED
from allocators.plumbing.arrays import Range, checked_number
from allocators.problem import Problem

HYSTERESIS = 0.9
"""An admitted user's cost counts times this when the users are sorted. At 1, two users of nearly equal cost take
turns in being admitted, and neither is satisfied. Much less would keep a choice made on the first few frames.
It was the best of 0.75, 0.9 and 1 in `xr-capacity` with 14 users, by about a point of satisfied users."""
COST_EXPONENT = 8
"""Users that are not admitted rank by 1 / cost to this power. It is large, so that what is left goes to the same
few of them, who may still be satisfied. It was not fitted."""


class Admission(Triage):
    """Gives up the users that cost most, so that all the others meet their deadlines.

    A user is satisfied only if nearly all its packets are on time, so an overloaded cell does best to put all its
    losses on a few users. This is admission control by load, in a form of our own. In each frame (slot):

    1. A user with a deadline costs the share of the cell that its traffic needs:
       cost = mean data arrived per downlink frame / (the frame's REs x its long-term mean quality).
    2. Users are admitted by rising cost / weight, as long as the sum of their costs is at most `admitted_load`.
    3. `triage` serves the admitted users. What they leave goes to the others with deadlines, by the priority
       weight x quality / cost^8, and then to users without a deadline, by the PF priority.

    The arrivals come from `Problem.total_arrived`, by (cells, users). Without that field, all users are admitted.

    Args:
        block_size: every share is a multiple of this many resource units (REs).
        admitted_load: the sum of the costs that is admitted. Multi-user diversity allows more than 1, and bursty
            traffic with short deadlines less. Too little gives up a user needlessly, and too much fails many at once,
            so tune it. The default was the best of 0.8 to 1.2, in steps of 0.1, for `xr-capacity` with 14 users.
        load: as in `triage`, among the admitted users.
        urgency: as in `triage`.
        memory_frames: as in `triage`.
        **options: those of every baseline, such as `turn`.
    """

    _tuned_values: ClassVar = {"admitted_load": (0.6, 0.75, 0.9, 1.0, 1.05, 1.15, 1.3, 1.5), "memory_frames": (3, 30)}

    def __init__(
        self,
        block_size: float | None = None,
        *,
        admitted_load: float = 1.0,
        load: float = 0.85,
        urgency: float = 0.3,
        memory_frames: float = 3,
        **options: Any,
    ) -> None:
        super().__init__(block_size, load=load, urgency=urgency, memory_frames=memory_frames, **options)
        self.admitted_load = checked_number("admitted_load", admitted_load, Range(0.01, 100, "from 0.01 to 100"))
        self._mean_quality = MeanQuality()
        self._is_admitted: NDArray[np.bool_] = np.ones((), bool)

    def _costs(self, batch: Problem) -> Floats:
        """The share of the cell that each user's traffic needs; 0 for a user without a deadline."""
        data_per_frame = self._mean_quality.updated(batch.quality) * max(batch.total, SMALLEST_SIZE)
        cost = batch.total_arrived / self._calls / data_per_frame
        return np.where(batch.deadline_s < np.inf, cost, 0)

    def _admit(self, cost: Floats, weight: Floats) -> None:
        was_admitted = self._is_admitted if self._is_admitted.shape == cost.shape else True
        order = np.argsort(cost / weight * np.where(was_admitted, HYSTERESIS, 1), axis=-1, kind="stable")
        load_so_far = np.take_along_axis(cost, order, axis=-1).cumsum(axis=-1)
        self._is_admitted = np.empty(cost.shape, bool)
        np.put_along_axis(self._is_admitted, order, load_so_far <= self.admitted_load, axis=-1)

    def _rank(self, batch: Problem, packet_size: Floats) -> tuple[Integers, Floats]:
        cost = self._costs(batch)
        self._admit(cost, batch.weight)
        is_admitted = self._is_admitted
        classes, log_factor = super()._rank(batch, packet_size * is_admitted[..., None])
        # The class of shed packets is split: those of admitted users stay ahead of the users that were given up.
        classes = np.where(is_admitted, classes + (classes >= SHED), SHED)
        of_the_others = np.log(batch.weight) - COST_EXPONENT * np.log(np.where(is_admitted, 1, cost))
        return classes, np.where(is_admitted, log_factor, of_the_others)
