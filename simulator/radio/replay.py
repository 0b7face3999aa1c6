"""A replayed channel: an array with a sample for each slot, or a log for each UE whose samples have times."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from simulator.common.records import Merge, Powers, from_db
from simulator.common.streams import Purpose, generator
from simulator.radio.base import Radio, by_subband
from simulator.radio.fading import fading_for
from simulator.settings.frame import Frame
from simulator.settings.inputs import ChannelArray, Inputs, SinrLog, with_all_axes
from simulator.settings.scenario import Scenario
from simulator.settings.sections import SettingWarning

SLOT_MARGIN = 1e-4  # of a slot: a sample that falls on the start of a slot must not miss it by rounding
MOST_VALUES_AT_ONCE = 2**19  # bounds the memory where a trace has many more frequencies than there are subbands
HIGHEST_MERGED_SINR = 1e30  # an infinite sample would make the merged SINR NaN


def _start_shares(scenario: Scenario, run: int) -> Floats:
    """Where each UE starts, as a share of its trace: 0, unless `channel.random_start` is set."""
    return generator(scenario.seed, run, Purpose.REPLAY).random(scenario.users) * scenario.channel.random_start


class ArrayReplay:
    """One run's pass through an array of SINR or of channel matrices.

    Run r replays drop r. Slot n takes sample floor(n x slot duration / `channel.trace_step_s`), so a sample holds
    until the next one. Beyond the last sample, the array begins again.

    Args:
        scenario: all settings.
        array: by ([drops,] samples, UEs, frequencies[, receive, transmit]), or by (samples, UEs).
        run: the number of the run.
    """

    def __init__(self, scenario: Scenario, array: ChannelArray, run: int) -> None:
        self._array = with_all_axes(array)
        drops, self._samples = self._array.shape[:2]
        self.shape = self._array.shape[2:]
        """Of one slot: (UEs, frequencies), or (UEs, frequencies, receive, transmit)."""
        if run >= drops > 1:
            message = f"The trace has {drops} drops, so later runs repeat them and are not independent."
            warnings.warn(message, SettingWarning, stacklevel=2)
        self._drop, self._next_slot = run % drops, 0
        slot_s = scenario.frame.duration_s
        self._samples_per_slot = slot_s / (scenario.channel.trace_step_s or slot_s)
        self._first_sample = (_start_shares(scenario, run) * self._samples).astype(int)

    def next_slots(self, slots: int) -> NDArray[Any]:
        """The values of the next slots, by (slots, *shape)."""
        first, self._next_slot = self._next_slot, self._next_slot + slots
        samples = ((np.arange(first, self._next_slot) + SLOT_MARGIN) * self._samples_per_slot).astype(int)
        if not self._first_sample.any():
            return self._array[self._drop, samples % self._samples, :]
        by_ue = [
            self._array[self._drop, (samples + start) % self._samples, ue : ue + 1]
            for ue, start in enumerate(self._first_sample.tolist())
        ]
        return np.concatenate(by_ue, axis=1)


class _LogReplay:
    """One run's pass through a log for each UE. A slot takes the latest sample at its start."""

    def __init__(self, scenario: Scenario, logs: list[SinrLog], run: int) -> None:
        self._logs, self._start_shares = logs, _start_shares(scenario, run)
        self._slot_s, self._next_slot = scenario.frame.duration_s, 0
        self.shape = (len(logs), logs[0].frequencies)

    def next_slots(self, slots: int) -> Floats:
        """The SINR in dB of the next slots, by (slots, UEs, frequencies)."""
        first, self._next_slot = self._next_slot, self._next_slot + slots
        elapsed_s = (np.arange(first, self._next_slot) + SLOT_MARGIN) * self._slot_s
        by_ue = []
        for log, start in zip(self._logs, self._start_shares, strict=True):
            time_s = (start * log.duration_s + elapsed_s) % log.duration_s
            by_ue.append(log.sinr_db[np.searchsorted(log.time_s, time_s, side="right") - 1].reshape(slots, -1))
        return np.stack(by_ue, axis=1)


def merge_to_subbands(sinr: Powers, frame: Frame, merge: Merge | None) -> Powers:
    """The effective SINR of each subband (RBG), from a linear SINR whose last axis is the PRBs or the subcarriers.

    A last axis that is the subbands already, or that has length 1, stays as it is.
    """
    frequencies = sinr.shape[-1]
    if frequencies in (1, frame.subbands):
        return sinr
    assert merge is not None
    per_subband = frequencies // frame.subchannels * min(frame.subband_subchannels or frequencies, frame.subchannels)
    sinr, in_whole_subbands = np.minimum(sinr, HIGHEST_MERGED_SINR), frequencies - frequencies % per_subband
    parts = [sinr[..., :in_whole_subbands].reshape(*sinr.shape[:-1], -1, per_subband)]
    if in_whole_subbands < frequencies:  # the last subband is shorter
        parts.append(sinr[..., None, in_whole_subbands:])
    return np.concatenate([merge(np.moveaxis(part, -1, 0)) for part in parts], axis=-1)


class ReplayedRadio(Radio):
    """The SINR of `Inputs.sinr_db` or `Inputs.sinr_logs`, as the channel of one run.

    With `channel.trace_fading`, SINR = trace x fading power / receive antennas: a measured SINR has the antennas'
    gain in it already. This model is our own.
    """

    def __init__(self, scenario: Scenario, inputs: Inputs, run: int, merge: Merge | None = None) -> None:
        self.facts, self._scenario, self._merge = {}, scenario, merge
        self._trace: ArrayReplay | _LogReplay
        if inputs.sinr_db is not None:
            self._trace = ArrayReplay(scenario, inputs.sinr_db, run)
        else:
            self._trace = _LogReplay(scenario, list(inputs.sinr_logs or ()), run)
        self._fading = None
        if scenario.channel.trace_fading:
            self._fading = fading_for(scenario, inputs, scenario.users, generator(scenario.seed, run, Purpose.FADING))

    def _next_of_trace(self, frames: int) -> Powers:
        at_once = max(1, MOST_VALUES_AT_ONCE // int(np.prod(self._trace.shape)))
        pieces = []
        for first in range(0, frames, at_once):
            sinr_db = self._trace.next_slots(min(at_once, frames - first))
            pieces.append(merge_to_subbands(from_db(sinr_db), self._scenario.frame, self._merge))
        return np.concatenate(pieces)

    def next_sinr(self, frames: int) -> Powers:
        sinr, channel = self._next_of_trace(frames), self._scenario.channel
        if self._fading is None:
            return sinr
        if sinr.shape[-1] > 1:
            sinr = np.tile(sinr, channel.samples)  # the fading has several samples in each subband
        faded = sinr / channel.receive_antennas * self._fading.next_power(frames)
        return by_subband(faded, channel.samples, self._merge)
