"""How far the ceiling is, how much of that is the link's doing, and whether there is room for a better scheduler."""

import math
from collections.abc import Iterator

from experiments.campaign.stored import StoredCase
from experiments.output.verdict.contracts import has_contracts
from experiments.output.verdict.standings import Standings
from experiments.output.verdict.wording import percent, rival_name, value_text
from experiments.ranking import OF_THE_CEILING

NO_ROOM = 0.01


def has_parts(case: StoredCase) -> bool:
    """On a link with losses, the ceiling is that of the same link without them."""
    return not math.isnan(case.mean("link_loss"))


def distance(standings: Standings) -> Iterator[str]:
    for case in [case for case in standings.subjects if case.is_users_own] or standings.cases[:1]:
        if not standings.shows_ceiling or math.isnan(case.mean("ceiling_share")):
            continue
        reaches = f"{case.name} reaches {value_text(case, 'ceiling_share')}"
        if case.contracts_broken:
            continue  # the ceiling does not bound it
        if has_parts(case):
            yield (
                f"{reaches} of a ceiling that assumes a link without losses. The link loses "
                f"{percent(case.mean('link_loss'))} of it, and the scheduler {percent(case.mean('scheduler_loss'))}."
            )
        else:
            yield f"{reaches} of what any scheduler could{' under the contracts' if has_contracts(case) else ''}."


def zeros(standings: Standings) -> Iterator[str]:
    """One user can decide a run, and two schedulers with 0 are not alike."""
    if standings.metric not in OF_THE_CEILING:
        return
    cases = [case for case in dict.fromkeys([*standings.subjects, standings.rival]) if case]
    counts = {case: int((case.per_run[standings.metric] == 0).sum()) for case in cases}
    runs = standings.campaign.runs
    if found := [f"in {count} of the {runs} runs with {rival_name(case)}" for case, count in counts.items() if count]:
        what = "nothing" if math.isnan(cases[0].mean("late_rate")) else "nothing in time"
        yield f"A run's fair throughput is 0 if a single user gets {what}. That happens {', and '.join(found)}."


def room(standings: Standings) -> Iterator[str]:
    """The ceiling bounds the fair throughput, and says nothing of the room in any other goal."""
    rival = standings.rival
    if not rival or standings.metric not in OF_THE_CEILING or standings.objection(rival):
        return
    if rival.contracts_broken:
        return
    name = rival_name(rival)
    if rival.mean("ceiling_share") >= 1 - NO_ROOM:
        yield (
            f"There is no room: {name} reaches {percent(rival.mean('ceiling_share'))} of the ceiling, so this setting "
            "cannot show a better scheduler. Traffic with deadlines leaves more room."
        )
    elif rival.mean("scheduler_loss") <= NO_ROOM:
        yield (
            f"There is no room in the choice of users: without the link's losses, {name} would be within 1% of the "
            "ceiling. A scheduler can gain here only by losing less on the link."
        )
