"""Which candidates play in each round of tuning: successive halving, after Jamieson and Talwalkar (2016).

The rounds differ in the length of their runs, not in their number, because most of a candidate's
cost is for each frame, however many runs it plays. This file knows nothing of how a round is played.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from allocators.backend import registry
from experiments.config.entries import Entry, values_tried


class Round(NamedTuple):
    length_share: float
    """Of the frames of a judged run."""
    survivors: int


ROUNDS = (Round(1 / 9, survivors=8), Round(1 / 3, survivors=3), Round(1, survivors=1))
LAST = len(ROUNDS) - 1
MOST_STARTERS = 40
"""Beyond this, the first round changes one parameter at a time, instead of playing every combination."""


def _usual_value(candidate: Entry, key: str, tried: list[Any]) -> Any:
    declared = registry.parameters_of(candidate.cls).get(key)
    return declared.default if declared and declared.default in tried else tried[len(tried) // 2]


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


class Race:
    def __init__(self, candidates: Sequence[Entry]) -> None:
        self.candidates, self.tried = candidates, values_tried(candidates)
        self.field = sorted(candidates, key=lambda one: len(self._unusual(one)))
        """Those who play next, or the winner alone. The first wins a tie, so the usual values come first."""
        self._is_partial = len(self.field) > MOST_STARTERS
        if self._is_partial:
            least = {one.label: len(self._unusual(one)) for one in reversed(self.field)}
            self.field = [one for one in self.field if len(self._unusual(one)) <= least[one.label] + 1]
        self.round = 0
        while not self._is_partial and self.round < LAST and len(self.field) <= ROUNDS[self.round].survivors + 1:
            self.round += 1  # it would drop hardly anybody

    @property
    def is_over(self) -> bool:
        return self.round > LAST or len(self.candidates) == 1

    def tuned_parameters(self, candidate: Entry) -> dict[str, Any]:
        return {key: value for key, value in candidate.parameters.items() if key in self.tried[candidate.label]}

    def at_edge(self, candidate: Entry) -> list[str]:
        """The parameters for which a value beyond those tried might be better still."""
        tried, own = self.tried[candidate.label], self.tuned_parameters(candidate)
        return [key for key in own if _are_numbers(tried[key]) and own[key] in (min(tried[key]), max(tried[key]))]

    def _unusual(self, candidate: Entry) -> list[str]:
        tried, own = self.tried[candidate.label], self.tuned_parameters(candidate)
        return [key for key in own if own[key] != _usual_value(candidate, key, tried[key])]

    def _changed(self, candidate: Entry, changes: dict[str, Any]) -> Entry:
        """The candidate that differs from this one so, or else this one."""
        wanted = candidate.label, candidate.parameters | changes
        return next((one for one in self.candidates if (one.label, one.parameters) == wanted), candidate)

    def _combined(self, leader: Entry, ranking: Sequence[Entry]) -> Entry:
        """Its allocator with the best value of each parameter at once, which may not have played yet."""
        changes = {}
        for key in self.tuned_parameters(leader):
            alike = [one for one in ranking if one.label == leader.label and self._unusual(one) in ([], [key])]
            if alike and key in alike[0].parameters:
                changes[key] = alike[0].parameters[key]
        return self._changed(leader, changes)

    def _with_longer_window(self, leader: Entry) -> Entry:
        """Short runs favour short windows, so the next longer one always gets another try."""
        windows, own = self.tried[leader.label].get("window_frames", []), leader.parameters.get("window_frames")
        longer = [window for window in windows if _are_numbers([window, own]) and window > own]
        return self._changed(leader, {"window_frames": min(longer)}) if longer else leader

    def advance(self, ranking: Sequence[Entry]) -> None:
        """Take the result of a round, the best first."""
        field, favourite = list(ranking[: ROUNDS[self.round].survivors]), ranking[0]
        if self._is_partial:
            combined = [self._combined(leader, ranking) for leader in field[:3]]
            field, favourite = field + combined, combined[0]
        self.round, self._is_partial = self.round + 1, False
        if not self.is_over:
            field.append(self._with_longer_window(favourite))
        self.field = [one for place, one in enumerate(field) if one not in field[:place]]
