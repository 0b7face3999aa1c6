"""Everything random that does not depend on the allocator, drawn once for all of them.

It is drawn a *stretch* of frames at a time, which bounds the memory.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar, cast

import numpy as np

from allocators.backend import Floats
from simulator.link import encoder_for
from simulator.link.adaptation import merge_for
from simulator.link.base import Conditions
from simulator.radio.base import Radio
from simulator.radio.multipath import Singles
from simulator.radio.network import NetworkRadio
from simulator.radio.replay import ReplayedRadio
from simulator.radio.single_cell import SingleCellRadio
from simulator.records import Arrivals
from simulator.settings.inputs import Inputs
from simulator.settings.scenario import Scenario
from simulator.traffic.arrivals import ArrivalStream


def stretch_frames(scenario: Scenario) -> int:
    """Frames drawn at a time. Random numbers may depend on it, so it must not depend on the batch."""
    samples = scenario.cells * scenario.users * scenario.frame.subbands * scenario.channel.samples
    return max(1, min(512, 2**19 // samples))


def radios_for(scenario: Scenario, inputs: Inputs, runs: range) -> Sequence[Radio]:
    merge = merge_for(scenario.link)
    if inputs.sinr_db is not None or inputs.sinr_logs is not None:
        return [ReplayedRadio(scenario, inputs, run, merge) for run in runs]
    if scenario.network.is_on:
        return [NetworkRadio(scenario, inputs, run, merge) for run in runs]
    return [SingleCellRadio(scenario, inputs, run, merge) for run in runs]


class Stretch(NamedTuple):
    first: int
    end: int
    conditions: Conditions
    """By (frames, lanes, subbands). It has no frames where the SINR depends on what cells schedule..."""
    fading: list[Singles]
    """...and then this has each run's fading."""
    arrivals: list[Arrivals]
    """For each frame; empty with full buffers."""


class Watcher(Protocol):
    def see(self, stretch: Stretch) -> None: ...


SomeWatcher = TypeVar("SomeWatcher", bound=Watcher)


class Draws:
    def __init__(self, scenario: Scenario, runs: range, inputs: Inputs) -> None:
        self.scenario, self.runs, self.inputs = scenario, runs, inputs
        self.encoder = encoder_for(scenario, inputs)
        self.stretch_frames = stretch_frames(scenario)
        inputs.trace_db(scenario)  # raises if a trace does not fit
        self.radios = radios_for(scenario, inputs, runs)
        self.networks = cast(Sequence[NetworkRadio], self.radios if scenario.network.is_coupled else [])
        """Each run's radio, if the SINR depends on what the cells schedule."""
        self._arrivals = ArrivalStream(scenario, runs, inputs, self.stretch_frames) if scenario.has_queues else None
        self._watchers: dict[object, Watcher] = {}
        self._stretch = Stretch(0, 0, np.empty(0), [], [])

    def shared(self, kind: Callable[["Draws"], SomeWatcher]) -> SomeWatcher:
        """The one watcher of this kind. It sees each stretch once, however many allocators ask for it.

        It must not keep the draws: with such a cycle, a finished run's memory would not be freed at once.
        """
        if kind not in self._watchers:
            self._watchers[kind] = kind(self)
        return self._watchers[kind]  # type: ignore[return-value]

    def facts(self) -> dict[str, Floats]:
        """What stays the same for each user, by (runs, users of all cells)."""
        return {name: np.array([radio.facts[name] for radio in self.radios]) for name in self.radios[0].facts}

    def stretch_from(self, first: int) -> Stretch:
        """Only the latest stretch is kept, so every allocator must finish it before one asks for the next."""
        if first == self._stretch.end:
            frames_left = max(self.scenario.frames - first, 1)  # a learner looks at the frame after the last
            self._stretch = self._draw(first, min(self.stretch_frames, frames_left))
            for watcher in self._watchers.values():
                watcher.see(self._stretch)
        assert first == self._stretch.first
        return self._stretch

    def _draw(self, first: int, frames: int) -> Stretch:
        scenario, encoder, fading = self.scenario, self.encoder, []
        shape = (len(self.runs), scenario.cells * scenario.users, scenario.frame.subbands)
        conditions: Conditions
        if self.networks:
            conditions = np.empty((0, *shape), encoder.dtype)
            fading = [radio.next_fading(frames) for radio in self.networks]
        else:
            conditions = np.empty((frames, *shape), encoder.dtype)
            for row, radio in enumerate(self.radios):
                conditions[:, row] = encoder.encode(radio.next_sinr(frames))
        arrivals = self._arrivals.next_frames(frames) if self._arrivals else []
        by_lane = conditions.reshape(len(conditions), shape[0] * shape[1], shape[2])
        return Stretch(first, first + frames, by_lane, fading, arrivals)


def redraw(scenario: Scenario, inputs: Inputs, run: int) -> Iterator[Conditions]:
    """One run's measured frames again, stretch by stretch, by (frames, users of all cells, subbands)."""
    (radio,) = radios_for(scenario, inputs, range(run, run + 1))
    encoder, frames = encoder_for(scenario, inputs), stretch_frames(scenario)
    for first in range(0, scenario.frames, frames):
        sinr = radio.next_sinr(min(frames, scenario.frames - first))
        measured = encoder.encode(sinr[max(scenario.warmup_frames - first, 0) :])
        yield np.broadcast_to(measured, (*measured.shape[:2], scenario.frame.subbands))
