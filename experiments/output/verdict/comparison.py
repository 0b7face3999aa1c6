"""Sentences on the gain over the baseline, on how the baseline was tuned, and on the rest of the sweep."""

import math
from collections.abc import Iterator

from experiments.campaign.statistics import CONFIDENCE, joint_confidence
from experiments.campaign.stored import StoredCase, parameter_name
from experiments.naming import listing
from experiments.output.quantities import gain, without_unit
from experiments.output.verdict.standings import Standings, is_trade_off, outcome
from experiments.output.verdict.tradeoffs import neglect_sentences
from experiments.output.verdict.wording import full_name, gain_text, metric_text, rival_name, rounded
from experiments.ranking import OF_THE_CEILING, contenders, objection, ranked


def _gain_sentences(standings: Standings, case: StoredCase, rival: StoredCase) -> Iterator[str]:
    metric, found = standings.metric, gain(case, rival, standings.metric, standings.unit)
    if math.isnan(found.mean):
        return
    label = without_unit(standings.label) if standings.unit else standings.label
    opening = f"In {label}, {full_name(case)}"
    if found.mean == 0 and not found.ci_high > 0:
        yield f"{opening} is level with {full_name(rival)}."
        return
    if not math.isnan(found.ci_high) and not gain(case, rival, metric).sign():
        yield f"{opening} is not clearly different from {full_name(rival)}: {gain_text(found, standings.unit)}."
        return
    ahead, behind = (case, rival) if found.mean * standings.better > 0 else (rival, case)
    is_traded, reason = is_trade_off(ahead, behind, metric), objection(ahead, [behind], metric)
    if reason:  # the number is not called better, because it does not count
        own, theirs = (metric_text(metric, one.mean(metric)) for one in (case, rival))
        numbers = f"{opening} has {own} and {full_name(rival)} has {theirs}: {gain_text(found, standings.unit)}."
        judgement = "a trade-off, and no win" if is_traded else "no win"
        yield f"{numbers} That is {judgement} for {rival_name(ahead)}: it {reason}."
    else:
        size = gain_text(found, standings.unit, signed=False)
        ending = ", in a single run that may be chance" if math.isnan(found.ci_high) else ""
        ending += ", but that is a trade-off" if is_traded else ""
        yield f"{opening} is {size} {'better' if ahead is case else 'worse'} than {full_name(rival)}{ending}."
    if is_traded:
        yield from neglect_sentences(ahead, behind)


def nothing_to_rank(standings: Standings) -> Iterator[str]:
    """A note if no case has a value of the goal."""
    if all(math.isnan(case.mean(standings.metric)) for case in standings.cases):
        yield (
            f"Nobody is ranked, because no run gave a value for {standings.metric}. "
            "If the runs end before any packet is due or delivered, raise `frames`."
        )


def gains(standings: Standings) -> Iterator[str]:
    """The paired gain of each subject over `strongest` and the config's baseline, or else over the best other."""
    for case in standings.subjects:
        named = [rival for rival in dict.fromkeys([standings.strongest, standings.reference]) if rival]
        others = [rival for rival in standings.cases if rival not in standings.subjects]
        for rival in named or others[:1]:
            if rival is not case:
                yield from _gain_sentences(standings, case, rival)


def _metric_at(standings: Standings, case: StoredCase) -> str:
    """The metric that ranks at a case's point. A point whose guarantees cannot be met has no ceiling."""
    return case.ranking_metric if standings.metric in OF_THE_CEILING and case.goal else standings.metric


