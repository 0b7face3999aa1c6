"""A link that delivers its envelope. A scheduler is replayed on it, to tell its own loss from the link's."""

import numpy as np

from simulator.link.base import Channel, Encoder
from simulator.link.ideal import IdealLink
from simulator.settings.scenario import Scenario


class EnvelopeLink(IdealLink):
    def __init__(
        self, scenario: Scenario, runs: range, encoder: Encoder, channel: Channel, block_size: float | None
    ) -> None:
        super().__init__(scenario, runs, encoder, channel, block_size)
        self._envelope, self._lowest = encoder.envelope, encoder.lowest
        self._top_efficiency = self._envelope.efficiency.max()

    def make_offer(self, frame: int, share: float) -> None:
        """A user in outage on every subband is offered nothing, or those out of reach would take their share."""
        self._share = share
        self.offer.usable.fill(share)
        conditions = self._channel.before()
        is_usable = (conditions >= self._lowest).any(axis=1, keepdims=True)
        efficiency = self._envelope.efficiency.take(self._envelope.levels(conditions))
        np.multiply(efficiency, share * is_usable, out=self._efficiency.reshape(conditions.shape))
        np.divide(self._efficiency, self._top_efficiency, out=self._quality)
        self._update_mean_quality()
