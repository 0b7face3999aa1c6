"""A campaign's results as tables for reading: the metrics, their paired differences, and what tuning chose."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.campaign.neglect import Service
from experiments.campaign.statistics import POOLED, Interval
from experiments.campaign.stored import QUANTILES, Measured, StoredCampaign, StoredCase, parameter_name
from experiments.naming import describe_point, show
from experiments.output.layout import TextTable, colour, with_interval
from experiments.ranking import DELAYS, NOTABLE_SHARE, leaders
from simulator.backend import FLAGS

COLUMNS = 4
GEOMETRY = {"coupling_gain_db": "coupling gain", "geometry_sinr_db": "SINR", "geometry_sir_db": "SIR"}
LINK_NOTE = "The ceiling assumes a link without losses: link_loss and scheduler_loss divide the distance to it."
POOLED_NOTE = "A 5th percentile is taken among the users of all runs together."
WITH_UNDELIVERED = (*DELAYS, "perceived_throughput_mbps", "edge_perceived_throughput_mbps")


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one case measured, for all its UEs or for one group: the content of a row or a cell of a table."""

    case: StoredCase
    intervals: Mapping[str, Interval]
    group: Measured | None = None

    @property
    def goal(self) -> str:
        return (self.group or self.case).goal

    @property
    def contracts_broken(self) -> float:
        return self.case.contracts_broken

    @property
    def per_run(self) -> Mapping[str, Floats]:
        return (self.group or self.case).per_run

    @property
    def service(self) -> Service:
        return (self.group or self.case).service

    def mean(self, metric: str) -> float:
        return float(self.intervals[metric].mean) if metric in self.intervals else np.nan


def _is_shown(line: Measurement, metric: str) -> bool:
    return metric not in FLAGS or line.mean(metric) > 0 or metric == "contracts_kept"  # there, 0 is the bad news


def metrics_in(lines: Sequence[Measurement]) -> list[str]:
    """In the catalogue's order; a flag only where it was raised."""
    found = {name for line in lines for name in line.intervals if _is_shown(line, name)}
    return [metric for metric in lines[0].case.metrics if metric in found]


def _lines(campaign: StoredCampaign) -> list[Measurement]:
    return [Measurement(case, case.intervals) for case in campaign.cases]


def metrics_of(campaign: StoredCampaign) -> list[str]:
    return metrics_in(_lines(campaign))


def is_constant(campaign: StoredCampaign, metric: str) -> bool:
    """Whether every run of every allocator at every point gave the same value, and so did every group."""
    found = [case.intervals[metric] for case in campaign.cases if metric in case.intervals]
    values = np.array([[one.mean, one.ci_high] for one in found], dtype=float)
    values = values[~np.isnan(values)]
    return not values.size or (
        (campaign.runs > 1 or len(found) > 1) and np.allclose(values, values[0], rtol=1e-9, atol=1e-12)
    )


def cell_text(line: Measurement, metric: str, *, is_difference: bool = False) -> str:
    if metric not in line.intervals:
        return ""
    if metric in ("overloaded", "starved", "out_of_reach"):
        return f"{line.mean(metric):.3g}"
    text = with_interval(line.mean(metric), float(line.intervals[metric].ci_high))
    if is_difference:
        return f"{text} *" if line.intervals[metric].sign() else text
    if metric in WITH_UNDELIVERED and line.mean("undelivered_rate") >= NOTABLE_SHARE:
        text += f" ({line.mean('undelivered_rate'):.0%} undelivered)"
    return text


class _Layout(NamedTuple):
    campaign: StoredCampaign
    lines: Sequence[Measurement]
    suffix: str = ""
    is_difference: bool = False

    def _best(self, metric: str) -> set[Measurement]:
        """The lines to mark, among the allocators at each point."""
        rivals: dict[tuple[str, str | None], list[Measurement]] = {}
        for line in () if self.is_difference or metric in FLAGS else self.lines:
            rivals.setdefault((repr(line.case.point), line.group and line.group.name), []).append(line)
        better = self.campaign.metrics[metric].better
        return {line for lines in rivals.values() for line in leaders(lines, metric, better)}

    def _table(
        self,
        title: str,
        header: list[str],
        rows: Mapping[tuple[str, ...], list[Measurement | None]],
        metrics: list[str],
    ) -> TextTable:
        """`rows` has the labels of each row, and the line behind each of its cells; `metrics` is by column."""
        labels, best = len(header) - len(metrics), {metric: self._best(metric) for metric in set(metrics)}
        texts, marked = [], set()
        for row, (names, lines) in enumerate(rows.items()):
            texts.append(list(names))
            for column, (line, metric) in enumerate(zip(lines, metrics, strict=True)):
                texts[-1].append(cell_text(line, metric, is_difference=self.is_difference) if line else "")
                if line in best[metric]:
                    marked.add((row, labels + column))
        colours = [colour(self.campaign.numbers[names[-1]]) for names in rows]
        note = "* The 95% interval does not hold 0." if self.is_difference else ""
        if POOLED.keys() & set(metrics):
            note = f"{note} {POOLED_NOTE}".strip()
        if "ceiling_share" in metrics and any("link_loss" in line.intervals for line in self.lines):
            note = f"{note} {LINK_NOTE}".strip()
        only_metric = metrics[0] if len(best) == 1 else ""
        return TextTable(title, header, texts, labels, note, frozenset(marked), colours, only_metric)

    def tables(self, metrics_per_table: int) -> Iterator[TextTable]:
        """Without a sweep, the metrics are the columns. With one, each has tables of its own."""
        metrics, keys = metrics_in(self.lines), self.campaign.varying_keys
        heads = [*keys[1:], "group", "allocator"] if self.lines[0].group else [*keys[1:], "allocator"]

        def labels(line: Measurement) -> tuple[str, ...]:
            return (
                *(show(line.case.point[key]) for key in keys[1:]),
                *([line.group.name] if line.group else []),
                line.case.name,
            )

        for first in range(0, 0 if keys else len(metrics), metrics_per_table):
            shown = metrics[first : first + metrics_per_table]
            title = describe_point(self.lines[0].case.point) + self.suffix + (", continued" if first else "")
            title = self.campaign.metrics[shown[0]].label + self.suffix if metrics_per_table == 1 else title
            measured = [line for line in self.lines if line.intervals.keys() & set(shown)]
            yield self._table(title, [*heads, *shown], {labels(line): [line] * len(shown) for line in measured}, shown)
        for metric in metrics if keys else ():
            grid: dict[tuple[str, ...], dict[Any, Measurement]] = {}
            for line in self.lines:
                if metric in line.intervals:
                    grid.setdefault(labels(line), {})[line.case.point[keys[0]]] = line
            values = list(dict.fromkeys(line.case.point[keys[0]] for line in self.lines))
            for part in np.array_split(range(len(values)), math.ceil(len(values) / (COLUMNS + 1))):
                columns = [values[index] for index in part]
                rows = {names: [by_value.get(value) for value in columns] for names, by_value in grid.items()}
                title = f"{self.campaign.metrics[metric].label}{self.suffix}, by {keys[0]}"
                yield self._table(title, [*heads, *map(show, columns)], rows, [metric] * len(columns))


