"""The prices behind the floor on late packets. docs/bounds.md proves that any prices give a bound.

Each packet has a price from 0 to 1, and bids for each subband of each frame in its window: its price
times the fraction of it that the subband would carry. Good prices are those at which a packet wins
just what it needs. To find them, near winners share a subband, less and less from step to step.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, Integers, allocating_kernel, reduction

Singles = NDArray[np.float32]
SHARPNESSES = np.geomspace(3, 300, 100)  # one for each step
MOMENTUM = 0.9
CHEAPEST = 1e-4  # the lowest price of the largest packet; in effect, 0
ALL_FIT = 0.9998  # if this share of the packets can be on time, there is no floor worth finding
NO_BID = np.float32(-1e3)  # as a logarithm


class Bidders(NamedTuple):
    """Each entry is some packets of one user, of one size and with one window."""

    user: Integers
    first_frame: Integers
    end_frame: Integers
    packets: Floats
    size_bits: Floats


@reduction
def _weight(log_behind: np.float32, sharpness: np.float32) -> np.float32:
    """Nearly exp(sharpness x log_behind), but far cheaper: 1 for the best bid, and 0 for one that is far behind."""
    weight = max(np.float32(1) + sharpness * log_behind * np.float32(1 / 8), np.float32(0))
    weight *= weight
    weight *= weight
    return weight * weight


@reduction
def _sum_over_window(bits: Singles, top: Singles, log_bid: np.float32, sharpness: np.float32) -> np.float32:
    total = np.float32(0)
    for frame in range(len(bits)):
        total += bits[frame] * _weight(log_bid - top[frame], sharpness)
    return total


@allocating_kernel
def _won_bits(bidders: Bidders, log_bid: Singles, bits: Singles, log_bits: Singles, sharpness: np.float32) -> Floats:
    """What one packet of each entry wins. `bits` is by (users, subbands, frames), and a bid is a price per bit."""
    users, subbands, frames = bits.shape
    # For each user and frame: its highest bid, the weight of all its packets, and what a weight of 1 wins.
    top = np.full((users, frames), NO_BID)
    crowd, won = np.zeros((users, frames), np.float32), np.zeros((users, frames), np.float32)
    for entry in range(len(log_bid)):
        own_top = top[bidders.user[entry], bidders.first_frame[entry] : bidders.end_frame[entry]]
        for frame in range(len(own_top)):
            own_top[frame] = max(own_top[frame], log_bid[entry])
    for entry in range(len(log_bid)):
        user, window = bidders.user[entry], slice(bidders.first_frame[entry], bidders.end_frame[entry])
        own_top, own_crowd, packets = top[user, window], crowd[user, window], np.float32(bidders.packets[entry])
        for frame in range(len(own_top)):
            own_crowd[frame] += packets * _weight(log_bid[entry] - own_top[frame], sharpness)

    weight = np.empty((users, frames), np.float32)
    best, all_weights = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for subband in range(subbands):
        best.fill(NO_BID / 2)
        all_weights.fill(1e-20)
        for user in range(users):
            for frame in range(frames):
                best[frame] = max(best[frame], top[user, frame] + log_bits[user, subband, frame])
        for user in range(users):
            for frame in range(frames):
                log_behind = top[user, frame] + log_bits[user, subband, frame] - best[frame]
                weight[user, frame] = _weight(log_behind, sharpness)
                all_weights[frame] += weight[user, frame] * crowd[user, frame]
        for user in range(users):
            for frame in range(frames):
                won[user, frame] += bits[user, subband, frame] * weight[user, frame] / all_weights[frame]

    out = np.empty(len(log_bid))
    for entry in range(len(log_bid)):
        user, window = bidders.user[entry], slice(bidders.first_frame[entry], bidders.end_frame[entry])
        out[entry] = _sum_over_window(won[user, window], top[user, window], log_bid[entry], sharpness)
    return out


def find_prices(bidders: Bidders, bits: Floats, settled: Floats) -> Floats:
    """A price for each entry. The first entries keep the prices `settled`. `bits` is by (users, subbands, frames).

    A packet that wins too little raises its price, and one that wins too much lowers it, with Nesterov's momentum.
    """
    singles, is_open = bits.astype(np.float32, order="C"), np.arange(len(bidders.user)) >= len(settled)
    log_bits, log_size = np.log(singles + np.float32(1e-30)), np.log(bidders.size_bits)
    lowest, highest = np.log(CHEAPEST) + log_size - log_size.max(), np.zeros(len(log_size))
    lowest[~is_open] = highest[~is_open] = np.log(settled + 1e-100)
    log_price, speed, open_packets = highest.copy(), np.zeros(len(log_size)), bidders.packets * is_open
    for sharpness in SHARPNESSES:
        log_bid = np.clip(log_price + MOMENTUM * speed, lowest, highest) - log_size
        won_bits = _won_bits(bidders, log_bid.astype(np.float32), singles, log_bits, np.float32(sharpness))
        won_share = won_bits / bidders.size_bits
        if (open_packets * np.minimum(won_share, 1)).sum() >= ALL_FIT * open_packets.sum():
            return np.append(settled, np.zeros(is_open.sum()))
        push = np.clip(-np.log(won_share + 1e-30), -2, 2) / sharpness
        moved = np.clip(log_price + MOMENTUM * speed + push, lowest, highest)
        log_price, speed = moved, moved - log_price
    return np.append(settled, np.exp(log_price[is_open]))


@allocating_kernel
def _highest_bids(bidders: Bidders, price: Floats, users: int, frames: int) -> Floats:
    bids = np.zeros((users, frames))
    for entry in range(len(price)):
        user, bid = bidders.user[entry], price[entry] / bidders.size_bits[entry]
        for frame in range(bidders.first_frame[entry], min(bidders.end_frame[entry], frames)):
            bids[user, frame] = max(bids[user, frame], bid)
    return bids


def revenue(bidders: Bidders, price: Floats, bits: Floats) -> float:
    """The sum of the winning bids over the frames of `bits`, with nothing shared or approximated."""
    bids = _highest_bids(bidders, price, bits.shape[0], bits.shape[2])
    return float((bids[:, None] * bits).max(axis=0).sum())
