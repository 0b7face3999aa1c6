"""Sentences on the gain over the baseline, on how the baseline was tuned, and on the rest of the sweep."""

import math
from collections.abc import Iterator

from experiments.campaign.stored import StoredCase, parameter_name
from experiments.naming import listing
from experiments.output.quantities import gain, without_unit
from experiments.output.verdict.standings import Standings, is_trade_off, outcome
from experiments.output.verdict.tradeoffs import neglect_sentences
from experiments.output.verdict.wording import OUTCOMES, full_name, rival_name, rounded, signed_text, size_text
from experiments.ranking import OF_THE_CEILING, contenders, objection, ranked


def _gain_sentence(standings: Standings, case: StoredCase, rival: StoredCase) -> Iterator[str]:
    found = gain(case, rival, standings.metric, standings.unit)
    if math.isnan(found.mean):
        return
    label = without_unit(standings.label) if standings.unit else standings.label
    opening = f"In {'late packets' if standings.metric == 'late_rate' else label}, {full_name(case)} is"
    if found.mean == 0 and not found.ci_high > 0:
        yield f"{opening} level with {full_name(rival)}."
        return
    text = f"{opening} {size_text(found, standings.unit)} {'above' if found.mean > 0 else 'below'} {full_name(rival)}"
    ahead = case if found.mean * standings.better > 0 else rival
    behind = rival if ahead is case else case
    reason = objection(ahead, [case, rival], standings.metric)
    if is_trade_off(ahead, behind, standings.metric):
        yield f"{text}. That is a trade-off" + (
            f", and no win for {rival_name(ahead)}: it {reason}." if reason else "."
        )
        yield from neglect_sentences(ahead, behind)
    elif reason:
        yield f"{text}. That is no win for {rival_name(ahead)}: it {reason}."
    elif math.isnan(found.ci_high):
        yield f"{text}, which may be chance."
    elif found.sign():
        yield f"{text}, which is {OUTCOMES[outcome(case, rival, standings.metric)]}."
    else:
        yield f"{opening} not clearly different from {full_name(rival)}: {signed_text(found, standings.unit)}."


def nothing_to_rank(standings: Standings) -> Iterator[str]:
    if all(math.isnan(case.mean(standings.metric)) for case in standings.cases):
        yield (
            f"Nobody is ranked, because no run gave a value for {standings.metric}. "
            "If the runs end before any packet is due or delivered, raise `frames`."
        )


def gains(standings: Standings) -> Iterator[str]:
    for case in standings.subjects:
        for rival in dict.fromkeys([standings.strongest, standings.reference]):
            if rival and rival is not case:
                yield from _gain_sentence(standings, case, rival)


def along_the_sweep(standings: Standings) -> Iterator[str]:
    """The ranking is for one point, so say if it does not hold at the others."""
    campaign, metric = standings.campaign, standings.metric
    if not standings.leaders or not campaign.varying_keys or campaign.runs == 1:
        return
    if metric not in standings.leaders[0].per_run:  # times are not paired
        return
    leader, upsets = standings.leaders[0].name, []
    for own in (case for case in campaign.cases if case.name == leader):
        rivals = campaign.rivals(own)
        if metric in OF_THE_CEILING and own.goal:  # a point whose guarantees cannot be kept has no ceiling
            metric = own.ranking_metric
        for rival in ranked(contenders(rivals, metric), metric, standings.better):
            if objection(own, rivals, metric) or outcome(rival, own, metric) > 0:
                upsets.append(f"{rival.name} at {campaign.place(own)}")
                break
    name = rival_name(standings.leaders[0])
    if upsets:
        yield f"Elsewhere in the sweep, {name} clearly loses to {listing(upsets, 3, '; ')}."
    else:
        yield f"No other is clearly better than {name} at any point of the sweep."


def price_of_waiting(standings: Standings) -> Iterator[str]:
    """A scheduler with a long window waits for good channels, and the user waits with it."""
    if not standings.rival or not standings.subjects or standings.metric not in OF_THE_CEILING:
        return
    ahead, behind = sorted([standings.subjects[0], standings.rival], key=standings.cases.index)
    if ahead.minus(behind, "longest_wait_ms").sign() > 0:
        longer, shorter = (rounded(case.mean("longest_wait_ms")) for case in (ahead, behind))
        yield (
            f"Waiting for good channels has a price: a user's longest wait for a turn averages {longer} ms "
            f"with {rival_name(ahead)}, and {shorter} ms with {rival_name(behind)}."
        )


HOW_TO_TUNE = "Add `strongest` to `allocators`, and set `baseline: strongest`."


def _had_a_choice(case: StoredCase) -> bool:
    """`tune: true` finds nothing to tune in round robin, for one."""
    return case.tuning is not None and case.tuning.candidates > 1


def untuned_baseline(standings: Standings) -> Iterator[str]:
    """Said if a user's scheduler wins at any point of the sweep, as the tables show them all."""
    campaign, metric = standings.campaign, standings.metric

    def wins(case: StoredCase) -> bool:
        if reference := campaign.reference(case):
            return outcome(case, reference, metric) > 0
        rivals = campaign.rivals(case)
        return ranked(rivals, metric, standings.better)[0] is case and not all(one.is_users_own for one in rivals)

    if standings.strongest or not any(wins(case) for case in campaign.cases if case.is_users_own):
        return
    if standings.reference and _had_a_choice(standings.reference):
        yield f"The baseline was tuned, but another kind may be stronger. {HOW_TO_TUNE}"
    else:
        yield f"The baseline was not tuned, and tuning often turns such a result round. {HOW_TO_TUNE}"


def choices(standings: Standings) -> Iterator[str]:
    for case in dict.fromkeys([*standings.subjects, standings.rival]):
        if case and (tuned := case.tuning) and _had_a_choice(case):
            name = "The strongest baseline" if tuned.strongest else f"The setting of {case.name}"
            text = f"{name} was the best of {tuned.candidates} candidates on separate training runs."
            if tuned.at_edge:
                edge = listing(map(parameter_name, tuned.at_edge), 3, " and ")
                text += f" It lies at the edge of the values tried for {edge}, so a value further out may be better."
            yield text
