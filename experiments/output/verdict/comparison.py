"""The gain over the baseline, its price, and whether the order holds along the sweep."""

import math
from collections.abc import Iterator

from experiments.campaign.stored import StoredCase
from experiments.naming import listing
from experiments.output.gains import gain, without_unit
from experiments.output.verdict.standings import Standings, outcome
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
    if reason := objection(ahead, [case, rival], standings.metric):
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
