"""A campaign's results as tables for reading: the metrics, their paired differences, and what tuning chose."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from allocators.backend import Floats
from experiments.campaign.neglect import Service
from experiments.campaign.statistics import POOLED, Interval
from experiments.campaign.stored import QUANTILES, Measured, StoredCampaign, StoredCase, all_numbers, parameter_name
from experiments.config.parameters import stored_parameters
from experiments.naming import (
    capitalised,
    describe_point,
    key_heading,
    key_name_and_unit,
    point_in_words,
    quantity,
    show,
)
from experiments.output.layout import SCHEDULER, TextTable, colour, with_interval
from experiments.output.quantities import in_a_sentence, without_unit
from experiments.ranking import DELAYS, NOTABLE_SHARE, leaders
from simulator.backend import FLAGS

COLUMNS = 4
MAIN_COLUMNS, MAIN_ROWS = 5, 24
MAIN_METRICS = (
    "throughput_mbps",
    "edge_throughput_mbps",
    "late_rate",
    "perceived_throughput_mbps",
    "mean_delay_ms",
    "jain_index",
    "spectral_efficiency",
)
"""What the table of main metrics shows after the goal, as far as it was measured."""
_HEADINGS = {
    "ceiling_share": "Share of the ceiling (%)",
    "scheduler_loss": "Scheduler loss (%)",
    "link_loss": "Link loss (%)",
    "contract_cost": "Cost of the contracts (%)",
    "utility_sum": "Utility sum per slot",
    "edge_throughput_mbps": "5th percentile UE throughput (Mb/s)",
    "resource_share": "PRB usage (%)",
    "longest_wait_ms": "Longest wait for a grant (ms)",
    "undelivered_rate": "Undelivered packets (%)",
    "late_rate": "Late packets (%)",
    "satisfied_share": "Satisfied UEs (%)",
    "late_rate_floor": "Floor on late packets (%)",
    "drop_rate": "Dropped packets (%)",
    "first_bler": "Initial BLER (%)",
    "residual_loss": "Residual BLER (%)",
    "mean_attempts": "Transmissions per transport block",
    "overloaded": "Overloaded runs (%)",
    "contracts_kept": "Contracts kept (%)",
    "contract_shortfall": "Worst shortfall of a contract (%)",
    "window_shortfall": "Worst shortfall in 2 s (%)",
    "starved": "{noun}s without service (%)",
    "out_of_reach": "{noun}s out of coverage (%)",
    "infeasible_rate": "Infeasible slots (%)",
}
"""Headings that differ from the metric's label. Where the unit is %, the stored share is shown times 100."""
GEOMETRY = {"coupling_gain_db": "Coupling gain", "geometry_sinr_db": "SINR", "geometry_sir_db": "SIR"}
LINK_NOTE = "The ceiling assumes a link without losses: the link loss and the scheduler loss divide the distance to it."
BOLD_NOTE = "A better value is not in bold if its scheduler leaves out packets or UEs, or breaks contracts."
POOLED_NOTE = "A 5th percentile is taken among the UEs of all runs together."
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
    """The metrics that these measurements have, in the catalogue's order. A flag counts only if it was raised."""
    found = {name for line in lines for name in line.intervals if _is_shown(line, name)}
    return [metric for metric in lines[0].case.metrics if metric in found]


def _lines(campaign: StoredCampaign) -> list[Measurement]:
    return [Measurement(case, case.intervals) for case in campaign.cases]


def metrics_of(campaign: StoredCampaign) -> list[str]:
    """The metrics that a campaign's tables show."""
    return metrics_in(_lines(campaign))


def is_constant(campaign: StoredCampaign, metric: str) -> bool:
    """Whether every run of every allocator at every point gave the same value, and so did every group."""
    found = [case.intervals[metric] for case in campaign.cases if metric in case.intervals]
    values = np.array([[one.mean, one.ci_high] for one in found], dtype=float)
    values = values[~np.isnan(values)]
    return not values.size or (
        (campaign.runs > 1 or len(found) > 1) and np.allclose(values, values[0], rtol=1e-9, atol=1e-12)
    )


