"""Queues and metrics know a link only by its records, so a link that they have never seen works too."""

import numpy as np
import pytest
from cells import NEAR, play

from simulator.link import LINKS
from simulator.link.base import LinkModel
from simulator.link.ideal import ModeEncoder

FRAME_BITS = 33_750


class HalfAndLossy(LinkModel):
    """Odd frames offer half of their resource. Every fourth frame loses all that it sends."""

    encoder_kind = ModeEncoder

    def make_offer(self, frame, share):
        self.offer.usable[:] = self.offer.subband_quality[:] = 0.5 if frame % 2 else 1
        self.offer.efficiency[:] = 4.5 * self.offer.subband_quality

    def carry(self, frame, grid, queue_bits):
        delivery = self.delivery
        delivery.grid[:] = grid * self.offer.usable[:, None]
        delivery.sent_bits[:] = np.minimum(4.5 * delivery.resource, queue_bits)
        delivery.lost_bits[:] = delivery.sent_bits if frame % 4 == 0 else 0
        delivery.delivered_bits[:] = delivery.sent_bits - delivery.lost_bits
        delivery.lost_frame[:], delivery.unsettled_from[:] = frame, frame + 1


@pytest.fixture(autouse=True)
def in_place_of_the_ideal_link(monkeypatch):
    monkeypatch.setitem(LINKS, "ideal", HalfAndLossy)


def test_the_usable_resource_changes_from_frame_to_frame():
    found = play("rr", {"users": 2, "frames": 400, "channel": NEAR}).metrics
    assert found["resource_share"] == pytest.approx(0.75)
    assert found["throughput_mbps"] == pytest.approx((0 + 0.5 + 1 + 0.5) / 4 * FRAME_BITS / 5000)


def test_its_losses_reach_the_packets():
    one_in_each_frame = {"model": "constant", "packet_bytes": 625, "rate_mbps": 1}
    found = play("rr", {"users": 1, "frames": 400, "channel": NEAR, "traffic": one_in_each_frame}).metrics
    assert found["undelivered_rate"] == pytest.approx(0.25)
