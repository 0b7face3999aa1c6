"""What the antennas and the receiver of a scenario amount to: its spatial layers, and whether it needs matrices."""

from collections.abc import Iterator

import numpy as np

from allocators.backend import Floats
from simulator.settings.link import MOST_LAYERS, LinkSettings
from simulator.settings.radio import CORRELATIONS, ChannelSettings, Network
from simulator.settings.sections import SettingError, is_own

MOST_CORRELATED_ANTENNAS = 4  # the standard's correlations, and a model without angles, hold only for small arrays
MOST_FADED_ENTRIES = 500_000  # with Doppler, each takes about 3 kB


def correlation_matrix(outermost: float, antennas: int) -> Floats:
    """The correlation a^(((i - j) / (n - 1))^2) of the antennas i and j of n, from TS 38.101-4, Annex B.2.3.1."""
    index = np.arange(antennas)
    return np.asarray(outermost ** (((index[:, None] - index) / max(antennas - 1, 1)) ** 2))


def most_layers(channel: ChannelSettings, link: LinkSettings) -> int:
    """The highest rank: what the antennas and `link.max_layers` allow. A trace of SINR has one layer."""
    if channel.sinr_trace:
        return 1
    return min(channel.transmit_antennas, channel.receive_antennas, link.max_layers or MOST_LAYERS)


def has_matrices(channel: ChannelSettings, network: Network, link: LinkSettings) -> bool:
    """Whether the channel is matrices. Powers are enough for one transmit antenna and maximum ratio combining."""
    if channel.is_replayed:
        return bool(channel.matrix_trace)
    rejects_interference = link.receiver == "mmse-irc" and network.cells > 1
    is_correlated = any(CORRELATIONS[channel.antenna_correlation])
    needs_phases = channel.receive_antennas > 1 and channel.fading != "none" and (rejects_interference or is_correlated)
    return channel.transmit_antennas > 1 or needs_phases


def check_matrix_model(
    channel: ChannelSettings, network: Network, link: LinkSettings, users: int, subbands: int
) -> None:
    """Raise SettingError if the built-in model of the matrices cannot serve. `users` counts those of all cells."""
    transmit, receive = channel.transmit_antennas, channel.receive_antennas
    advice = "a larger array needs a channel with angles, which channel.matrix_trace replays"
    if transmit > MOST_CORRELATED_ANTENNAS:
        raise SettingError("channel.transmit_antennas", f"the built-in channel has up to 4, not {transmit}; {advice}")
    if receive > MOST_CORRELATED_ANTENNAS and channel.antenna_correlation != "low":
        raise SettingError("channel.antenna_correlation", f"is defined for up to 4 antennas, not {receive}; {advice}")
    if is_own(channel.fading):
        needs = "several transmit antennas, antenna_correlation and mmse-irc need complex gains"
        raise SettingError("channel.fading", f"your own model gives powers, but {needs}; use channel.matrix_trace")
    interferers = min(network.faded_interferers, network.cells - 1)
    entries = users * receive * (transmit + interferers * most_layers(channel, link))
    entries *= subbands if channel.delay_profile == "independent" else 1
    if entries > MOST_FADED_ENTRIES:
        limit = f"the limit is {MOST_FADED_ENTRIES:,}; lower `users` or network.faded_interferers"
        raise SettingError("users", f"the channel matrices of {users:,} UEs have {entries:,} entries, but {limit}")


def antenna_warnings(channel: ChannelSettings, network: Network, link: LinkSettings) -> Iterator[str]:
    """A sentence for each key of MIMO that cannot do what its name leads one to expect."""
    layers, antennas = most_layers(channel, link), f"{channel.transmit_antennas}x{channel.receive_antennas}"
    if channel.sinr_trace:
        return
    if layers < (link.max_layers or 1):
        yield (
            f"link.max_layers is {link.max_layers}, but {antennas} antennas carry at most {layers}. Raise "
            "channel.transmit_antennas and channel.receive_antennas."
        )
    if channel.fading == "none" and not channel.matrix_trace and layers > 1:
        yield (
            f"Without fading the channel is one direct path, which has rank 1, so {antennas} antennas carry one layer. "
            "For several on a constant channel, set channel.fading to rayleigh and channel.speed_kmh to 0."
        )
    if (
        link.receiver == "mmse-irc"
        and network.cells > 1
        and (channel.fading == "none" or not network.faded_interferers)
    ):
        yield "mmse-irc rejects only interferers that fade, and there are none. See network.faded_interferers."
