"""The late packets against the floor that no scheduler can pass, and what users without deadlines pay."""

import math
from collections.abc import Iterator

from experiments.campaign.stored import StoredCase
from experiments.output.verdict.groups import what_they_get
from experiments.output.verdict.standings import Standings
from experiments.output.verdict.wording import percent, rival_name, value_text

NO_ROOM = 0.001  # XR asks for less than 1% late, so a whole point is much room


def _has_floor(case: StoredCase) -> bool:
    return not math.isnan(case.mean("late_rate_floor"))


def against_the_floor(standings: Standings) -> Iterator[str]:
    own = [case for case in standings.cases if case.is_users_own]
    rival = standings.rival
    for case in filter(_has_floor, standings.subjects or standings.cases[:1]):
        text = f"{'Yours' if own == [case] else case.name} has {value_text(case, 'late_rate')} late"
        if rival and rival is not case:
            text += f", {rival_name(rival)} {percent(rival.mean('late_rate'))}"
        yield f"{text}, and no scheduler could have fewer than {percent(case.mean('late_rate_floor'))}."


def room(standings: Standings) -> Iterator[str]:
    """Without a measured floor, it is 0."""
    rival = standings.rival or standings.cases[0]
    floor = rival.mean("late_rate_floor") if _has_floor(rival) else 0
    if standings.metric == "late_rate" and standings.rival and rival.mean("late_rate") - floor < NO_ROOM:
        if not standings.objection(rival):
            yield (
                f"There is no room: {rival_name(rival)} is within 0.1 points of the fewest late packets possible, so "
                "this setting cannot show a better scheduler. Try another load."
            )
    elif _has_floor(rival) and standings.has_lossy_link:
        yield "The floor assumes a link without losses. Most of the distance to it may be out of any scheduler's reach."


def users_without_deadlines(standings: Standings) -> Iterator[str]:
    """A scheduler can buy punctuality with their service, and `late_rate` would never show it."""
    case = (standings.subjects or standings.cases)[0]
    if math.isnan(case.mean("late_rate")) or not (standings.metric == "late_rate" or _has_floor(case)):
        return
    others = [number for number, group in enumerate(case.groups) if "late_rate" not in group.intervals]
    if others:
        what = "The late packets and their floor ignore" if _has_floor(case) else "The late packets ignore"
        yield " ".join([f"{what} the users without deadlines.", *what_they_get(case, standings.rival, others)])
