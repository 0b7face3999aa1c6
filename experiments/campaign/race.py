"""Which candidates are simulated in each round of tuning: successive halving, after Jamieson and Talwalkar (2016).

The rounds differ in the length of their runs, not in their number, because most of a candidate's
cost is for each frame, however many runs it has. This file knows nothing of how a round is simulated.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from allocators.backend import registry
from experiments.campaign.grid_edges import next_values
from experiments.config.entries import Entry, values_tried


class Round(NamedTuple):
    """How long a round's runs are, and how many candidates go on from it."""

    length_share: float
    """Of the frames of a judged run."""
    survivors: int


ROUNDS = (Round(1 / 9, survivors=8), Round(1 / 3, survivors=3), Round(1, survivors=1))
"""Each round costs about as much as three or four full runs. More survivors would miss the best less often."""
LAST = len(ROUNDS) - 1
MOST_IN_FIRST_ROUND = 40
"""Beyond this, the first round changes one parameter at a time, instead of trying every combination."""
MOST_EXTENSIONS = 8
"""How often the last round is repeated with values beyond the grid. Each time costs a few full runs."""
MOST_HELD_BACK = 2
"""How many candidates go on from a shortened round in spite of an objection."""
MORE_RUNS = 4
"""The factor on the runs of a last round that noise left undecided. It halves the intervals."""


