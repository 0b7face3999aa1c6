"""Sentences and a table on QoS requirements: whether they can be met, who meets them, and at what cost."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from experiments.campaign.neglect import NOTABLE_UES
from experiments.campaign.stored import Measured, StoredCase
from experiments.naming import listing
from experiments.output.layout import SCHEDULER, TextTable, with_interval
from experiments.output.verdict.standings import Standings, outcome
from experiments.output.verdict.tradeoffs import what_they_get
from experiments.output.verdict.wording import percent, rival_name, rounded

MOST_NAMES = 6
NOTE = (
    "A shortfall is the part of a contract by which it is missed, for the worst user of the worst run. "
    "Up to 1% counts as kept."
)
KEPT, SHORTFALL, WINDOW_SHORTFALL = "Kept", "Worst shortfall", "Worst in 2 s"
THROUGHPUT, LATE = "Throughput per cell (Mb/s)", "Late packets"


def has_contracts(case: StoredCase) -> bool:
    """Whether a case's scenario has guarantees, limits or shares."""
    return "contracts_kept" in case.per_run


def _worst_group(case: StoredCase) -> str:
    """The group with the worst shortfall, in words, over the runs in which the contracts might be kept."""
    runs = ~case.infeasible_runs
    misses = {
        group.name: float(group.per_run["contract_shortfall"][runs].max())
        for group in case.groups
        if "contract_shortfall" in group.per_run
    }
    worst = max(misses, key=misses.__getitem__)
    return f"that of {worst} is missed by up to {percent(misses[worst])}"


def headroom(standings: Standings) -> Iterator[str]:
    """How far the guaranteed rates could be raised, or that no scheduler can keep them."""
    case = standings.cases[0]
    if not has_contracts(case) or math.isnan(case.mean("guarantee_headroom")):
        return
    factors, infeasible = case.per_run["guarantee_headroom"], case.infeasible_runs
    if infeasible.any():
        where = "" if infeasible.all() else f" in {infeasible.sum()} of the {len(infeasible)} runs"
        yield (
            f"Nobody can keep the guarantees{where}: at most {percent(factors[infeasible].mean())} of the guaranteed "
            "rates fit, on average. That is no fault of a scheduler. Lower guaranteed_mbps, or admit fewer users."
        )
    elif standings.has_lossy_link:
        yield (
            f"Without the link's losses, the guaranteed rates could be {rounded(np.nanmin(factors))} times as high in "
            "the hardest run. That does not prove that they can be kept on this link."
        )
    else:
        yield f"The guaranteed rates could be {rounded(np.nanmin(factors))} times as high, even in the hardest run."


def who_keeps_them(standings: Standings) -> Iterator[str]:
    """Which schedulers keep all contracts, and which break them."""
    first = standings.cases[0]
    if not has_contracts(first) or first.infeasible_runs.all():
        return
    where = " in the other runs" if first.infeasible_runs.any() else ""
    keepers = [case.name for case in standings.cases if not case.contracts_broken]
    breakers = [case for case in standings.cases if case.contracts_broken]
    if keepers:
        yield f"All contracts are kept{where} by {listing(keepers, MOST_NAMES)}."
    else:
        unknown = math.isnan(first.mean("guarantee_headroom"))
        advice = " With guarantees, the metric guarantee_headroom tells whether any could." if unknown else ""
        yield f"No scheduler here keeps all contracts{where}.{advice}"
    for case in breakers:
        if case.is_users_own:
            yield f"{case.name} breaks contracts: {_worst_group(case)}."
    if keepers and (others := [case.name for case in breakers if not case.is_users_own]):
        yield f"Contracts are broken by {listing(others, MOST_NAMES)}."


def what_they_cost(standings: Standings) -> Iterator[str]:
    """The least that the contracts cost in fair throughput, and what each group loses with the leader."""
    keeper = standings.cases[0]
    if not has_contracts(keeper) or keeper.infeasible_runs.all():
        return
    if not math.isnan(keeper.mean("contract_cost")):
        yield (
            f"The contracts lower the best possible fair throughput by {percent(keeper.mean('contract_cost'))}. "
            "The ceiling is the best that keeps them, so a scheduler that breaks them can pass it."
        )
    # What a scheduler gains by starving users is not what the contracts cost.
    honest = [case for case in standings.cases if not case.mean("starved") >= NOTABLE_UES]
    if breakers := [case for case in honest if case.contracts_broken > keeper.contracts_broken]:
        unbound = standings.reference if standings.reference in breakers else breakers[0]
        pairs = enumerate(zip(keeper.groups, unbound.groups, strict=True))
        paying = [
            number
            for number, (group, unbound_group) in pairs
            if "contracts_kept" not in group.per_run or group.minus(unbound_group, "throughput_mbps").mean < 0
        ]
        yield from what_they_get(keeper, unbound, paying)


def use_of_the_tolerance(standings: Standings) -> Iterator[str]:
    """A note if a winner misses the contracts by more than the baseline, within their tolerance.

    Only `ceiling_share` charges a scheduler for what it saves by that.
    """
    rival = standings.rival
    if not rival or standings.metric == "ceiling_share":
        return
    for case in standings.subjects:
        wins = outcome(case, rival, standings.metric) > 0
        if wins and not case.contracts_broken and case.minus(rival, "contract_shortfall").sign() > 0:
            yield (
                f"{case.name} uses more of the contracts' 1% tolerance than {rival_name(rival)}, and that may be its "
                "whole gain. Set `goal: ceiling_share`, which charges for it."
            )


def _cells(group: Measured, runs: NDArray[np.bool_]) -> dict[str, str]:
    """One group's row. Its contract is judged in these runs."""
    cells = {}
    if "contracts_kept" in group.per_run:
        cells[KEPT] = percent(group.per_run["contracts_kept"][runs].mean())
    for heading, metric in ((SHORTFALL, "contract_shortfall"), (WINDOW_SHORTFALL, "window_shortfall")):
        if metric in group.per_run:
            cells[heading] = percent(group.per_run[metric][runs].max())
    if not math.isnan(mbps := group.mean("throughput_mbps")):
        cells[THROUGHPUT] = with_interval(mbps, float(group.intervals["throughput_mbps"].ci_high))
    if "late_rate" in group.per_run:
        cells[LATE] = percent(group.mean("late_rate"))
    return cells


def contract_tables(cases: list[StoredCase], caption_end: str) -> list[TextTable]:
    """A table of each group's contract and service, for the cases at one point, if there are contracts."""
    if "contracts_kept" not in cases[0].per_run:
        return []
    infeasible, note = cases[0].infeasible_runs, NOTE
    runs = infeasible if infeasible.all() else ~infeasible  # as in the sentences
    if not runs.all():
        note += f" Contracts are judged in the {runs.sum()} of the {len(runs)} runs in which they might be kept."
    by_group = zip(*(case.groups for case in cases), strict=True)
    lines = {
        (group.name, case.name): _cells(group, runs)
        for groups in by_group
        for case, group in zip(cases, groups, strict=True)
        if group.per_run
    }
    found = {heading for cells in lines.values() for heading in cells}
    columns = [name for name in (KEPT, SHORTFALL, WINDOW_SHORTFALL, THROUGHPUT, LATE) if name in found]
    rows = [[*names, *(cells.get(column, "") for column in columns)] for names, cells in lines.items()]
    title = f"Each group's contract under each scheduler{caption_end}"
    return [TextTable(title, ["Group", SCHEDULER, *columns], rows, 2, note)]
