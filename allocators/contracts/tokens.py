"""Token counters: online estimates of the Lagrange multipliers of minimum and maximum rates and shares.

Andrews, Qian and Stolyar (INFOCOM 2005) multiply a user's PF priority by exp(token), where the token grows
in proportion to the user's deficit against its GBR. That needs a step size, and a lasting deficit to hold a
token up. Our own variant is a proportional-integral controller, which needs neither:

    proportional = (deficit + margin) / (deficit_scale x age)
    integral    <- max(integral + proportional x elapsed frames / (INTEGRAL_TIME x age), 0)
    token        = max(integral + proportional, 0)

Arrays have the shape (cells, users). A deficit is counted in frames (slots): 3 means three frames' worth of the
contracted rate or share. The age is the number of frames so far, and every time constant is a fraction of it.
So the tokens move fast at first and settle as the run goes on, whatever the rates and the slot's length.

The constants were fitted together, for the largest share of the ceiling with every contract kept within 1%, on 120
runs of 5000 slots: 12 full buffers, five channels, three sets of contracts, and 8 runs of each. They were then checked
on another seed.
"""

import numpy as np

from allocators.kernels.frame import Floats

INITIAL_AGE_FRAMES = 200
"""The age at the start. Less reacts sooner, but lets the first few grants swing the tokens widely."""
INTEGRAL_TIME = 0.25
"""The fraction of the age in which a steady proportional term passes into the integral. Less removes a deficit
sooner, but makes the token follow the fading, which costs multi-user diversity."""
MAX_SURPLUS = 0.02
"""The surplus that is remembered, as a fraction of the age. More rides out longer fades, but lets a surplus from
the warm-up excuse a shortfall in the measured frames."""
MAX_IDLE_TERM = 3.0
"""The proportional term at which a deficit stops growing while the queue is empty. More serves a burst sooner
after a pause, at the cost of the other users."""
MARGIN_IN_RMS = 3.0
"""The safety margin, in multiples of the deficit's RMS swing. More keeps a GBR more surely, and overserves it."""
ALARM_DEFICIT, ALARM_TERM = 0.005, 0.5
"""Once the margin is used up, the token gains up to ALARM_TERM, in full at a deficit of ALARM_DEFICIT x age.
That is half of the 1% by which a contract may be missed. A larger term would serve users deeper in their fades."""
BUCKET_DEPTH = 0.005
"""The depth of a maximum's token bucket, as a fraction of the age. A deeper one leaves more freedom to follow the
channel. With 0.006, runs of a few seconds in slow fading passed a limit by a little more than 1%."""
BUCKET_SET_POINT = 0.3
"""The level that a maximum's token aims at, between a full bucket, -1, and an empty one, 1. A full bucket loses
allowance, and an empty one blocks its user even on a good channel."""


class _Tokens:
    """The tokens of one kind of contract, by (cells, users)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.age_frames = float(INITIAL_AGE_FRAMES)
        self.value, self.integral = np.zeros((2, *shape))

    def _advance(self, elapsed_frames: float) -> float:
        """Let the frames pass, and return the integral's gain for this update."""
        self.age_frames += elapsed_frames
        return min(elapsed_frames / (INTEGRAL_TIME * self.age_frames), 1)


class Minimum(_Tokens):
    """The tokens of a GBR or of a minimum share. They rise with the deficit.

    Args:
        shape: (cells, users).
        deficit_scale: the deficit at which the proportional term is 1, as a fraction of the age.
        max_margin: the largest surplus that it aims at, to cover the deficit's swings, as a fraction of the age.
    """

    def __init__(self, shape: tuple[int, ...], deficit_scale: float, max_margin: float = 0.0) -> None:
        super().__init__(shape)
        self._deficit_scale, self._max_margin = deficit_scale, max_margin
        self.deficit, self._mean_square_swing = np.zeros((2, *shape))

    def update(self, new_deficit: Floats, elapsed_frames: float, queued: Floats) -> None:
        """Add the deficit of the elapsed frames. It and the `queued` data are in frames' worth of the contract."""
        gain, age = self._advance(elapsed_frames), self.age_frames
        scale, max_margin = self._deficit_scale * age, self._max_margin * age
        deficit = self.deficit + new_deficit
        deficit = np.where(queued > 0, deficit, np.minimum(deficit, np.maximum(self.deficit, MAX_IDLE_TERM * scale)))
        error = deficit + np.minimum(MARGIN_IN_RMS * np.sqrt(self._mean_square_swing), max_margin)
        self._mean_square_swing += gain * (np.minimum(error**2, max_margin**2) - self._mean_square_swing)
        proportional = error / scale
        # A short queue shows that data is lacking and not resource, so the integral must not rise.
        self.integral = np.maximum(self.integral + gain * np.minimum(proportional, queued / scale - 1), 0)
        self.deficit = np.maximum(deficit, -self.integral * scale - MAX_SURPLUS * age)
        self.value = np.maximum(self.integral + proportional, 0)
        if self._max_margin:
            self.value += ALARM_TERM * np.clip(deficit / (ALARM_DEFICIT * age), 0, 1)


class Maximum(_Tokens):
    """The tokens of a maximum bit rate or share. They rise with the excess, which a token bucket also caps."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self._excess = np.zeros(shape)  # 0 is a bucket that is half full

    def update(self, new_excess: Floats, elapsed_frames: float) -> None:
        """Add what was served beyond the maximum in the elapsed frames, in frames' worth of the contract."""
        gain, half_bucket = self._advance(elapsed_frames), BUCKET_DEPTH / 2 * self.age_frames
        self._excess = np.maximum(self._excess + new_excess, -half_bucket)
        proportional = np.minimum(self._excess / half_bucket, 1) - BUCKET_SET_POINT
        self.integral = np.maximum(self.integral + gain * proportional, 0)
        self.value = np.maximum(self.integral + proportional, 0)

    @property
    def allowance(self) -> Floats:
        """What is in the bucket, in frames' worth of the contract."""
        return np.asarray(BUCKET_DEPTH / 2 * self.age_frames - self._excess)
