"""Tuning as ordinary stored work: each round of a race is a few cases, on runs that are never judged."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from experiments.campaign.folder import record_of
from experiments.campaign.race import LAST, ROUNDS, Race
from experiments.campaign.stored import PassedOver, StoredCase
from experiments.config.campaign import Campaign, Case, make_case
from experiments.config.entries import NO_LIMITS, Entry, loosest_limits
from experiments.config.goal import bounds_to_judge_by, directions
from experiments.config.model import MAX_RUNS, Study
from experiments.config.points import Point
from experiments.errors import InputError
from experiments.ranking import TRAINED_AS, contenders, metrics_to_tune_by, passed_over, ranked, tie_breakers
from simulator import Scenario
from simulator.backend import METRICS

SEED_STEP = 2**62
"""Each round adds another of these to the config's seed, so no number of judged runs reaches a training run."""
LEAST_FRAMES, LEAST_DEADLINES = 30, 3  # that a shortened run measures
LONGEST_WINDOW_RUNS = 16
"""An averaging window of this many times a run's length forgets next to nothing, so no longer one is tried."""
NOTABLE_RATIO, NOTABLE_POINTS = 0.03, 0.005
"""A wrong choice matters if it may cost 3% of the goal, and for one of the SHARES also half a percentage point.
Smaller values would spend training runs on telling nearly equal candidates apart."""
SHARES = ("late_rate", "satisfied_share", "undelivered_rate", "drop_rate", "residual_loss", "contract_shortfall")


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


