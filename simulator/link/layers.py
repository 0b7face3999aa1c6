"""Spatial layers on a link: one effective SINR for all layers, rank adaptation, and the envelope over the ranks.

Up to four layers share one codeword and one MCS (3GPP TS 38.211, Table 7.3.1.3-1). So a transport block of rank r
carries r times the bits of one layer, and the one-layer error model judges it by its layers' effective SINR.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats, kernel
from simulator.common.records import Powers, from_db
from simulator.link.adaptation import RESOURCE, SINR, effective_sinr, merge_for
from simulator.link.base import Conditions, Encoder, Ranks
from simulator.link.envelope import Envelope, Levels
from simulator.link.mcs import McsTable, mcs_table
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario

MEASURED, TRANSMITTED = 0, 1  # the SINR with a precoder for this slot, and with the one that the cell has


@kernel
def _eesm_of_layers(sinr: Powers, table: McsTable, parts: Floats, out: Powers) -> None:
    """EESM with the beta of the best MCS that it supports. `sinr` is (any, layers, subbands), `out` (any, subbands).

    Layers can differ by tens of dB. With a guess of beta, a strong layer would make up for one that carries nothing.
    So start from the highest MCS that could hold, and step down to the one that the result supports until they agree.
    """
    layers = sinr.shape[1]
    parts[:, RESOURCE] = 1
    log_layers = math.log(layers)
    for row in range(len(sinr)):
        for subband in range(sinr.shape[2]):
            weakest, mean = math.inf, 0.0
            for layer in range(layers):
                parts[layer, SINR] = sinr[row, layer, subband]
                weakest, mean = min(weakest, parts[layer, SINR]), mean + parts[layer, SINR] / layers
            mcs, merged = len(table.beta) - 1, mean
            while True:
                while mcs > 0 and table.threshold[mcs] > min(merged, weakest + table.beta[mcs] * log_layers):
                    mcs -= 1
                merged = effective_sinr(parts, layers, table.beta[mcs])
                if mcs == 0 or merged >= table.threshold[mcs]:
                    break
            out[row, subband] = merged


@kernel
def _best_ranks(sinr: Powers, thresholds: Floats, efficiency: Floats, subband_size: Floats, out: Ranks) -> None:
    """`sinr` is (UEs, ranks, subbands). `efficiency` begins with a 0 for an outage. Of equal rates, the lower wins."""
    for ue in range(len(sinr)):
        out[ue], best_bits = 1, 0.0
        for rank in range(1, sinr.shape[1] + 1):
            bits = 0.0
            for subband in range(sinr.shape[2]):
                value, mode = sinr[ue, rank - 1, subband], 0
                for index in range(len(thresholds)):
                    mode += value >= thresholds[index]
                bits += rank * efficiency[mode] * subband_size[subband]
            if bits > best_bits * (1 + 1e-12):
                out[ue], best_bits = rank, bits


class LayeredEnvelope(Envelope):
    """The envelope of a link with layers: rank x the envelope g of one layer. docs/background/bounds.md has the proof.

    Without feedback delay, a block has the rank that the UE reports in that slot. On the real link it has that of an
    older report, which a retransmission keeps for longer still. There the envelope is the largest r g(SINR_r) of all
    ranks r.
    """

    dtype = np.uint16

    def __init__(self, encoder: "LayeredEncoder", has_any_rank: bool) -> None:
        self._of_one_layer, self._layers = encoder.of_one_layer, encoder.layers
        self.is_exact, self._has_any_rank = self._of_one_layer.envelope.is_exact, has_any_rank

    @cached_property
    def efficiency(self) -> Floats:
        return np.outer(np.arange(1, self._layers + 1), self._of_one_layer.envelope.efficiency).ravel()

    def _levels_at(self, rank: NDArray[Any] | int, sinr: Powers) -> Levels:
        envelope = self._of_one_layer.envelope
        first_level = (np.asarray(rank, np.uint16) - 1) * len(envelope.efficiency)
        return np.asarray(first_level + envelope.levels(self._of_one_layer.encode(sinr)), np.uint16)

    def levels(self, conditions: NDArray[Any]) -> Levels:
        if not self._has_any_rank:
            return self._levels_at(conditions["rank"], conditions["sinr"])
        best = self._levels_at(1, conditions["by_rank"][..., 0])
        for rank in range(2, self._layers + 1):
            levels = self._levels_at(rank, conditions["by_rank"][..., rank - 1])
            np.copyto(best, levels, where=self.efficiency.take(levels) > self.efficiency.take(best))
        return best


class LayeredEncoder(Encoder):
    """The encoder of a channel of matrices. It adds rank adaptation to the encoder of one layer.

        rank = argmax over r of r x sum over the subbands of REs x efficiency of the best MCS for SINR_r

    Its conditions are records. `rank` and `sinr` are what the UE would report for a subband. `by_rank` is the SINR
    that a transmission meets at each rank. An SINR is linear, and is the effective one of all its layers.
    """

    keeps_sinr = True

    def __init__(self, scenario: Scenario, inputs: Inputs, of_one_layer: Encoder) -> None:
        self._of_one_layer, self.layers, link = of_one_layer, scenario.layers, scenario.link
        self.dtype = np.dtype([("sinr", "f4"), ("by_rank", "f4", (self.layers,)), ("rank", "u1")], align=True)
        self.efficiency = np.outer(np.arange(1, self.layers + 1), of_one_layer.efficiency).ravel()
        self.lowest, self.highest = of_one_layer.lowest, of_one_layer.highest
        self._table = mcs_table(link.mcs_table) if link.uses_mcs_table else None
        self._thresholds = self._table.threshold if self._table else from_db(inputs.amc_table(scenario).min_sinr_db)
        self._subband_size, self._merge = scenario.frame.subband_size, merge_for(link)
        self._has_late_reports = link.model == "real"

    @property
    def of_one_layer(self) -> Encoder:
        return self._of_one_layer

    def at_rank(self, conditions: Conditions, rank: int) -> Conditions:
        return self._of_one_layer.encode(conditions["by_rank"][..., rank - 1])

    @cached_property
    def envelope(self) -> Envelope:
        return LayeredEnvelope(self, self._has_late_reports)

    def merge_layers(self, sinr: Powers) -> Powers:
        """One effective SINR by (..., subbands) from that of each layer, by (..., layers, subbands).

        It is merged like the samples of a subband: by EESM, or on the ideal link by the mean capacity. A layer carries
        no more than the top mode, so the capacity beyond that mode's threshold does not count.
        """
        if sinr.shape[-2] == 1:
            return sinr[..., 0, :]
        if self._table is None:
            weakest = sinr.min(axis=-2)
            merged = self._merge(np.minimum(np.moveaxis(sinr, -2, 0), np.float32(self._thresholds[-1])))
            return np.asarray(np.maximum(merged, weakest))
        by_row = np.ascontiguousarray(sinr).reshape(-1, *sinr.shape[-2:])
        out = np.empty((len(by_row), sinr.shape[-1]), np.float32)
        _eesm_of_layers(by_row, self._table, np.empty((sinr.shape[-2], 2)), out)
        return out.reshape(*sinr.shape[:-2], -1)

    def choose_ranks(self, sinr: Powers) -> tuple[Ranks, Powers]:
        """For the effective SINR by (..., ranks, subbands): the rank with the highest rate, and its SINR."""
        by_ue = np.ascontiguousarray(sinr).reshape(-1, *sinr.shape[-2:])
        ranks = np.empty(len(by_ue), np.uint8)
        _best_ranks(by_ue, self._thresholds, self._of_one_layer.efficiency, self._subband_size, ranks)
        at_rank = by_ue[np.arange(len(ranks)), ranks - 1]
        return ranks.reshape(sinr.shape[:-2]), at_rank.reshape(*sinr.shape[:-2], sinr.shape[-1])

    def encode(self, sinr: Powers) -> Conditions:
        """`sinr` is by (..., MEASURED and TRANSMITTED, ranks, subbands)."""
        ranks, measured = self.choose_ranks(sinr[..., MEASURED, :, :])
        out = np.empty(measured.shape, self.dtype)
        out["sinr"], out["rank"], out["by_rank"] = (
            measured,
            ranks[..., None],
            sinr[..., TRANSMITTED, :, :].swapaxes(-1, -2),
        )
        return out