def summary_tables(campaign: StoredCampaign, metrics_per_table: int = COLUMNS) -> list[TextTable]:
    return list(_Layout(campaign, _lines(campaign)).tables(metrics_per_table))


def group_tables(campaign: StoredCampaign, metrics_per_table: int = COLUMNS) -> list[TextTable]:
    lines = [
        Measurement(case, case.groups[index].intervals, case.groups[index])
        for index in range(max(len(case.groups) for case in campaign.cases))
        for case in campaign.cases
        if index < len(case.groups) > 1
    ]
    return list(_Layout(campaign, lines, " of each group").tables(metrics_per_table)) if lines else []


def paired_tables(campaign: StoredCampaign, metrics_per_table: int = COLUMNS) -> list[TextTable]:
    if not campaign.differences:
        return []
    lines = [Measurement(difference.case, difference.intervals) for difference in campaign.differences]
    suffix = f", minus {campaign.differences[0].baseline.name}"
    return list(_Layout(campaign, lines, suffix, is_difference=True).tables(metrics_per_table))


def geometry_tables(campaign: StoredCampaign) -> list[TextTable]:
    """For networks: percentiles over the users of all runs, without fading and at full load."""
    keys, rows = campaign.varying_keys, dict[tuple[str, ...], StoredCase]()
    for case in campaign.cases:
        for name in GEOMETRY.keys() & case.quantiles.keys():
            values = np.interp([0.05, 0.5, 0.95], QUANTILES, case.quantiles[name])
            rows.setdefault((GEOMETRY[name], *(f"{value:.1f}" for value in values)), case)
    in_order = sorted(rows.items(), key=lambda row: list(GEOMETRY.values()).index(row[0][0]))
    keys = keys if len(rows) > len(GEOMETRY) else []  # often no swept key changes the geometry
    lines = [[*(show(case.point[key]) for key in keys), *texts] for texts, case in in_order]
    header = [*keys, "percentile", "5%", "50%", "95%"]
    return [TextTable("Geometry of the users (dB)", header, lines, len(keys) + 1)] if lines else []


def chosen_tables(campaign: StoredCampaign) -> list[TextTable]:
    keys, rows = campaign.varying_keys, []
    for case in campaign.cases:
        if tuned := case.tuning:
            edge = ", ".join(map(parameter_name, tuned.open_edges)) or "no"
            effort = [str(tuned.candidates), str(tuned.training_runs)]
            rows.append([*(show(case.point[key]) for key in keys), case.name, tuned.choice(), edge, *effort])
    header = [*keys, "allocator", "chosen", "at the edge", "candidates", "training runs"]
    note = "The training runs are not among the runs that are judged. At the edge, a value further out may be better."
    return [TextTable(f"Chosen by tuning for {campaign.goal}", header, rows, len(keys) + 3, note)] if rows else []


def tried_tables(campaign: StoredCampaign) -> list[TextTable]:
    """One for each tuned allocator, and more only if its candidates differ from point to point."""
    tables: list[TextTable] = []
    for case in campaign.cases:
        if tuned := case.tuning:
            rows = [
                [allocator, key, ", ".join(map(show, values))]
                for allocator, parameters in tuned.tried.items()
                for key, values in (parameters or {"": []}).items()
            ]
            note = f"All under the same limits: {describe_point(tuned.limits)}." if tuned.limits else ""
            table = TextTable(f"Tried for {case.name}", ["allocator", "parameter", "values"], rows, 3, note)
            if table not in tables:
                tables.append(table)
    return tables