def _is_worth_trying(scenario: Scenario, candidate: Entry) -> bool:
    """Whether a candidate beyond the grid is within the limits of its parameters."""
    window_frames = candidate.parameters.get("window_frames")
    is_too_long = isinstance(window_frames, int | float) and window_frames > LONGEST_WINDOW_RUNS * scenario.frames
    return not is_too_long and not candidate.misfit(scenario)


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
        self._metrics = [*[metrics] * LAST, metrics + bounds]
        self._races = [
            (case, Race(case.entry.candidates, partial(_is_worth_trying, case.point.scenario)))
            for case in campaign.cases
            if case.entry.candidates
        ]
        self._points: dict[tuple[int, int], Point] = {}  # the races at one point share its draws in each round
        self._passed_over: dict[Race, PassedOver] = {}

    def _study(self, race: Race) -> Study:
        """The runs and metrics of a race's next round."""
        return Study(runs=min(self._runs * race.runs_factor, MAX_RUNS), metrics=self._metrics[race.round])

    def _cases(self, tuned: Case, race: Race) -> list[Case]:
        """A case for each candidate of a race's next round."""
        if (key := (id(tuned.point), race.round)) not in self._points:
            unjudged = tuned.point.after_drops(self._campaign.study.runs)
            self._points[key] = _training_point(unjudged, race.round, self._goal)
        study, point = self._study(race), self._points[key]
        named = [replace(one, label=f"{one.label}, in training for {tuned.name}") for one in race.remaining]
        return [replace(make_case(study, point, one), varied=one.parameters) for one in named]

    def _read(self, case: Case, runs: int) -> StoredCase:
        result = StoredCase(self._folder, record_of(case), runs, {})
        result.goal = self._goal
        return result

    def _note_passed_over(self, race: Race, results: list[StoredCase], first: StoredCase) -> None:
        """Keep the leader that an objection put behind `first`, for the verdict. A later round's takes its place."""
        metric, earlier = first.ranking_metric, self._passed_over.get(race)
        again = [(one.label, race.tuned_parameters(one)) for one in race.remaining]
        if earlier and (earlier.allocator, earlier.parameters) in again:  # this round judges it anew
            del self._passed_over[race]
        if found := passed_over(results, metric, self._better):
            leader, objection = found
            candidate = race.remaining[results.index(leader)]
            means = leader.mean(metric), first.mean(metric)
            parameters = race.tuned_parameters(candidate)
            self._passed_over[race] = PassedOver(candidate.label, parameters, objection, metric, *means)

    def _ranking(self, race: Race, results: list[StoredCase]) -> dict[StoredCase, Entry]:
        """The results with their candidates, the best first. Of those with the very same results, only the first."""
        distinct: dict[bytes, StoredCase] = {}
        candidate_of = dict(zip(results, race.remaining, strict=True))
        in_order = ranked(sorted(results, key=tie_breakers), results[0].ranking_metric, self._better)
        self._note_passed_over(race, results, in_order[0])
        for result in in_order:
            numbers = b"".join(values.tobytes() for values in result.per_run.values())
            race.note_same_results(candidate_of[distinct.setdefault(numbers, result)], candidate_of[result])
        return {result: candidate_of[result] for result in distinct.values()}

    def _undecided(self, in_order: list[StoredCase]) -> list[StoredCase]:
        """The rivals of the leader that may be notably better than it, for all that the paired intervals show."""
        leader, metric = in_order[0], in_order[0].ranking_metric
        notable = max(NOTABLE_RATIO * abs(leader.mean(metric)), NOTABLE_POINTS if metric in SHARES else 0)
        gaps = {one: one.minus(leader, metric) for one in contenders(in_order, metric) if one is not leader}
        return [one for one, gap in gaps.items() if (gap.ci_high if self._better > 0 else -gap.ci_low) > notable]

    def _held_back(self, in_order: list[StoredCase]) -> list[StoredCase]:
        """Those with a better number than the leader that break no more contracts than it, the best number first."""
        leader, metric = in_order[0], in_order[0].ranking_metric
        ahead = [one for one in in_order if self._better * (one.mean(metric) - leader.mean(metric)) > 0]
        keeping = [one for one in ahead if one.contracts_broken <= leader.contracts_broken]
        return sorted(keeping, key=lambda one: -self._better * one.mean(metric))

    def _catch_up(self, tuned: Case, race: Race) -> None:
        """Take a race through the rounds that are stored."""
        while not race.is_over:
            try:
                results = [self._read(case, self._study(race).runs) for case in self._cases(tuned, race)]
            except InputError:  # some runs are missing or damaged
                return
            ranking = self._ranking(race, results)
            if race.can_add_runs and (undecided := self._undecided(list(ranking))):
                race.add_runs([ranking[one] for one in (next(iter(ranking)), *undecided)])
            else:
                race.advance(list(ranking.values()), [ranking[one] for one in self._held_back(list(ranking))])

    def unplayed_round(self) -> tuple[str, Campaign] | None:
        """The earliest round that some races still lack, as a campaign with its title; None if all are over."""
        for tuned, race in self._races:
            self._catch_up(tuned, race)
        waiting = [(tuned, race) for tuned, race in self._races if not race.is_over]
        if not waiting:
            return None
        first = min((race for _, race in waiting), key=lambda race: (race.round, race.runs_factor))
        study, cases = self._study(first), []
        for tuned, race in waiting:
            if (race.round, race.runs_factor) == (first.round, first.runs_factor):
                cases += self._cases(tuned, race)
        title = f"Tuning for {self._goal}, round {first.round + 1} of {len(ROUNDS)}"
        if first.runs_factor > 1:
            title += f", with {study.runs} runs for a noisy goal"
        return title, replace(self._campaign, study=study, cases=cases)

    def _chosen(self, case: Case, race: Race) -> Case:
        winner = race.remaining[0]
        limits = loosest_limits([winner]) if case.entry.is_strongest else {}
        record: dict[str, Any] = {
            "strongest": case.entry.is_strongest,
            "allocator": winner.label,
            "parameters": race.tuned_parameters(winner),
            "tried": race.tried,
            "limits": {key: limit for key, limit in limits.items() if limit != NO_LIMITS[key]},
            "at_edge": list(race.beyond_edges(winner)),
            "candidates": len(race.candidates),
            "training_runs": self._runs * race.runs_factor,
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