def heading_of(campaign: StoredCampaign, metric: str) -> str:
    """A metric's name and unit, as the tables show it."""
    if metric not in _HEADINGS:
        return campaign.metrics[metric].label
    return capitalised(_HEADINGS[metric].format(noun=campaign.cases[0].users.noun))


def _in_words(campaign: StoredCampaign, metric: str) -> str:
    return in_a_sentence(without_unit(heading_of(campaign, metric)))


def method_of(campaign: StoredCampaign) -> str:
    """A sentence on what the numbers of a table are."""
    if campaign.runs == 1:
        return "Values of a single run."
    return f"Means over {campaign.runs} independent runs, ± the half-width of the 95% confidence interval."


def cell_text(line: Measurement, metric: str, *, is_difference: bool = False) -> str:
    """A metric's mean and interval, in the unit of its heading."""
    if metric not in line.intervals:
        return ""
    scale = 100 if _HEADINGS.get(metric, "").endswith("(%)") else 1
    if metric in ("overloaded", "starved", "out_of_reach"):
        return f"{scale * line.mean(metric):.3g}"
    text = with_interval(scale * line.mean(metric), scale * float(line.intervals[metric].ci_high))
    if is_difference:
        return f"{text} *" if line.intervals[metric].sign() else text
    if metric in WITH_UNDELIVERED and line.mean("undelivered_rate") >= NOTABLE_SHARE:
        text += f" ({line.mean('undelivered_rate'):.0%} undelivered)"
    return text


def _value_heading(key: str, value: Any) -> str:
    """A value of a swept key as a column's heading, such as `20 UEs`, `500 m` or `Seed 3`."""
    name, unit = ("", "UEs") if key == "users" else key_name_and_unit(key)
    return capitalised(f"{name} {show(value)}") if all_numbers([value]) and not unit else quantity(value, unit)