def along_the_sweep(standings: Standings) -> Iterator[str]:
    """Whether the leader is beaten at the other points. All these comparisons together have 95% confidence."""
    campaign = standings.campaign
    if not standings.leaders or not campaign.varying_keys or campaign.runs == 1:
        return
    leader = standings.leaders[0]
    if standings.metric not in leader.per_run:  # times are not paired
        return
    elsewhere = [case for case in campaign.cases if case.name == leader.name and case is not leader]
    comparisons = sum(len(campaign.rivals(own)) - 1 for own in elsewhere)
    confidence, losses, objections = joint_confidence(comparisons), [], dict[str, list[str]]()
    for own in elsewhere:
        rivals, metric = campaign.rivals(own), _metric_at(standings, own)
        others = ranked(contenders(rivals, metric), metric, standings.better)
        if others and (reason := objection(own, rivals, metric)):
            objections.setdefault(reason, []).append(campaign.place(own))
        elif winner := next((one for one in others if outcome(one, own, metric, confidence) > 0), None):
            trade_off = ", as a trade-off" if is_trade_off(winner, own, metric) else ""
            losses.append(f"{winner.name} at {campaign.place(own)}{trade_off}")
    name = rival_name(leader)
    allowing = f", allowing for the {comparisons} comparisons" if comparisons > 1 else ""
    if losses:
        yield f"Elsewhere in the sweep{allowing}, {name} is clearly worse than {listing(losses, 3, '; ')}."
    for reason, places in list(objections.items())[:3]:
        yield f"At {listing(places, 3, '; ')}, {name} does not rank first, because it {reason}."
    if comparisons and not losses and not objections:
        yield f"No other is clearly better than {name} at any point of the sweep{allowing}."


def longest_waits(standings: Standings) -> Iterator[str]:
    """Both longest waits for a grant, if the leader in fair throughput makes UEs wait clearly longer."""
    if not standings.rival or not standings.subjects or standings.metric not in OF_THE_CEILING:
        return
    ahead, behind = sorted([standings.subjects[0], standings.rival], key=standings.cases.index)
    if ahead.minus(behind, "longest_wait_ms").sign() > 0:
        longer, shorter = (rounded(case.mean("longest_wait_ms")) for case in (ahead, behind))
        yield (
            f"Waiting for good channels has a price: a UE's longest wait for a grant averages {longer} ms "
            f"with {rival_name(ahead)}, and {shorter} ms with {rival_name(behind)}."
        )


HOW_TO_TUNE = "Add `strongest` to `allocators`, and set `baseline: strongest`."


def _had_a_choice(case: StoredCase) -> bool:
    """Whether tuning chose among several candidates. `tune: true` may find nothing to tune."""
    return case.tuning is not None and case.tuning.candidates > 1


def untuned_baseline(standings: Standings) -> Iterator[str]:
    """A warning if a user's scheduler clearly wins without `strongest` in the study. It says where."""
    campaign = standings.campaign
    if standings.strongest:
        return

    def wins(case: StoredCase, confidence: float) -> bool:
        reference, metric = campaign.reference(case), _metric_at(standings, case)
        rivals = [reference] if reference else campaign.rivals(case)
        built_in = [one for one in rivals if one is not case and (reference or not one.is_users_own)]
        return bool(built_in) and all(outcome(case, one, metric, confidence) > 0 for one in built_in)

    own = [case for case in campaign.cases if case.is_users_own]
    elsewhere = [case for case in own if case not in standings.cases]
    if any(wins(case, CONFIDENCE) for case in own if case not in elsewhere):
        opening = "The"
    elif winner := next((case for case in elsewhere if wins(case, joint_confidence(len(elsewhere)))), None):
        opening = f"At {campaign.place(winner)}, {winner.name} is clearly better, but the"
    else:
        return
    if standings.reference and _had_a_choice(standings.reference):
        yield f"{opening} baseline was tuned within its own kind, and another kind may be stronger. {HOW_TO_TUNE}"
    else:
        yield f"{opening} baseline was not tuned, and tuning often reverses such a win. {HOW_TO_TUNE}"


def choices(standings: Standings) -> Iterator[str]:
    """How many candidates tuning chose from, and whether a value beyond them may be better."""
    for case in dict.fromkeys([*standings.subjects, standings.rival]):
        if case and (tuned := case.tuning) and _had_a_choice(case):
            name = "The strongest baseline" if tuned.strongest else f"The setting of {case.name}"
            text = f"{name} was the best of {tuned.candidates} candidates on separate training runs."
            if tuned.open_edges:
                edge = listing(map(parameter_name, tuned.open_edges), 3, " and ")
                text += f" It lies at the edge of the values tried for {edge}, so a value further out may be better."
            yield text