def _usual_value(candidate: Entry, key: str, tried: list[Any]) -> Any:
    declared = registry.parameters_of(candidate.cls).get(key)
    return declared.default if declared and declared.default in tried else tried[(len(tried) - 1) // 2]


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _distinct(entries: list[Entry]) -> list[Entry]:
    return [one for place, one in enumerate(entries) if one not in entries[:place]]


class Race:
    """The state of one search. Simulate `remaining`, and pass their ranking to `advance`, until it `is_over`.

    Args:
        candidates: every combination of the values to try.
        can_run: whether a candidate's values are within the limits of its parameters.
    """

    def __init__(self, candidates: Sequence[Entry], can_run: Callable[[Entry], bool] = lambda candidate: True) -> None:
        self.candidates, self.tried, self._can_run = list(candidates), values_tried(candidates), can_run
        self._first_values, self._extensions = self.tried, 0
        self.runs_factor = 1
        """The training runs are this many times the usual number."""
        self.remaining = sorted(candidates, key=lambda one: len(self._unusual(one)))
        """The next round's candidates, or the winner alone. The first wins a tie, so the usual values come first."""
        self._is_partial = len(self.remaining) > MOST_IN_FIRST_ROUND
        if self._is_partial:
            least = {one.label: len(self._unusual(one)) for one in reversed(self.remaining)}
            self.remaining = [one for one in self.remaining if len(self._unusual(one)) <= least[one.label] + 1]
        self._tied_values: list[tuple[str, str, Any]] = []
        self.round = 0
        while not self._is_partial and self.round < LAST and len(self.remaining) <= ROUNDS[self.round].survivors + 1:
            self.round += 1  # it would drop hardly anybody

    @property
    def is_over(self) -> bool:
        return self.round > LAST or len(self.candidates) == 1

    def tuned_parameters(self, candidate: Entry) -> dict[str, Any]:
        return {key: value for key, value in candidate.parameters.items() if key in self.tried[candidate.label]}

    def note_same_results(self, first: Entry, second: Entry) -> None:
        """Two candidates had the very same results. If one parameter tells them apart, its two values tie."""
        differing = [key for key in first.parameters if first.parameters[key] != second.parameters.get(key)]
        if first.label == second.label and len(differing) == 1:
            (key,) = differing
            self._tied_values += [(one.label, key, one.parameters.get(key)) for one in (first, second)]

    def beyond_edges(self, candidate: Entry) -> dict[str, Entry]:
        """For each parameter whose value is at the edge of those tried and not at its limit: the next candidate."""
        found = {}
        for key, value in self.tuned_parameters(candidate).items():
            tried, is_tied = self.tried[candidate.label][key], (candidate.label, key, value) in self._tied_values
            if is_tied or not _are_numbers(tried) or value not in (min(tried), max(tried)):
                continue
            values = next_values(tried, value, is_first_step=value in self._first_values[candidate.label][key])
            choices = (replace(candidate, parameters=candidate.parameters | {key: one}) for one in values)
            if allowed := next(filter(self._can_run, choices), None):
                found[key] = allowed
        return found

    def _unusual(self, candidate: Entry) -> list[str]:
        tried, own = self.tried[candidate.label], self.tuned_parameters(candidate)
        return [key for key in own if own[key] != _usual_value(candidate, key, tried[key])]

    def _changed(self, candidate: Entry, changes: dict[str, Any]) -> Entry:
        """The candidate that differs from this one so, or else this one."""
        wanted = candidate.label, candidate.parameters | changes
        return next((one for one in self.candidates if (one.label, one.parameters) == wanted), candidate)

    def _combined(self, leader: Entry, ranking: Sequence[Entry]) -> Entry:
        """Its allocator with the best value of each parameter at once, which may not have been tried yet."""
        changes = {}
        for key in self.tuned_parameters(leader):
            alike = [one for one in ranking if one.label == leader.label and self._unusual(one) in ([], [key])]
            if alike and key in alike[0].parameters:
                changes[key] = alike[0].parameters[key]
        return self._changed(leader, changes)

    def _untried_variants(self, leader: Entry) -> list[Entry]:
        """Parameters interact, so the leader tries the values of each again. Its window has a rule of its own."""
        tried = {key: values for key, values in self.tried[leader.label].items() if key != "window_frames"}
        variants = [self._changed(leader, {key: value}) for key, values in tried.items() for value in values]
        return [one for one in variants if one not in self.remaining]

    def _with_longer_window(self, leader: Entry) -> Entry:
        """Short runs favour short windows, so one that is at least twice as long gets another try."""
        windows, own = self.tried[leader.label].get("window_frames", []), leader.parameters.get("window_frames", 0)
        if not windows or not _are_numbers([own, *windows]):
            return leader
        longer = min((window for window in windows if window >= 2 * own), default=max(windows))
        return self._changed(leader, {"window_frames": longer})

    def _extend_grid(self, ranking: Sequence[Entry]) -> bool:
        """Add the leader's neighbours beyond the grid to the last round, if there are any."""
        leader = ranking[0]
        if not leader.is_refined or self._extensions == MOST_EXTENSIONS:
            return False
        new = list(self.beyond_edges(leader).values())
        self.candidates += new
        self.tried, self._extensions = values_tried(self.candidates), self._extensions + 1
        self.remaining = [*ranking, *new]  # the others are stored, and still set the standard for objections
        return bool(new)

    @property
    def can_add_runs(self) -> bool:
        """Whether the last round may still be repeated with more runs."""
        return self.round == LAST and self.runs_factor == 1 and any(one.is_refined for one in self.candidates)

    def add_runs(self, undecided: Sequence[Entry]) -> None:
        """Repeat the round with more runs, among these candidates."""
        self.remaining, self.runs_factor = list(undecided), MORE_RUNS

    def advance(self, ranking: Sequence[Entry], held_back: Sequence[Entry] = ()) -> None:
        """Take the result of a round.

        Args:
            ranking: its candidates, the best first.
            held_back: those whose number is better than the first's, but that an objection put behind it. A short
                run ends with many packets under way, which look like neglect, so the best of them go on.
        """
        if self.round == LAST and self._extend_grid(ranking):
            return
        # A short run can misjudge a whole allocator, as before queues build up. So each one's best shares the places.
        leaders = [next(one for one in ranking if one.label == label) for label in values_tried(ranking)]
        by_turns = [one for pair in itertools.zip_longest(ranking, leaders) for one in pair if one]
        remaining = _distinct(by_turns)[: ROUNDS[self.round].survivors]
        favourites = [ranking[0]]
        if self._is_partial:
            combined = [self._combined(leader, ranking) for leader in leaders[:3]]
            remaining += combined + self._untried_variants(ranking[0])
            favourites.append(combined[0])
        self.round, self._is_partial = self.round + 1, False
        if not self.is_over:
            remaining += map(self._with_longer_window, favourites)
            remaining += [one for one in held_back if one.is_refined][:MOST_HELD_BACK]
        self.remaining = _distinct(remaining)
