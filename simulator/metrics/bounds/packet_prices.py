"""The multipliers, or prices, of the floor on late packets. Any prices from 0 to 1 give a bound (see `floor`).

A packet's *metric* on a subband of a frame before its deadline is its price times the fraction of it that the subband
would carry. Good prices are those at which each packet is given just what it needs. There are too many for Newton's
method, so they are found by subgradient steps with Nesterov's momentum. Packets share a subband in proportion to
metric ^ sharpness, which smooths the maximum, and the sharpness rises from step to step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers, kernel, reduction

Singles = NDArray[np.float32]
# More steps tighten the floor and take longer. With these, it is within 0.005 of the linear program on short runs.
SHARPNESSES = np.geomspace(3, 300, 100)  # one for each step
MOMENTUM = 0.9  # the customary value
CHEAPEST = 1e-4  # the lowest price of the largest packet; in effect, 0
ALL_FIT = 0.9998  # if this share of the packets can be on time, there is no floor worth finding
NO_PACKET = np.float32(-1e3)  # the logarithm of the price in a frame without a packet


class PacketWindows(NamedTuple):
    """Packets with their deadlines, by (entries,). An entry is some packets of one user, size and window of frames."""

    user: Integers
    first_frame: Integers
    end_frame: Integers
    packets: Floats
    size_bits: Floats


@reduction
def _weight(log_behind: np.float32, sharpness: np.float32) -> np.float32:
    """Nearly exp(sharpness x log_behind), but far cheaper: 1 for the best metric, and 0 for one far behind."""
    weight = max(np.float32(1) + sharpness * log_behind * np.float32(1 / 8), np.float32(0))
    weight *= weight
    weight *= weight
    return weight * weight


@reduction
def _sum_over_window(bits: Singles, top: Singles, log_bit_price: np.float32, sharpness: np.float32) -> np.float32:
    total = np.float32(0)
    for frame in range(len(bits)):
        total += bits[frame] * _weight(log_bit_price - top[frame], sharpness)
    return total


@reduction
def _fill(values: Singles, value: np.float32) -> None:
    """Numba's own `fill` takes longer to compile."""
    for i in range(len(values)):
        values[i] = value


@kernel
def _share_out(
    user_of: Integers,
    first_frame: Integers,
    end_frame: Integers,
    packets: Floats,
    log_bit_price: Singles,
    bits: Singles,
    log_bits: Singles,
    sharpness: np.float32,
    scratch: Singles,
    out: Floats,
) -> None:
    """Share the resources out, and put into `out` the bits that one packet of each entry is given.

    The first four arguments are those of `PacketWindows`. `bits` is what each resource carries, by (users,
    subbands, frames), and `scratch` has shape (5, users + 1, frames).
    """
    users, subbands, frames = bits.shape
    # For each user and frame: its highest price per bit, the weight of its packets, and what a weight of 1 gets.
    top, weight_sum, received, weight = scratch[0], scratch[1], scratch[2], scratch[3]
    best, all_weights = scratch[4, 0], scratch[4, 1]
    for user in range(users):
        _fill(top[user], NO_PACKET)
        _fill(weight_sum[user], np.float32(0))
        _fill(received[user], np.float32(0))
    for entry in range(len(out)):
        own_top = top[user_of[entry], first_frame[entry] : end_frame[entry]]
        for frame in range(len(own_top)):
            own_top[frame] = max(own_top[frame], log_bit_price[entry])
    for entry in range(len(out)):
        user, window = user_of[entry], slice(first_frame[entry], end_frame[entry])
        own_top, own_sum, count = top[user, window], weight_sum[user, window], np.float32(packets[entry])
        for frame in range(len(own_top)):
            own_sum[frame] += count * _weight(log_bit_price[entry] - own_top[frame], sharpness)

    for subband in range(subbands):
        _fill(best, np.float32(NO_PACKET / 2))
        _fill(all_weights, np.float32(1e-20))
        for user in range(users):
            for frame in range(frames):
                best[frame] = max(best[frame], top[user, frame] + log_bits[user, subband, frame])
        for user in range(users):
            for frame in range(frames):
                log_behind = top[user, frame] + log_bits[user, subband, frame] - best[frame]
                weight[user, frame] = _weight(log_behind, sharpness)
                all_weights[frame] += weight[user, frame] * weight_sum[user, frame]
        for user in range(users):
            for frame in range(frames):
                received[user, frame] += bits[user, subband, frame] * weight[user, frame] / all_weights[frame]

    for entry in range(len(out)):
        user, window = user_of[entry], slice(first_frame[entry], end_frame[entry])
        out[entry] = _sum_over_window(received[user, window], top[user, window], log_bit_price[entry], sharpness)


def find_prices(windows: PacketWindows, bits: Floats, settled: Floats) -> Floats:
    """A price for each entry. The first entries keep the prices `settled`. `bits` is by (users, subbands, frames).

    A packet that is given too little raises its price, and one that is given too much lowers it.
    """
    singles, is_open = bits.astype(np.float32, order="C"), np.arange(len(windows.user)) >= len(settled)
    log_bits, log_size = np.log(singles + np.float32(1e-30)), np.log(windows.size_bits)
    lowest, highest = np.log(CHEAPEST) + log_size - log_size.max(), np.zeros(len(log_size))
    lowest[~is_open] = highest[~is_open] = np.log(settled + 1e-100)
    log_price, speed, open_packets = highest.copy(), np.zeros(len(log_size)), windows.packets * is_open
    scratch, received_bits = np.empty((5, len(bits) + 1, bits.shape[2]), np.float32), np.empty(len(log_size))
    for sharpness in SHARPNESSES:
        log_bit_price = np.clip(log_price + MOMENTUM * speed, lowest, highest) - log_size
        arrays = log_bit_price.astype(np.float32), singles, log_bits
        _share_out(*windows[:4], *arrays, np.float32(sharpness), scratch, received_bits)
        received_share = received_bits / windows.size_bits
        if (open_packets * np.minimum(received_share, 1)).sum() >= ALL_FIT * open_packets.sum():
            return np.append(settled, np.zeros(is_open.sum()))
        push = np.clip(-np.log(received_share + 1e-30), -2, 2) / sharpness
        moved = np.clip(log_price + MOMENTUM * speed + push, lowest, highest)
        log_price, speed = moved, moved - log_price
    return np.append(settled, np.exp(log_price[is_open]))


@kernel
def _raise_to_bit_prices(windows: PacketWindows, price: Floats, highest: Floats) -> None:
    """Raise `highest`, by (users, frames), to the price per bit of each packet in the frames of its window."""
    for entry in range(len(price)):
        user, bit_price = windows.user[entry], price[entry] / windows.size_bits[entry]
        for frame in range(windows.first_frame[entry], min(windows.end_frame[entry], highest.shape[1])):
            highest[user, frame] = max(highest[user, frame], bit_price)


def resource_term(windows: PacketWindows, price: Floats, bits: Floats) -> float:
    """The sum of the largest metric of each resource of `bits`, with nothing smoothed or approximated."""
    highest = np.zeros((bits.shape[0], bits.shape[2]))
    _raise_to_bit_prices(windows, price, highest)
    return float((highest[:, None] * bits).max(axis=0).sum())
