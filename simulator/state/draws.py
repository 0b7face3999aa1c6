"""The channel and the traffic, which do not depend on the allocator and are drawn once for all of them.

They are drawn a *chunk* of frames at a time, which bounds the memory.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from simulator.common.derived import FlowTable
from simulator.common.records import Arrivals
from simulator.link import encoder_for
from simulator.link.adaptation import merge_for
from simulator.link.base import Conditions
from simulator.link.layers import LayeredEncoder
from simulator.radio.base import Radio
from simulator.radio.matrices import ModelledMatrices, ReplayedMatrices
from simulator.radio.network import NetworkRadio
from simulator.radio.replay import ReplayedRadio
from simulator.radio.single_cell import SingleCellRadio
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.state.precoding import PrecodedRadio
from simulator.traffic.arrivals import ArrivalStream


def chunk_frames(scenario: Scenario) -> int:
    """The number of frames drawn at a time: at most 512, and about 2^19 samples of the channel for a run.

    Longer chunks take fewer calls and more memory. The random numbers may depend on the length, so it must not depend
    on the batch, and must never change.
    """
    if scenario.has_matrices and scenario.network.is_coupled:  # such a chunk holds the matrices of all faded links
        return 1
    samples = scenario.cells * scenario.users * scenario.frame.subbands * scenario.channel.samples
    return max(1, min(512, 2**19 // samples))


def radios_for(scenario: Scenario, inputs: Inputs, runs: range) -> Sequence[Radio]:
    """The radio of each run: channel matrices, a replayed trace, a network or a single cell."""
    merge, encoder, array = merge_for(scenario.link), encoder_for(scenario, inputs), inputs.channel_matrices
    if isinstance(encoder, LayeredEncoder):
        channels = [
            ModelledMatrices(scenario, run) if array is None else ReplayedMatrices(scenario, array, run) for run in runs
        ]
        return [PrecodedRadio(scenario, channel, encoder, merge) for channel in channels]
    if inputs.sinr_db is not None or inputs.sinr_logs is not None:
        return [ReplayedRadio(scenario, inputs, run, merge) for run in runs]
    if scenario.network.is_on:
        return [NetworkRadio(scenario, inputs, run, merge) for run in runs]
    return [SingleCellRadio(scenario, inputs, run, merge) for run in runs]


class Chunk(NamedTuple):
    """The channel and the arrivals of the frames from `first` to before `end`, for all runs of a batch."""

    first: int
    end: int
    conditions: Conditions
    """By (frames, UEs of all rows, subbands). It has no frames if the SINR depends on what the cells schedule."""
    fading: list[Any]
    """Each run's fading, if the SINR depends on what the cells schedule; otherwise empty."""
    arrivals: list[Arrivals]
    """For each frame; empty with full buffers."""
    sinr: Floats | None = None
    """The linear SINR behind the conditions, if they are modes and a scheduler may read it."""


class ChunkObserver(Protocol):
    """Something that is computed from the draws alone, such as a bound. It is shown each chunk once."""

    def observe(self, chunk: Chunk) -> None: ...


Observer = TypeVar("Observer", bound=ChunkObserver)


class Draws:
    """The random channel and arrivals of a batch of runs, and what is derived from their scenario."""

    def __init__(self, scenario: Scenario, runs: range, inputs: Inputs) -> None:
        self.scenario, self.runs, self.inputs = scenario, runs, inputs
        self.flows = FlowTable(scenario)
        self.shape = (len(runs), scenario.cells, len(self.flows))
        """(runs, cells, flows): an array with a value for each lane can be reshaped to this."""
        self.encoder = encoder_for(scenario, inputs)
        self.chunk_frames = chunk_frames(scenario)
        inputs.trace_db(scenario)  # raises if a trace does not fit
        self.radios = radios_for(scenario, inputs, runs)
        self.networks = cast(Sequence[NetworkRadio | PrecodedRadio], self.radios if scenario.network.is_coupled else [])
        """Each run's radio, if the SINR depends on what the cells schedule."""
        self._arrivals = ArrivalStream(scenario, runs, inputs, self.chunk_frames) if scenario.has_queues else None
        self.shows_sinr = False
        """Whether some scheduler may read the SINR. Its engine sets this before the first chunk is drawn."""
        self._observers: dict[object, ChunkObserver] = {}
        self._chunk = Chunk(0, 0, np.empty(0), [], [])

    def shared(self, kind: Callable[["Draws"], Observer]) -> Observer:
        """The one observer of this kind. It sees each chunk once, however many allocators ask for it.

        It must not keep the draws: with such a cycle, a finished run's memory would not be freed at once.
        """
        if kind not in self._observers:
            self._observers[kind] = kind(self)
        return self._observers[kind]  # type: ignore[return-value]

    def of_lanes(self, of_flows: NDArray[Any]) -> NDArray[Any]:
        """A column of `flows`, repeated for each cell of each run."""
        return np.tile(of_flows, self.shape[0] * self.shape[1])

    def facts(self) -> dict[str, Floats]:
        """What stays the same for each user, such as its distance, by (runs, users of all cells)."""
        return {name: np.array([radio.facts[name] for radio in self.radios]) for name in self.radios[0].facts}

    def chunk_from(self, first: int) -> Chunk:
        """The chunk that begins at this frame. Only the latest is kept, so all allocators must finish it first."""
        if first == self._chunk.end:
            frames_left = max(self.scenario.frames - first, 1)  # a learner looks at the frame after the last
            self._chunk = self._draw(first, min(self.chunk_frames, frames_left))
            for observer in self._observers.values():
                observer.observe(self._chunk)
        assert first == self._chunk.first
        return self._chunk

    def _draw(self, first: int, frames: int) -> Chunk:
        scenario, encoder, fading = self.scenario, self.encoder, []
        sinr = None
        shape = (len(self.runs), scenario.cells * scenario.users, scenario.frame.subbands)
        conditions: Conditions
        if self.networks:
            conditions = np.empty((0, *shape), encoder.dtype)
            fading = [radio.next_fading(frames) for radio in self.networks]
        else:
            conditions = np.empty((frames, *shape), encoder.dtype)
            if self.shows_sinr and not encoder.keeps_sinr:
                sinr = np.empty((frames, shape[0] * shape[1], shape[2]))
            for row, radio in enumerate(self.radios):
                of_run = radio.next_sinr(frames)
                conditions[:, row] = encoder.encode(of_run)
                if sinr is not None:
                    sinr[:, row * shape[1] : (row + 1) * shape[1]] = of_run
        arrivals = self._arrivals.next_frames(frames) if self._arrivals else []
        by_lane = conditions.reshape(len(conditions), shape[0] * shape[1], shape[2])
        return Chunk(first, first + frames, by_lane, fading, arrivals, sinr)


def redraw(scenario: Scenario, inputs: Inputs, run: int) -> Iterator[Conditions]:
    """One run's measured frames again, chunk by chunk, by (frames, users of all cells, subbands)."""
    (radio,) = radios_for(scenario, inputs, range(run, run + 1))
    encoder, frames = encoder_for(scenario, inputs), chunk_frames(scenario)
    for first in range(0, scenario.frames, frames):
        sinr = radio.next_sinr(min(frames, scenario.frames - first))
        measured = encoder.encode(sinr[max(scenario.warmup_frames - first, 0) :])
        yield np.broadcast_to(measured, (*measured.shape[:2], scenario.frame.subbands))
