"""Sentences on the distance to the bounds: the ceiling on fair throughput, and the floor on late packets."""

import math
from collections.abc import Iterator

from experiments.campaign.stored import StoredCase
from experiments.output.verdict.contracts import has_contracts
from experiments.output.verdict.standings import Standings
from experiments.output.verdict.tradeoffs import what_they_get
from experiments.output.verdict.wording import percent, rival_name, value_text
from experiments.ranking import OF_THE_CEILING

NO_ROOM_TO_CEILING = 0.01


def has_parts(case: StoredCase) -> bool:
    """Whether a case's distance to the ceiling is divided into a link loss and a scheduler loss."""
    return not math.isnan(case.mean("link_loss"))


def distance_to_the_ceiling(standings: Standings) -> Iterator[str]:
    """The share of the ceiling that the user's schedulers reach, or else the leader."""
    for case in [case for case in standings.subjects if case.is_users_own] or standings.cases[:1]:
        if not standings.shows_ceiling or math.isnan(case.mean("ceiling_share")):
            continue
        reaches = f"{case.name} reaches {value_text(case, 'ceiling_share')}"
        if case.contracts_broken:
            continue  # the ceiling does not bound it
        if has_parts(case):
            yield (
                f"{reaches} of a ceiling that assumes a link without losses, and would reach "
                f"{percent(1 - case.mean('scheduler_loss'))} on such a link. That does not limit what a better "
                "scheduler can gain on this link, because the losses depend on which UEs are served."
            )
        else:
            yield f"{reaches} of what any scheduler could{' under the contracts' if has_contracts(case) else ''}."


def zeros(standings: Standings) -> Iterator[str]:
    """How many runs have a fair throughput of 0. One UE can cause that, so two schedulers with 0 are not alike."""
    if standings.metric not in OF_THE_CEILING:
        return
    cases = [case for case in dict.fromkeys([*standings.subjects, standings.rival]) if case]
    counts = {case: int((case.per_run[standings.metric] == 0).sum()) for case in cases}
    runs = standings.campaign.runs
    if found := [f"in {count} of the {runs} runs with {rival_name(case)}" for case, count in counts.items() if count]:
        what = "nothing" if math.isnan(cases[0].mean("late_rate")) else "nothing in time"
        who = cases[0].users.noun
        yield f"A run's fair throughput is 0 if a single {who} gets {what}. That happens {', and '.join(found)}."


def room_to_the_ceiling(standings: Standings) -> Iterator[str]:
    """A note if the baseline is so near the ceiling that no scheduler can be clearly better in fair throughput."""
    rival = standings.rival
    if not rival or standings.metric not in OF_THE_CEILING or standings.objection(rival):
        return
    if rival.contracts_broken:
        return
    name = rival_name(rival)
    if rival.mean("ceiling_share") >= 1 - NO_ROOM_TO_CEILING:
        yield (
            f"There is no room: {name} reaches {percent(rival.mean('ceiling_share'))} of the ceiling, so this setting "
            "cannot show a better scheduler. Traffic with deadlines leaves more room."
        )


NO_ROOM_TO_FLOOR = 0.001  # XR asks for less than 1% late, so a whole point is much room


def _has_floor(case: StoredCase) -> bool:
    return not math.isnan(case.mean("late_rate_floor"))


def against_the_floor(standings: Standings) -> Iterator[str]:
    """The late packets of the user's schedulers, beside the baseline's and the floor."""
    own = [case for case in standings.cases if case.is_users_own]
    rival = standings.rival
    for case in filter(_has_floor, standings.subjects or standings.cases[:1]):
        text = f"{'Yours' if own == [case] else case.name} has {value_text(case, 'late_rate')} late"
        if rival and rival is not case:
            text += f", {rival_name(rival)} {percent(rival.mean('late_rate'))}"
        yield f"{text}, and no scheduler could have fewer than {percent(case.mean('late_rate_floor'))}."


def room_to_the_floor(standings: Standings) -> Iterator[str]:
    """A note if the baseline is at the floor, which is 0 unless it was measured, or if the floor is loose."""
    rival = standings.rival or standings.cases[0]
    floor = rival.mean("late_rate_floor") if _has_floor(rival) else 0
    if standings.metric == "late_rate" and standings.rival and rival.mean("late_rate") - floor < NO_ROOM_TO_FLOOR:
        if not standings.objection(rival):
            yield (
                f"There is no room: {rival_name(rival)} is within 0.1 points of the fewest late packets possible, so "
                "this setting cannot show a better scheduler. Try another load."
            )
    elif _has_floor(rival) and standings.has_lossy_link:
        yield "The floor assumes a link without losses. Most of the distance to it may be out of any scheduler's reach."


def users_without_deadlines(standings: Standings) -> Iterator[str]:
    """What the UEs without deadlines get. `late_rate` does not show what it costs them to serve packets first."""
    case = (standings.subjects or standings.cases)[0]
    if math.isnan(case.mean("late_rate")) or not (standings.metric == "late_rate" or _has_floor(case)):
        return
    others = [number for number, group in enumerate(case.groups) if "late_rate" not in group.intervals]
    if others:
        what = "The late packets and their floor ignore" if _has_floor(case) else "The late packets ignore"
        yield " ".join(
            [f"{what} the {case.users.noun}s without deadlines.", *what_they_get(case, standings.rival, others)]
        )
