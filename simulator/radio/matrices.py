"""Channels of complex matrices: their interface, the built-in model, and the replay of a user's own.

They know nothing of precoders, ranks or receivers, so they would serve multi-user MIMO as they are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from allocators.backend import Floats, Integers
from simulator.common.records import Merge, Powers
from simulator.common.streams import Purpose, generator
from simulator.radio.base import by_subband, snr_at_unit_gain
from simulator.radio.multipath import Gains, Singles, Sinusoids, slots_per_knot
from simulator.radio.network import NetworkGeometry
from simulator.radio.rayleigh import sample_frequencies_hz
from simulator.radio.receiver import Matrices
from simulator.radio.replay import ArrayReplay, merge_to_subbands
from simulator.radio.rice import Incidence, draw_incidence, network_incidences, shared_by_site
from simulator.radio.single_cell import CellGeometry
from simulator.settings.antennas import correlation_matrix
from simulator.settings.inputs import ChannelArray
from simulator.settings.profiles import PROFILES
from simulator.settings.radio import CORRELATIONS
from simulator.settings.scenario import Scenario

# More at once takes fewer calls, and more memory. These count complex numbers: the taps of all UEs, and the matrices
# of a part of them, which should stay in the CPU's cache.
MOST_TAPS_AT_ONCE, MOST_GAINS_AT_ONCE, MOST_KNOTS_AT_ONCE = 2**22, 2**18, 32
# The noise is at most 100 dB below a UE's signal. No MCS could tell, and rounding errors, which lie 140 dB below it,
# would otherwise pass for further layers.
HIGHEST_SNR = 1e10


class MatrixChannel(ABC):
    """The channel matrices of all UEs in one run, at *knots* that lie `slots_per_knot` apart from slot 0 on."""

    facts: dict[str, Floats]
    """What stays the same for each UE during the run, such as `distance_m`."""
    slots_per_knot = 1
    knots_at_once: int
    """How many `next_knots` should be asked for at most."""

    @abstractmethod
    def next_knots(self, knots: int) -> Iterator[tuple[slice, Matrices]]:
        """The next knots, for one part of the UEs after another."""

    @abstractmethod
    def by_subband(self, sinr: Powers, merge: Merge) -> Powers:
        """Merge a last axis of frequencies into the subbands, or into one value on a flat channel."""

    def interference_load(self, ues: slice, activity: Singles | None) -> Singles | None:
        """That argument of `layer_sinr`, for an activity by (cells, subbands). None stands for full load."""
        return None


def _square_root(correlation: Powers) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def _steering_vectors(angle_rad: Floats, antennas: int) -> Gains:
    """The phases of a plane wave at a line of antennas half a wavelength apart, by (angles, antennas)."""
    return np.asarray(np.exp(1j * np.pi * np.outer(np.cos(angle_rad), np.arange(antennas))), np.complex64)


class MatrixFading:
    """The fading between the antennas of a cell and those of a UE, for several such links. Entries have the power 1.

        H(f, t) = sqrt(1 - s) C_rx^(1/2) X(f, t) C_tx^(1/2)
                  + sqrt(s) a_rx a_tx^T exp(i (phase + 2 pi f_Doppler t cos azimuth))

    Each entry of X fades on its own, as a link with one antenna does. The correlations C make this the Kronecker model
    of TS 38.101-4, Annex B.2.3. The direct path has the steady share s of the power, and rank 1. Its vectors a are
    those of lines of antennas, and the UE's line points in its direction of travel. Without fading, s is 1.

    Args:
        scenario: all settings.
        ports: the transmit antennas.
        knot_slots: the slots between two knots.
        rng: the generator to draw from.
        incidence: how the paths of each link arrive.
        azimuth_rad: of each link's direct path at the UE, from its direction of travel.
    """

    def __init__(
        self,
        scenario: Scenario,
        ports: int,
        knot_slots: int,
        rng: np.random.Generator,
        incidence: Incidence,
        azimuth_rad: Floats,
    ) -> None:
        channel, links, self._rng = scenario.channel, len(azimuth_rad), rng
        self.shape = (links, channel.receive_antennas, ports)
        at_site, at_ue = CORRELATIONS[channel.antenna_correlation] if channel.fading != "none" else (0, 0)
        self.receive_correlation = correlation_matrix(at_ue, channel.receive_antennas)
        correlation = np.kron(self.receive_correlation, correlation_matrix(at_site, ports))
        self._coloring = _square_root(correlation).astype(np.float32) if at_site or at_ue else None

        # Subbands that fade independently are the taps of further links.
        self._copies = scenario.frame.subbands if channel.is_selective and not channel.has_multipath else 1
        power, response = np.ones(1), np.eye(self._copies, dtype=complex)
        if channel.has_multipath:
            profile, frequency_hz = (
                PROFILES[channel.delay_profile],
                sample_frequencies_hz(scenario.frame, channel.samples),
            )
            power = profile.power()
            response = np.exp(-2j * np.pi * np.outer(profile.delay_s(channel.delay_spread_ns), frequency_hz))
        self._scattered_taps, self._sinusoids, amplitude = len(response), None, np.sqrt(power / 2)
        cycles_per_knot = (channel.largest_doppler_hz or 0) * scenario.frame.duration_s * knot_slots
        if channel.largest_doppler_hz is not None and channel.fading != "none":
            each_link = len(correlation) * self._copies
            scattered = incidence._replace(steady=None).rearranged(lambda values: values.repeat(each_link))
            self._sinusoids = Sinusoids(links * each_link, power, cycles_per_knot, rng, scattered)
            amplitude = self._sinusoids.amplitude
        response *= amplitude[:, None]

        self._steady = np.ones(links) if channel.fading == "none" else incidence.steady
        if self._steady is not None:  # the direct path is one more tap, without delay
            response = np.vstack([response, np.ones(response.shape[1])])
            departure = _steering_vectors(np.pi * rng.random(links), ports)
            self._direct = _steering_vectors(azimuth_rad, channel.receive_antennas)[..., None] * departure[:, None]
            self._first_cycles, self._cycles_per_knot = rng.random(links), cycles_per_knot * np.cos(azimuth_rad)
        self.response = response.astype(np.complex64)
        """By (taps, frequencies): H = taps @ response."""
        self._next_knot = 0

    def _next_scattered_taps(self, knots: int) -> Gains:
        """The taps of X, by (knots, links, receive x transmit, taps). The direct path's, if any, is still 0."""
        links, receive, ports = self.shape
        taps = np.zeros((knots, links, receive * ports, len(self.response)), np.complex64)
        scattered = taps[..., : self._scattered_taps]
        if self._sinusoids is None:
            scattered[:] = self._rng.standard_normal((*scattered.shape, 2), np.float32).view(np.complex64)[..., 0]
        elif self._copies == 1:
            self._sinusoids.fill_taps(taps.reshape(knots, -1, len(self.response)))
        else:
            of_copies = np.empty((knots, scattered[0].size, 1), np.complex64)
            self._sinusoids.fill_taps(of_copies)
            scattered[:] = of_copies.reshape(scattered.shape)
        return taps

    def next_taps(self, knots: int, mean_power: Floats) -> Gains:
        """By (knots, links, receive, transmit, taps), for an entry's mean power by (links) or (knots, links)."""
        taps, steady = self._next_scattered_taps(knots), 0 if self._steady is None else self._steady
        floats = taps.view(np.float32)
        if self._coloring is not None:
            floats = self._coloring @ floats
        amplitude = np.sqrt(mean_power)
        floats *= (amplitude * np.sqrt(1 - steady)).astype(np.float32)[..., None, None]
        taps = floats.view(np.complex64).reshape(knots, *self.shape, -1)
        if self._steady is not None:
            cycles = self._first_cycles + (self._next_knot + np.arange(knots))[:, None] * self._cycles_per_knot
            direct = amplitude * np.sqrt(steady) * np.exp(2j * np.pi * cycles)
            taps[..., -1] = direct[..., None, None] * self._direct
        self._next_knot += knots
        return taps


