"""Tuning as ordinary stored work: each round of a race is a few cases, on runs that are never judged."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.campaign.folder import record_of
from experiments.campaign.race import LAST, ROUNDS, Race
from experiments.campaign.stored import PassedOver, StoredCase
from experiments.config.campaign import Campaign, Case, make_case
from experiments.config.entries import NO_LIMITS, Entry, loosest_limits
from experiments.config.goal import bounds_to_judge_by, directions
from experiments.config.model import Study
from experiments.config.points import Point
from experiments.errors import InputError
from experiments.ranking import TRAINED_AS, metrics_to_tune_by, passed_over, ranked, tie_breakers
from simulator import Scenario
from simulator.backend import METRICS

SEED_STEP = 2**62
"""Each round adds another of these to the config's seed, so no number of judged runs reaches a training run."""
LEAST_FRAMES, LEAST_DEADLINES = 30, 3  # that a shortened run measures


def _shortened(scenario: Scenario, share: float) -> dict[str, int]:
    measured = scenario.frames - scenario.warmup_frames
    deadline_s = max((traffic.deadline_s or 0 for traffic in scenario.queued_traffic()), default=0)
    least = max(LEAST_FRAMES, LEAST_DEADLINES * deadline_s / scenario.frame.duration_s)
    share = min(max(share, least / measured), 1)
    warmup_frames = round(share * scenario.warmup_frames)
    return {"warmup_frames": warmup_frames, "frames": warmup_frames + round(share * measured)}


def _training_point(point: Point, number: int, goal: str) -> Point:
    seed = (point.scenario.seed + (number + 1) * SEED_STEP) % 2**64
    changes = {"seed": seed, **_shortened(point.scenario, ROUNDS[number].length_share)}
    point = replace(point, scenario=point.scenario.model_copy(update=changes), identity=point.identity | changes)
    if goal in METRICS:  # the user's own metrics are not needed, and may share a file with the scheduler being edited
        point = replace(point, recorders=[], identity={k: v for k, v in point.identity.items() if k != "recorders"})
    return point


class Tuning:
    """The races of a campaign. Store the runs of `unplayed_round` until there is none, and then take the `result`."""

    def __init__(self, campaign: Campaign, folder: Path) -> None:
        self._campaign, self._folder, study = campaign, folder, campaign.study
        self._goal = TRAINED_AS.get(str(study.goal), str(study.goal))
        self._better = directions(campaign.cases[0].point)[self._goal]
        metrics = [name for name in metrics_to_tune_by(self._goal) if name in METRICS]
        self._runs = study.training_runs or study.runs
        # Contracts need the bounds to judge as the verdict does. They are dear, so only the last round has them.
        bounds = bounds_to_judge_by(self._goal, [case.point for case in campaign.cases], has_strongest=False)
        self._studies = [Study(runs=self._runs, metrics=metrics)] * LAST
        self._studies.append(Study(runs=self._runs, metrics=metrics + bounds))
        self._races = [(case, Race(case.entry.candidates)) for case in campaign.cases if case.entry.candidates]
        self._passed_over: dict[Race, PassedOver] = {}

    def _heats(self, number: int) -> Iterator[tuple[Race, list[Case]]]:
        """The races that play in this round, each with a case for every candidate of its field."""
        points: dict[int, Point] = {}  # the races at one point share its draws
        for tuned, race in self._races:
            if race.round == number and not race.is_over:
                unjudged = tuned.point.after_drops(self._campaign.study.runs)
                point = points.setdefault(id(tuned.point), _training_point(unjudged, number, self._goal))
                named = [replace(one, label=f"{one.label}, in training for {tuned.name}") for one in race.remaining]
                study = self._studies[number]
                yield race, [replace(make_case(study, point, one), varied=one.parameters) for one in named]

    def _read(self, case: Case) -> StoredCase:
        result = StoredCase(self._folder, record_of(case), self._runs, {})
        result.goal = self._goal
        return result

    def _note_passed_over(self, race: Race, results: list[StoredCase], first: StoredCase) -> None:
        """Keep the leader that an objection put behind `first`, for the verdict. A later round's takes its place."""
        metric = first.ranking_metric
        if found := passed_over(results, metric, self._better):
            leader, objection = found
            candidate = race.remaining[results.index(leader)]
            means = leader.mean(metric), first.mean(metric)
            parameters = race.tuned_parameters(candidate)
            self._passed_over[race] = PassedOver(candidate.label, parameters, objection, metric, *means)

    def _ranking(self, race: Race, results: list[StoredCase]) -> list[Entry]:
        """The best first. Of candidates that did just the same, only the first goes on."""
        distinct: dict[bytes, Entry] = {}
        in_order = ranked(sorted(results, key=tie_breakers), results[0].ranking_metric, self._better)
        self._note_passed_over(race, results, in_order[0])
        for result in in_order:
            numbers = b"".join(values.tobytes() for values in result.per_run.values())
            candidate = race.remaining[results.index(result)]
            race.note_same_results(distinct.setdefault(numbers, candidate), candidate)
        return list(distinct.values())

    def unplayed_round(self) -> tuple[str, Campaign] | None:
        """Go through the rounds that are stored. The first that is not comes with its title, as a campaign."""
        for number in range(len(ROUNDS)):
            heats = list(self._heats(number))
            try:
                for race, cases in heats:
                    race.advance(self._ranking(race, list(map(self._read, cases))))
            except InputError:  # some runs are missing or damaged
                cases = [case for race, its_cases in heats if race.round == number for case in its_cases]
                training = replace(self._campaign, study=self._studies[number], cases=cases)
                return f"Tuning for {self._goal}, round {number + 1} of {len(ROUNDS)}", training
        return None

    def _chosen(self, case: Case, race: Race) -> Case:
        winner = race.remaining[0]
        limits = loosest_limits([winner]) if case.entry.is_strongest else {}
        record: dict[str, Any] = {
            "strongest": case.entry.is_strongest,
            "allocator": winner.label,
            "parameters": race.tuned_parameters(winner),
            "tried": race.tried,
            "limits": {key: limit for key, limit in limits.items() if limit != NO_LIMITS[key]},
            "at_edge": race.at_edge(winner),
            "candidates": len(race.candidates),
            "training_runs": self._runs,
        }
        leader = self._passed_over.get(race)
        if leader and (leader.allocator, leader.parameters) != (record["allocator"], record["parameters"]):
            record["passed_over"] = leader._asdict()
        found = make_case(self._campaign.study, case.point, replace(winner, label=case.entry.label))
        return replace(found, varied=case.varied, is_baseline=case.is_baseline, tuning=record)

    def result(self) -> Campaign:
        """The campaign with each winner in its place."""
        chosen = {id(case): self._chosen(case, race) for case, race in self._races if race.is_over}
        return replace(self._campaign, cases=[chosen.get(id(case), case) for case in self._campaign.cases])
