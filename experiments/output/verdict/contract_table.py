"""Each group's contract under each allocator, with what the group gets."""

import math

from experiments.campaign.measured import Measured
from experiments.campaign.stored import StoredCase
from experiments.output.layout import TextTable, with_interval
from experiments.output.verdict.wording import percent

NOTE = (
    "A shortfall is the part of a contract by which it is missed, for the worst user of the worst run. "
    "Up to 1% counts as kept."
)


def _cells(group: Measured) -> dict[str, str]:
    cells = {}
    if "contracts_kept" in group.per_run:
        cells["kept"] = percent(group.mean("contracts_kept"))
    for heading, metric in (("worst shortfall", "contract_shortfall"), ("worst in 2 s", "window_shortfall")):
        if metric in group.per_run:
            cells[heading] = percent(group.per_run[metric].max())
    if not math.isnan(mbps := group.mean("throughput_mbps")):
        cells["Mb/s in a cell"] = with_interval(mbps, float(group.intervals["throughput_mbps"].ci_high))
    if "late_rate" in group.per_run:
        cells["late"] = percent(group.mean("late_rate"))
    return cells


def contract_tables(cases: list[StoredCase], place: str) -> list[TextTable]:
    """For the cases at one point, in their order."""
    if "contracts_kept" not in cases[0].per_run:
        return []
    by_group = zip(*(case.groups for case in cases), strict=True)
    lines = {
        (group.name, case.name): _cells(group)
        for groups in by_group
        for case, group in zip(cases, groups, strict=True)
        if group.per_run
    }
    found = {heading for cells in lines.values() for heading in cells}
    columns = [name for name in ("kept", "worst shortfall", "worst in 2 s", "Mb/s in a cell", "late") if name in found]
    rows = [[*names, *(cells.get(column, "") for column in columns)] for names, cells in lines.items()]
    title = f"Contracts, at {place}" if place else "Contracts"
    return [TextTable(title, ["group", "allocator", *columns], rows, 2, NOTE)]