class ModelledMatrices(MatrixChannel):
    """The built-in channel of a cell or a network: path loss and shadowing times `MatrixFading`.

    A faded interferer sends on as many layers as a UE can have, with even power and without beamforming. This is our
    own model. It keeps the channel independent of the neighbours' schedulers, which the bounds need. The sectors of a
    site share the Rice factor and the angle of arrival of the direct path.
    """

    def __init__(self, scenario: Scenario, run: int) -> None:
        channel, self._layers, self._samples = scenario.channel, scenario.layers, scenario.channel.samples
        doppler_hz = 0 if channel.fading == "none" else channel.largest_doppler_hz
        if doppler_hz is not None and channel.redraw == "run" and not scenario.network.is_coupled:
            self.slots_per_knot = slots_per_knot(doppler_hz * scenario.frame.duration_s)
        self._geometry: CellGeometry | NetworkGeometry
        if scenario.network.is_on:
            self._geometry = network = NetworkGeometry(scenario, run)
            scale = HIGHEST_SNR / np.maximum(network.strong[0], HIGHEST_SNR)
            self._strong, self._weak = scale * network.strong, (scale * network.weak).astype(np.float32)
            streams, site = network.streams, network.site
            incidences = network_incidences(channel, streams, network.los, site)
        else:
            self._geometry = cell = CellGeometry(scenario, run)
            streams, site = [generator(scenario.seed, run, Purpose.FADING)], np.zeros((1, scenario.users), int)
            incidences = [draw_incidence(channel, scenario.users, streams[0], cell.los)]
        self.facts, self._ues = self._geometry.facts, int(site.shape[1])
        self._fadings = self._make_fadings(scenario, streams, incidences, site)
        self._response = self._fadings[0].response
        if scenario.network.is_coupled and self._response.shape[1] == 1:  # the activity differs between subbands
            self._response = self._response.repeat(scenario.frame.subbands, axis=1)
        taps, frequencies = self._response.shape
        entries = sum(math.prod(fading.shape[1:]) for fading in self._fadings)
        self._gains_per_ue = entries * frequencies
        most_knots = min(MOST_TAPS_AT_ONCE // (self._ues * entries * taps), MOST_GAINS_AT_ONCE // self._gains_per_ue)
        self.knots_at_once = min(max(most_knots, 1), MOST_KNOTS_AT_ONCE)

    def _make_fadings(
        self, scenario: Scenario, streams: list[np.random.Generator], incidences: list[Incidence], site: Integers
    ) -> list[MatrixFading]:
        """One for each faded link: the signal's, and then the interferers'. `site` is by (faded links, UEs)."""
        drawn_rad = [incidences[link].direct_angles_rad(rng.random(self._ues)) for link, rng in enumerate(streams)]
        fadings = []
        for link, azimuth_rad in enumerate(shared_by_site(drawn_rad, site)):
            ports = self._layers if link else scenario.channel.transmit_antennas
            fading = MatrixFading(scenario, ports, self.slots_per_knot, streams[link], incidences[link], azimuth_rad)
            fadings.append(fading)
        return fadings

    def _next_mean_powers(self, knots: int) -> list[Floats]:
        """Of an entry of each faded link's matrix. An interferer divides its power among its layers."""
        if isinstance(self._geometry, CellGeometry):
            return [np.minimum(self._geometry.next_mean_snr(knots)[..., 0], HIGHEST_SNR)]
        return [self._strong[0], *self._strong[1:] / self._layers]

    def _fill_gains(self, taps: Gains, out: Gains) -> None:
        """Both are by (knots, UEs, receive, transmit, ...). One long product for each knot is the fastest."""
        in_rows = out.reshape(len(out), -1, out.shape[-1])
        np.matmul(taps.reshape(len(taps), -1, taps.shape[-1]), self._response, out=in_rows)

    def next_knots(self, knots: int) -> Iterator[tuple[slice, Matrices]]:
        links = zip(self._fadings, self._next_mean_powers(knots), strict=True)
        signal_taps, *interferer_taps = (fading.next_taps(knots, mean_power) for fading, mean_power in links)
        _, receive, transmit = self._fadings[0].shape
        at_once, frequencies = max(1, MOST_GAINS_AT_ONCE // (knots * self._gains_per_ue)), self._response.shape[1]
        for first in range(0, self._ues, at_once):
            ues = slice(first, min(first + at_once, self._ues))
            shape = (knots, ues.stop - first, receive)
            signal = np.empty((*shape, transmit, frequencies), np.complex64)
            interferers = np.empty((len(interferer_taps), *shape, self._layers, frequencies), np.complex64)
            for taps, out in zip([signal_taps, *interferer_taps], [signal, *interferers], strict=True):
                self._fill_gains(taps[:, ues], out)
            yield ues, Matrices(signal, interferers, self._fadings[0].receive_correlation)

    def by_subband(self, sinr: Powers, merge: Merge) -> Powers:
        return by_subband(sinr, self._samples, merge)

    def interference_load(self, ues: slice, activity: Singles | None) -> Singles | None:
        if isinstance(self._geometry, CellGeometry):
            return None
        weak, cell = self._weak[:, ues], self._geometry.cell[:, ues]
        if activity is None:
            load = np.ones((*cell.T.shape, self._response.shape[1]), np.float32)
            load[:, 0] = weak.sum(axis=0)[:, None]
            return load
        load = activity[cell.T]
        load[:, 0] = weak.T @ activity
        return np.tile(load, self._samples)


class ReplayedMatrices(MatrixChannel):
    """A user's own matrices. They are amplitude gains g, so an entry's SNR is |g|^2 x transmit power / noise."""

    def __init__(self, scenario: Scenario, array: ChannelArray, run: int) -> None:
        self.facts, self._frame = {}, scenario.frame
        self._trace, self._amplitude = ArrayReplay(scenario, array, run), snr_at_unit_gain(scenario) ** 0.5
        self.knots_at_once = int(np.clip(MOST_GAINS_AT_ONCE // np.prod(self._trace.shape), 1, MOST_KNOTS_AT_ONCE))

    def next_knots(self, knots: int) -> Iterator[tuple[slice, Matrices]]:
        gains = np.moveaxis(self._trace.next_slots(knots), 2, -1)
        _, ues, receive, _, frequencies = gains.shape
        peak = np.abs(gains).max(axis=(2, 3, 4), keepdims=True).astype(float)
        amplitude = self._amplitude / np.maximum(self._amplitude * peak / HIGHEST_SNR**0.5, 1)
        signal = np.multiply(gains, amplitude, out=np.empty(gains.shape, np.complex64))
        no_interferers = np.empty((0, knots, ues, receive, 1, frequencies), np.complex64)
        yield slice(0, ues), Matrices(signal, no_interferers, np.eye(receive))

    def by_subband(self, sinr: Powers, merge: Merge) -> Powers:
        return merge_to_subbands(sinr, self._frame, merge)