class _Layout(NamedTuple):
    """Lays measurements out as tables. `suffix` ends each caption's subject, as in " of each group"."""

    campaign: StoredCampaign
    lines: Sequence[Measurement]
    suffix: str = ""
    is_difference: bool = False

    def _best(self, metric: str) -> set[Measurement]:
        """The lines to mark, among the allocators at each point."""
        rivals: dict[tuple[str, str | None], list[Measurement]] = {}
        for line in () if self.is_difference or metric in FLAGS else self.lines:
            rivals.setdefault((repr(line.case.point), line.group.name if line.group else None), []).append(line)
        better = self.campaign.metrics[metric].better
        return {line for lines in rivals.values() for line in leaders(lines, metric, better)}

    def _is_surpassed(self, line: Measurement, metric: str) -> bool:
        """Whether a rival at its point has a better value."""
        better, group = self.campaign.metrics[metric].better, line.group and line.group.name
        rivals = (one for one in self.lines if one.case.point == line.case.point)
        values = [one.mean(metric) for one in rivals if (one.group and one.group.name) == group]
        return any(better * (value - line.mean(metric)) > 1e-9 * abs(value) + 1e-12 for value in values)

    def _table(
        self,
        title: str,
        header: list[str],
        rows: Mapping[tuple[str, ...], list[Measurement | None]],
        metrics: list[str],
    ) -> TextTable:
        """`rows` has the labels of each row, and the line behind each of its cells; `metrics` is by column."""
        labels, best = len(header) - len(metrics), {metric: self._best(metric) for metric in set(metrics)}
        texts, marked, hides_a_better_value = [], set(), False
        for row, (names, lines) in enumerate(rows.items()):
            texts.append(list(names))
            for column, (line, metric) in enumerate(zip(lines, metrics, strict=True)):
                texts[-1].append(cell_text(line, metric, is_difference=self.is_difference) if line else "")
                if line and line in best[metric]:
                    marked.add((row, labels + column))
                    hides_a_better_value = hides_a_better_value or self._is_surpassed(line, metric)
        colours = [colour(self.campaign.numbers[names[-1]]) for names in rows]
        note = "* The 95% interval does not hold 0." if self.is_difference else BOLD_NOTE * hides_a_better_value
        if POOLED.keys() & set(metrics):
            note = f"{note} {POOLED_NOTE}".strip()
        if "ceiling_share" in metrics and any("link_loss" in line.intervals for line in self.lines):
            note = f"{note} {LINK_NOTE}".strip()
        only_metric = metrics[0] if len(best) == 1 else ""
        method = method_of(self.campaign) + (" The best is in bold." if marked else "")
        return TextTable(title, header, texts, labels, note, frozenset(marked), colours, only_metric, method)

    def _names(self, keys: Sequence[str], line: Measurement) -> tuple[str, ...]:
        group = [line.group.name] if line.group else []
        return (*(show(line.case.point[key]) for key in keys), *group, line.case.name)

    def _headings(self, keys: Sequence[str]) -> list[str]:
        return [*map(key_heading, keys), *(["Group"] if self.lines[0].group else []), SCHEDULER]

    def by_metric(self, metrics: list[str], keys: Sequence[str]) -> TextTable:
        """A column for each metric. The swept `keys` name the rows, and the caption has the rest of the point."""
        names = [_in_words(self.campaign, metric) for metric in metrics]
        subject = f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]
        point = point_in_words({key: value for key, value in self.lines[0].case.point.items() if key not in keys})
        title = capitalised(subject) + self.suffix + (f", with {point}" if point else "")
        header = [*self._headings(keys), *(heading_of(self.campaign, metric) for metric in metrics)]
        measured = [line for line in self.lines if line.intervals.keys() & set(metrics)]
        return self._table(
            title, header, {self._names(keys, line): [line] * len(metrics) for line in measured}, metrics
        )

    def _along_the_sweep(self, metric: str) -> Iterator[TextTable]:
        """A column for each value of the first swept key."""
        along, *keys = self.campaign.varying_keys
        grid: dict[tuple[str, ...], dict[Any, Measurement]] = {}
        for line in self.lines:
            if metric in line.intervals:
                grid.setdefault(self._names(keys, line), {})[line.case.point[along]] = line
        values = list(dict.fromkeys(line.case.point[along] for line in self.lines))
        name, _ = key_name_and_unit(along)
        title = f"{heading_of(self.campaign, metric)}{self.suffix}, by {name}"
        for part in np.array_split(range(len(values)), math.ceil(len(values) / (COLUMNS + 1))):
            columns = [values[index] for index in part]
            rows = {names: [by_value.get(value) for value in columns] for names, by_value in grid.items()}
            header = [_value_heading(along, value) for value in columns]
            yield self._table(title, [*self._headings(keys), *header], rows, [metric] * len(columns))

    def tables(self, metrics_per_table: int) -> Iterator[TextTable]:
        """Without a sweep, the metrics are the columns. With one, each has tables of its own."""
        metrics = metrics_in(self.lines)
        if self.campaign.varying_keys:
            for metric in metrics:
                yield from self._along_the_sweep(metric)
        else:
            for first in range(0, len(metrics), metrics_per_table):
                yield self.by_metric(metrics[first : first + metrics_per_table], [])


def summary_tables(campaign: StoredCampaign, metrics_per_table: int = COLUMNS) -> list[TextTable]:
    """Every metric of every case."""
    return list(_Layout(campaign, _lines(campaign)).tables(metrics_per_table))


def main_table(campaign: StoredCampaign, goal: str, headline: Sequence[StoredCase]) -> TextTable:
    """The goal and the metrics that a paper shows first. A long sweep is shown for the `headline` cases alone."""
    is_whole = len(campaign.cases) <= MAIN_ROWS
    lines = [Measurement(case, case.intervals) for case in (campaign.cases if is_whole else headline)]
    measured = [name for name in metrics_in(lines) if any(not math.isnan(line.mean(name)) for line in lines)]
    metrics = list(dict.fromkeys([goal, *(name for name in MAIN_METRICS if name in measured)]))
    return _Layout(campaign, lines).by_metric(metrics[:MAIN_COLUMNS], campaign.varying_keys if is_whole else [])


def group_tables(campaign: StoredCampaign, metrics_per_table: int = COLUMNS) -> list[TextTable]:
    """Every metric of each group, if there are several."""
    lines = [
        Measurement(case, case.groups[index].intervals, case.groups[index])
        for index in range(max(len(case.groups) for case in campaign.cases))
        for case in campaign.cases
        if index < len(case.groups) > 1
    ]
    return list(_Layout(campaign, lines, " of each group").tables(metrics_per_table)) if lines else []


