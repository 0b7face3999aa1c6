"""The section `frame` of a scenario: how long a frame lasts, and how its resource is divided."""

import math

import numpy as np
from pydantic import Field

from allocators.backend import Floats
from simulator.settings.sections import Real, Section, Whole


class Frame(Section):
    duration_s: Real = Field(default=0.005, ge=1e-6, le=1e3)
    """Length of a frame."""
    subchannels: Whole = Field(default=30, ge=1, le=10_000)
    """M. A frame has M x S x T resource units."""
    subcarriers: Whole = Field(default=25, ge=1, le=10_000)
    """S, subcarriers in a subchannel."""
    slots: Whole = Field(default=10, ge=1, le=10_000)
    """T, slots in a frame."""

    subband_subchannels: Whole | None = Field(default=None, ge=1, le=10_000)
    """Subchannels in a subband; the last subband may be shorter. Without it, the band is one subband."""
    subcarrier_spacing_khz: Real = Field(default=15, gt=0, le=1e6)
    """Places the subbands in frequency, and gives the occupied bandwidth."""

    @property
    def total(self) -> float:
        """The resource units in a frame."""
        return float(self.subchannels * self.subcarriers * self.slots)

    @property
    def subband_size(self) -> Floats:
        """The resource units in each subband."""
        edges = [*range(0, self.subchannels, self.subband_subchannels or self.subchannels), self.subchannels]
        return np.diff(edges) * float(self.subcarriers * self.slots)

    @property
    def subbands(self) -> int:
        """The number of subbands."""
        return math.ceil(self.subchannels / (self.subband_subchannels or self.subchannels))

    @property
    def subband_centre_hz(self) -> Floats:
        """The middle of each subband, from the lower edge of the band."""
        width_hz = self.subband_size / self.slots * 1e3 * self.subcarrier_spacing_khz
        return np.asarray(width_hz.cumsum() - width_hz / 2)
