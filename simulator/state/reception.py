"""One allocator's view of the drawn channel, frame by frame, with one layer or several."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from allocators.backend import Floats
from simulator.common.records import Powers
from simulator.link.base import ChannelView, Conditions, Ranks
from simulator.link.layers import MEASURED, TRANSMITTED, LayeredEncoder
from simulator.radio.network import NetworkRadio
from simulator.state.draws import Chunk, Draws
from simulator.state.precoding import PrecodedRadio


class Reception(ChannelView):
    """One allocator's view of the drawn channel, frame by frame, where no scheduler can change the SINR."""

    def move_to(self, chunk: Chunk, step: int) -> None:
        self._conditions: Conditions = chunk.conditions[step]
        self._chunk, self._step = chunk, step

    def before(self) -> Conditions:
        return self._conditions

    def sinr_before(self) -> Powers:
        sinr = self._conditions if self._chunk.sinr is None else self._chunk.sinr[self._step]
        return sinr.copy()

    def during(self, occupied: Floats) -> Conditions:
        return self._conditions


class CoupledReception(Reception):
    """The view of a channel whose interference comes from what the neighbouring cells send.

    Before a frame, only their activity in the last frame is known. Activity is the occupied share of a subband.
    """

    def __init__(self, draws: Draws) -> None:
        scenario = draws.scenario
        self._radios = cast(Sequence[NetworkRadio], draws.networks)
        self._encoder, self._subband_size = draws.encoder, scenario.frame.subband_size
        self._frame = scenario.frame
        runs, subbands = len(draws.runs), scenario.frame.subbands
        self._activity = np.zeros((runs, scenario.cells, subbands), np.float32)
        self._sinr = np.empty((runs, scenario.cells * scenario.users, subbands), np.float32)

    def move_to(self, chunk: Chunk, step: int) -> None:
        self._fading, self._step = chunk.fading, step
        self._share = float(self._frame.downlink_share(chunk.first + step))

    def before(self) -> Conditions:
        for radio, fading, activity, sinr in zip(self._radios, self._fading, self._activity, self._sinr, strict=True):
            radio.fill_sinr(fading, self._step, activity, sinr)
        return self._encoder.encode(self._sinr.reshape(-1, len(self._subband_size)))

    def sinr_before(self) -> Powers:
        return self._sinr.reshape(-1, len(self._subband_size)).copy()

    def _note_activity(self, occupied: Floats) -> None:
        rows = self._activity.reshape(-1, len(self._subband_size))
        # All cells follow one TDD pattern, so only the part of a frame that carries data counts.
        np.divide(np.einsum("ruk->rk", occupied), self._share * self._subband_size, out=rows)

    def during(self, occupied: Floats) -> Conditions:
        self._note_activity(occupied)
        return self.before()


class LayeredReception(Reception):
    """The view of a channel of matrices whose SINR no scheduler can change. It shows one layer at a time."""

    def __init__(self, encoder: LayeredEncoder) -> None:
        self._encode = encoder.of_one_layer.encode

    def drawn(self) -> Conditions:
        return self._conditions

    def before(self) -> Conditions:
        return self._encode(self._conditions["sinr"])

    def sinr_before(self) -> Powers:
        return np.array(self._conditions["sinr"])

    def rank(self) -> Ranks:
        return self._conditions["rank"][:, 0]

    def during(self, occupied: Floats) -> Conditions:
        return self.before()

    def during_by_rank(self, occupied: Floats) -> Conditions:
        return self._encode(self._conditions["by_rank"].transpose(2, 0, 1))


class CoupledLayeredReception(CoupledReception):
    """The view of a channel of matrices whose interference comes from what the neighbouring cells send."""

    def __init__(self, draws: Draws, encoder: LayeredEncoder) -> None:
        super().__init__(draws)
        self._precoded, self._layered_encoder = cast(Sequence[PrecodedRadio], draws.networks), encoder
        self._encode = encoder.of_one_layer.encode

    def _sinr_by_rank(self, kind: int) -> Powers:
        """The MEASURED or the TRANSMITTED SINR, by (lanes, ranks, subbands)."""
        runs = zip(self._precoded, self._fading, self._activity, strict=True)
        return np.concatenate([radio.sinr_with(slots[self._step], kind, activity) for radio, slots, activity in runs])

    def before(self) -> Conditions:
        self._rank, self._measured = self._layered_encoder.choose_ranks(self._sinr_by_rank(MEASURED))
        return self._encode(self._measured)

    def sinr_before(self) -> Powers:
        return self._measured.copy()

    def rank(self) -> Ranks:
        return self._rank

    def during(self, occupied: Floats) -> Conditions:
        return self.during_by_rank(occupied)[self._rank - 1, np.arange(len(self._rank))]

    def during_by_rank(self, occupied: Floats) -> Conditions:
        self._note_activity(occupied)
        return self._encode(self._sinr_by_rank(TRANSMITTED).swapaxes(0, 1))


def reception_for(draws: Draws) -> Reception:
    """A new view of the drawn channel, for one allocator."""
    if isinstance(draws.encoder, LayeredEncoder):
        return CoupledLayeredReception(draws, draws.encoder) if draws.networks else LayeredReception(draws.encoder)
    return CoupledReception(draws) if draws.networks else Reception()