def paired_tables(campaign: StoredCampaign, metrics_per_table: int = COLUMNS) -> list[TextTable]:
    """Each case minus the baseline, run by run, if there is a baseline."""
    if not campaign.differences:
        return []
    lines = [Measurement(difference.case, difference.intervals) for difference in campaign.differences]
    suffix = f", as the paired difference from {campaign.differences[0].baseline.name}"
    return list(_Layout(campaign, lines, suffix, is_difference=True).tables(metrics_per_table))


def geometry_tables(campaign: StoredCampaign) -> list[TextTable]:
    """For a network: percentiles of the geometry over the UEs of all runs, without fading and at full load."""
    keys, rows = campaign.varying_keys, dict[tuple[str, ...], StoredCase]()
    for case in campaign.cases:
        for name in GEOMETRY.keys() & case.quantiles.keys():
            values = np.interp([0.05, 0.5, 0.95], QUANTILES, case.quantiles[name])
            rows.setdefault((GEOMETRY[name], *(f"{value:.1f}" for value in values)), case)
    in_order = sorted(rows.items(), key=lambda row: list(GEOMETRY.values()).index(row[0][0]))
    keys = keys if len(rows) > len(GEOMETRY) else []  # often no swept key changes the geometry
    lines = [[*(show(case.point[key]) for key in keys), *texts] for texts, case in in_order]
    header = [*map(key_heading, keys), "Quantity", "5% (dB)", "50% (dB)", "95% (dB)"]
    title = "Percentiles of the wideband geometry over the UEs of all runs, without fading and at full load"
    return [TextTable(title, header, lines, len(keys) + 1)] if lines else []


def chosen_tables(campaign: StoredCampaign) -> list[TextTable]:
    """What tuning chose at each point, if anything was tuned."""
    keys, rows = campaign.varying_keys, []
    for case in campaign.cases:
        if tuned := case.tuning:
            edge = ", ".join(map(parameter_name, tuned.open_edges)) or "no"
            effort = [str(tuned.candidates), str(tuned.training_runs)]
            rows.append([*(show(case.point[key]) for key in keys), case.name, tuned.choice(), edge, *effort])
    header = [*map(key_heading, keys), SCHEDULER, "Chosen", "At the edge", "Candidates", "Training runs"]
    note = "The training runs are not among the runs that are judged."
    if any(case.tuning and case.tuning.open_edges for case in campaign.cases):
        note += " At the edge of the values tried, one further out may be better."
    if not rows:
        return []
    goal = f" for {_in_words(campaign, campaign.goal)}" if campaign.goal in campaign.metrics else ""
    return [TextTable(f"The settings that tuning chose{goal}", header, rows, len(keys) + 3, note)]


def tried_tables(campaign: StoredCampaign) -> list[TextTable]:
    """The candidates of each tuned allocator: one table, and more only if they differ from point to point."""
    tables: list[TextTable] = []
    for case in campaign.cases:
        if tuned := case.tuning:
            rows = [
                [allocator, key, ", ".join(map(show, values))]
                for allocator, parameters in tuned.tried.items()
                for key, values in (parameters or {"": []}).items()
            ]
            note = f"All under the same limits: {describe_point(tuned.limits)}." if tuned.limits else ""
            table = TextTable(
                f"The candidates that were tried for {case.name}", ["Candidate", "Parameter", "Values"], rows, 3, note
            )
            if table not in tables:
                tables.append(table)
    return tables


def parameter_tables(manifest: Mapping[str, Any], title: str = "Simulation parameters") -> list[TextTable]:
    """The table of a result folder's simulation parameters, if they are known. Each topic is named once."""
    rows, previous = [], None
    for topic, name, value in stored_parameters(manifest):
        rows.append([topic if topic != previous else "", name, value])
        previous = topic
    is_swept = len({repr(case["point"]) for case in manifest["cells"]}) > 1
    note = "A parameter with several values is swept, or follows one that is." if is_swept else ""
    return [TextTable(title, ["", "Parameter", "Value"], rows, 3, note)] if rows else []
