"""A campaign's results laid out for reading."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.campaign.results import Results
from experiments.campaign.statistics import Interval
from experiments.campaign.stored import StoredCell
from experiments.naming import describe_point, show
from experiments.output.layout import TextTable, with_interval
from simulator.catalogue import FLAGS, METRICS

COLUMNS = 4
Measured = Sequence[tuple[StoredCell, Mapping[str, Interval]]]


def varying_keys(results: Results) -> list[str]:
    """The keys that take more than one value. The first is the one that tables and plots go along."""
    values = {key: {cell.point[key] for cell in results._cells} for key in results._swept}
    varying = [key for key in values if len(values[key]) > 1]
    return sorted(varying, key=lambda key: (not all_numbers(values[key]), -len(values[key])))


def all_numbers(values: Any) -> bool:
    return all(isinstance(value, int | float) for value in values)


def metrics_in(measured: Measured) -> list[str]:
    """In the catalogue's order; a flag only where it was raised."""
    return [
        metric
        for metric in METRICS
        if any(metric in found and (metric not in FLAGS or found[metric].mean > 0) for _, found in measured)
    ]


def _cell_text(found: Mapping[str, Interval], metric: str) -> str:
    if metric not in found:
        return ""
    mean = float(found[metric].mean)
    return f"{mean:.3g}" if metric == "overloaded" else with_interval(mean, float(found[metric].ci_high))


def _tables(measured: Measured, keys: list[str], suffix: str) -> Iterator[TextTable]:
    metrics = metrics_in(measured)
    if not keys:
        for first in range(0, len(metrics), COLUMNS):
            shown = metrics[first : first + COLUMNS]
            rows = [[cell.name, *(_cell_text(found, metric) for metric in shown)] for cell, found in measured]
            title = describe_point(measured[0][0].point) + suffix + ", continued" * bool(first)
            yield TextTable(title, ["allocator", *shown], rows)
        return
    along, *others = keys
    values = list(dict.fromkeys(cell.point[along] for cell, _ in measured))
    for metric in metrics:
        grid: dict[tuple[str, ...], dict[Any, str]] = {}
        for cell, found in measured:
            if metric in found:
                row = (*(show(cell.point[key]) for key in others), cell.name)
                grid.setdefault(row, {})[cell.point[along]] = _cell_text(found, metric)
        width = -(-len(values) // -(-len(values) // (COLUMNS + 1)))
        for first in range(0, len(values), width):
            columns = values[first : first + width]
            rows = [[*row, *(cells.get(value, "") for value in columns)] for row, cells in grid.items()]
            header = [*others, "allocator", *map(show, columns)]
            yield TextTable(f"{METRICS[metric]}{suffix}, by {along}", header, rows, labels=len(keys))


def summary_tables(results: Results) -> list[TextTable]:
    return list(_tables([(cell, cell.intervals) for cell in results._cells], varying_keys(results), ""))


def paired_tables(results: Results) -> list[TextTable]:
    differences = list(results._differences())
    if not differences:
        return []
    measured = [(cell, found) for cell, _, found in differences]
    return list(_tables(measured, varying_keys(results), f", minus {differences[0][1].name}"))
