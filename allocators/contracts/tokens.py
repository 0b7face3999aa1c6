"""How hard a contract must be pushed, learnt from how far behind it is.

A *debt* counts frames' worth of a contract, so no rate has a unit here. Every time constant is a fraction of the
run so far, so no frame length has one either: the tokens move fast at first, and settle as the run goes on.
"""

import numpy as np

from allocators.kernels.frame import Floats

HEAD_START_FRAMES = 200  # added to the age of the run, so that the first frames do not throw the tokens about
LEARNING = 0.25  # a steady push goes over into the base within this fraction of the age
MOST_SAVED = 0.02  # of the age: a surplus beyond it is forgotten
MOST_IDLE_PUSH = 3.0  # a debt that grows while there is no data stops here
SWINGS_OF_MARGIN = 3.0
ALARM_DEBT, ALARM_PUSH = 0.005, 0.5  # once a margin is used up, this debt, of the age, adds this push at most
BUCKET = 0.005  # of the age
AIM = 0.3  # between a full bucket, -1, and an empty one, 1


class _Tokens:
    """One kind of contract, by (rows, users). A token is a learnt base plus a push in proportion to the debt."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.age_frames = float(HEAD_START_FRAMES)
        self.value, self.base, self.debt = np.zeros((3, *shape))

    def _step(self, elapsed_frames: float) -> float:
        self.age_frames += elapsed_frames
        return min(elapsed_frames / (LEARNING * self.age_frames), 1)


class Minimum(_Tokens):
    """Its debt is what the user has not had yet.

    Args:
        patience: the debt that pushes by 1, as a fraction of the age.
        most_margin: it aims at a surplus that covers the debt's swings, up to this fraction of the age.
    """

    def __init__(self, shape: tuple[int, ...], patience: float, most_margin: float = 0.0) -> None:
        super().__init__(shape)
        self._patience, self._most_margin, self._mean_square_swing = patience, most_margin, np.zeros(shape)

    def learn(self, new_debt: Floats, elapsed_frames: float, queued: Floats) -> None:
        """`queued` is the data that waits, in frames' worth of the contract."""
        step, age, debt = self._step(elapsed_frames), self.age_frames, self.debt + new_debt
        patience, most_margin = self._patience * age, self._most_margin * age
        debt = np.where(queued > 0, debt, np.minimum(debt, np.maximum(self.debt, MOST_IDLE_PUSH * patience)))
        behind = debt + np.minimum(SWINGS_OF_MARGIN * np.sqrt(self._mean_square_swing), most_margin)
        self._mean_square_swing += step * (np.minimum(behind**2, most_margin**2) - self._mean_square_swing)
        push = behind / patience
        # A short queue shows that data is lacking and not resource, so the base must not rise.
        self.base = np.maximum(self.base + step * np.minimum(push, queued / patience - 1), 0)
        self.debt = np.maximum(debt, -self.base * patience - MOST_SAVED * age)
        self.value = np.maximum(self.base + push, 0)
        if self._most_margin:
            self.value += ALARM_PUSH * np.clip(debt / (ALARM_DEBT * age), 0, 1)


class Maximum(_Tokens):
    """Its debt is what the user has had too much. It is also a token bucket, so no span of frames passes it by much."""

    def learn(self, new_debt: Floats, elapsed_frames: float) -> None:
        step, half_bucket = self._step(elapsed_frames), BUCKET / 2 * self.age_frames
        self.debt = np.maximum(self.debt + new_debt, -half_bucket)
        # It aims at a bucket that is less than half full, because what flows over a full one is lost.
        push = np.minimum(self.debt / half_bucket, 1) - AIM
        self.base = np.maximum(self.base + step * push, 0)
        self.value = np.maximum(self.base + push, 0)

    @property
    def allowance(self) -> Floats:
        """What is in the bucket, in frames' worth of the contract."""
        return np.asarray(BUCKET / 2 * self.age_frames - self.debt)
