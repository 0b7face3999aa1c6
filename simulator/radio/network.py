"""The radio of a network, whose cells interfere: SINR = signal / (noise + sum over neighbours of activity x power).

A neighbour's *activity* on a subband is the share of it that the neighbour sends on: 1 at full
load. A UE's strongest interferers fade like its signal, and the others count with their mean power.
"""

from typing import NamedTuple

import numpy as np

from allocators.backend import Integers, kernel
from simulator.common.records import Merge, Powers, to_db
from simulator.common.streams import Purpose, generator
from simulator.radio.base import Radio, by_subband, snr_at_unit_gain
from simulator.radio.drop import drop_users
from simulator.radio.fading import network_fadings
from simulator.radio.multipath import Singles
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario


class MeanPowers(NamedTuple):
    """Mean received powers over the noise."""

    strong: Singles
    """(faded links, users): the signal, then the strongest interferers."""
    strong_cell: Integers
    weak: Singles
    """(cells, users): the other interferers, with 0 for the strong links."""


@kernel
def _weak_interference(weak: Singles, activity: Singles, out: Singles) -> None:
    """Noise plus the interference that does not fade, by (subbands, users)."""
    out.fill(1)
    for subband in range(len(out)):
        for cell in range(len(weak)):
            share = activity[cell, subband]
            if share > 0:
                for user in range(out.shape[1]):
                    out[subband, user] += share * weak[cell, user]


@kernel
def _sinr(links: MeanPowers, fading: Singles, slot: int, activity: Singles, floor: Singles, out: Singles) -> None:
    """`fading` is (faded links, slots, samples x subbands, users), and `out` one slot of one link of that.

    No `activity` is full load.
    """
    strong, strong_cell = links.strong, links.strong_cell
    subbands, users = floor.shape
    for sample in range(len(out)):
        subband, row = sample % subbands, out[sample]
        for user in range(users):
            row[user] = floor[subband, user]
        for link in range(1, len(fading)):
            if len(activity):
                for user in range(users):
                    share = activity[np.uint64(strong_cell[link, user]), subband]
                    row[user] += share * strong[link, user] * fading[link, slot, sample, user]
            else:
                for user in range(users):
                    row[user] += strong[link, user] * fading[link, slot, sample, user]
        for user in range(users):
            row[user] = strong[0, user] * fading[0, slot, sample, user] / row[user]


class NetworkGeometry:
    """The large-scale state of one run of a network: each UE's mean received powers over the noise, linear.

    A UE's *faded links* are its signal, and then its strongest interferers. The other interferers are *weak*.
    """

    def __init__(self, scenario: Scenario, run: int) -> None:
        drop, cells = drop_users(scenario, run), scenario.cells
        snr = np.minimum(drop.gain * snr_at_unit_gain(scenario), 1e30)
        faded_links = 1 + min(scenario.network.faded_interferers, cells - 1) * (scenario.channel.fading != "none")
        by_strength = np.argsort(-drop.gain, axis=1, kind="stable")
        in_order = np.take_along_axis(snr, by_strength, axis=1)
        signal, interference = in_order[:, 0], in_order[:, 1:].sum(axis=1)
        self.facts = {
            "cell": np.repeat(np.arange(cells, dtype=float), scenario.users),
            "x_m": drop.position_m.real,
            "y_m": drop.position_m.imag,
            "distance_m": drop.distance_m,
            "coupling_gain_db": to_db(drop.gain.max(axis=1)),
            "geometry_sinr_db": to_db(signal / (1 + interference)),
            "geometry_sir_db": to_db(signal) - to_db(interference),
        }
        np.put_along_axis(snr, by_strength[:, :faded_links], 0, axis=1)
        self.weak = snr.T.astype(np.float32, order="C")
        """By (cells, UEs), with 0 for the faded links."""
        self.strong = in_order[:, :faded_links].T
        """By (faded links, UEs), as are the cell, the site and the line of sight of each."""
        self.cell = by_strength[:, :faded_links].T.copy()
        self.site = self.cell // scenario.network.sectors
        self.los = drop.los[np.arange(len(snr)), self.site]
        self.streams = [generator(scenario.seed, run, Purpose.FADING, link) for link in range(faded_links)]
        """The generator of each faded link."""


class NetworkRadio(Radio):
    """The SINR of the UEs of one drop, at full load or for the activities of a slot."""

    def __init__(self, scenario: Scenario, inputs: Inputs, run: int, merge: Merge | None = None) -> None:
        geometry = NetworkGeometry(scenario, run)
        self.facts, (cells, users) = geometry.facts, geometry.weak.shape
        self._fadings, factors = network_fadings(scenario, inputs, geometry.streams, geometry.los, geometry.site)
        strong = (factors * geometry.strong).astype(np.float32, order="C")
        self._links = MeanPowers(strong, geometry.cell, geometry.weak)
        subbands, self._merge = scenario.frame.subbands, merge
        self._full_load = np.ones((cells, subbands), np.float32)
        self._noise_and_weak = np.empty((subbands, users), np.float32)
        self._samples = np.empty((scenario.channel.samples * subbands, users), np.float32)

    def next_fading(self, slots: int) -> Singles:
        """By (faded links, slots, samples x subbands, users)."""
        out = np.empty((len(self._fadings), slots, *self._samples.shape), np.float32)
        for link, fading in enumerate(self._fadings):
            out[link] = fading.next_power(slots).transpose(0, 2, 1)
        return out

    def _slot_sinr(self, fading: Singles, slot: int, activity: Singles) -> Powers:
        """By (users, subbands), over the weak interference as it was last worked out."""
        _sinr(self._links, fading, slot, activity, self._noise_and_weak, self._samples)
        return by_subband(self._samples.T, len(self._samples) // len(self._noise_and_weak), self._merge)

    def fill_sinr(self, fading: Singles, slot: int, activity: Singles, out: Singles) -> None:
        """One slot's SINR by (users, subbands), for an activity by (cells, subbands)."""
        _weak_interference(self._links.weak, activity, self._noise_and_weak)
        out[:] = self._slot_sinr(fading, slot, activity)

    def next_sinr(self, slots: int) -> Powers:
        fading, out = self.next_fading(slots), np.empty((slots, *self._noise_and_weak.T.shape), np.float32)
        _weak_interference(self._links.weak, self._full_load, self._noise_and_weak)
        for slot in range(slots):
            out[slot] = self._slot_sinr(fading, slot, self._full_load[:0])
        return out
