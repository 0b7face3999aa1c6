"""Tables III to VI, and the paper's conclusions put to the same test in its numbers and in ours."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from experiments.naming import show
from experiments.output.layout import TextTable, with_interval
from experiments.paper.comparison import CELL, TABLES, VARIANTS, PaperRun, config_name, display_name, is_extra

COMMON_NOTE = "± is the half-width of the 95% interval. † Not in the paper. n/a: missing from our copy of the paper."
TIME_NOTE = (
    " The paper's times are MATLAB on a 2008 CPU; ours are compiled code on the machine that ran this, "
    "per frame of a batch, on the same recorded frames. Compare orderings and growth only: the ratio is no speed-up."
)
Lookup = Callable[..., float]


def side_by_side(comparison: pd.DataFrame, table: str) -> pd.DataFrame:
    """One of the paper's tables with a row for each of its cells, and columns for both variants."""
    rows = comparison[comparison.table == table]
    wide = rows[rows.variant == VARIANTS[0]][[*CELL, "paper"]]
    for variant in VARIANTS:
        prefix = variant.replace("-", "_")
        names = {"ours": prefix, "ci_low": f"{prefix}_ci_low", "ci_high": f"{prefix}_ci_high"}
        wide = wide.merge(rows[rows.variant == variant][[*CELL, *names]].rename(columns=names), on=CELL)
    return wide.assign(in_paper=~wide.allocator.map(is_extra).astype(bool))


def paper_table(comparison: pd.DataFrame, table: str) -> TextTable:
    """One of Tables III to VI for reading, with our values beside the paper's."""
    timed, rows = TABLES[table].metric == "decision_time_ms", []
    for row in side_by_side(comparison, table).to_dict("records"):
        known = not np.isnan(row["paper"])
        cells = [str(row["users"]), display_name(row["allocator"])]
        cells.append("fluid" if np.isnan(row["block_size"]) else show(row["block_size"]))
        cells.append(f"{row['paper']:.4f}" if known else "n/a" if row["in_paper"] else "")
        for column in ("calibrated", "as_written"):
            mean, high = row[column], row[f"{column}_ci_high"]
            if timed:
                cells.append(with_interval(1e3 * mean, 1e3 * high, 2))
            else:
                cells += [with_interval(mean, high, 4), f"{mean / row['paper'] - 1:+.2%}" if known else ""]
        rows.append(cells)
    ours = ["Calibrated (µs)", "As written (µs)"] if timed else ["Calibrated", "vs paper", "As written", "vs paper"]
    header = ["Users", "Allocator", "Block size B", "Paper (ms)" if timed else "Paper", *ours]
    note = COMMON_NOTE + TIME_NOTE if timed else COMMON_NOTE
    return TextTable(f"{TABLES[table].title} (the paper's Table {table})", header, rows, 3, note)


def _lookups(comparison: pd.DataFrame) -> list[Lookup]:
    """For the paper and for each variant: (table, allocator, block size, users) -> value."""

    def of(variant: str, column: str) -> Lookup:
        rows = comparison[comparison.variant == variant].fillna({"block_size": 0})
        values = rows.set_index(["table", *CELL])[column].to_dict()
        return lambda table, allocator, block_size=0, users=30: float(values[table, allocator, block_size, users])

    return [of(VARIANTS[0], "paper"), *(of(variant, "ours") for variant in VARIANTS)]


def _percent_above(table: str, first: tuple[object, ...], second: tuple[object, ...]) -> Callable[[Lookup], str]:
    return lambda at: f"{100 * (at(table, *first) / at(table, *second) - 1):+z.4f}%"


def _ratio(table: str, first: tuple[object, ...], second: tuple[object, ...]) -> Callable[[Lookup], str]:
    return lambda at: f"{at(table, *first) / at(table, *second):.2f}"


_CLAIMS = {
    "III: utility of SA, 30 users over 10, B=25": _ratio("III", ("sa", 25), ("sa", 25, 10)),
    "III: utility of SA, B=250 against B=25": _percent_above("III", ("sa", 250), ("sa", 25)),
    "III: utility of MEA+SA against SA, B=25": _percent_above("III", ("mea+sa", 25), ("sa", 25)),
    "III: utility of MEA+SA against SA, B=250": _percent_above("III", ("mea+sa", 250), ("sa", 250)),
    "IV: time of RBEA over SA, B=25": _ratio("IV", ("rbea", 25), ("sa", 25)),
    "IV: time of RBEA over SA, B=250": _ratio("IV", ("rbea", 250), ("sa", 250)),
    "IV: time of MEA+SA over SA, B=25": _ratio("IV", ("mea+sa", 25), ("sa", 25)),
    "IV: time of MEA+SA over RBEA, B=25": _ratio("IV", ("mea+sa", 25), ("rbea", 25)),
    "IV: time of MEA+SA, B=250 over B=25": _ratio("IV", ("mea+sa", 250), ("mea+sa", 25)),
    "V: utility of GEA+SA against SA, B=250": _percent_above("V", ("gea+sa", 250), ("sa", 250)),
    "V: utility of GEA against PF-MUX": _percent_above("V", ("gea",), ("pf-mux", 25)),
    "V: utility of GEA against PF-MUX, refreshed": _percent_above("V", ("gea",), ("pf-mux-refresh", 25)),
    "VI: time of GRBEA over SA, B=25": _ratio("VI", ("grbea", 25), ("sa", 25)),
    "VI: time of GRBEA over SA, B=250": _ratio("VI", ("grbea", 250), ("sa", 250)),
    "VI: time of GEA+SA over GRBEA, B=25, 10 users": _ratio("VI", ("gea+sa", 25, 10), ("grbea", 25, 10)),
    "VI: time of GEA+SA, B=250 over B=25": _ratio("VI", ("gea+sa", 250), ("gea+sa", 25)),
    "VI: time of PF-MUX over GEA+SA, B=25": _ratio("VI", ("pf-mux", 25), ("gea+sa", 25)),
}


def _growth() -> dict[str, Callable[[Lookup], str]]:
    measures = {}
    for table, allocators in (("IV", "mea mea+sa sa rbea optimal"), ("VI", "gea pf-mux gea+sa sa grbea optimal")):
        for name in allocators.split():
            size, blocks = (0, "") if name in ("mea", "gea") else (25, ", B=25")
            measures[f"{table}: {display_name(name)}{blocks}"] = _ratio(table, (name, size), (name, size, 10))
    return measures


def findings(run: PaperRun) -> list[TextTable]:
    """Tables of how far we are from the paper, and of whether its comparisons hold in our numbers."""
    comparison = run.comparison
    lookups, sources = _lookups(comparison), ["Paper", "Calibrated", "As written"]

    def evaluated(measures: dict[str, Callable[[Lookup], str]]) -> list[list[str]]:
        rows = [[name, *(measure(at) for at in lookups)] for name, measure in measures.items()]
        return [["n/a" if "nan" in cell else cell for cell in row] for row in rows]

    deviation = (comparison.ours / comparison.paper - 1).abs()
    heuristic = comparison.allocator == "pf-mux"
    parts = {
        "Table III": comparison.table == "III",
        "Table V without PF-MUX": (comparison.table == "V") & ~heuristic,
        "Table V, PF-MUX": (comparison.table == "V") & heuristic,
    }
    largest = [
        [name, *(f"{deviation[rows & (comparison.variant == variant)].max():.2%}" for variant in VARIANTS)]
        for name, rows in parts.items()
    ]
    infeasible: dict[int, list[str]] = {}
    for variant in VARIANTS:
        summary = run.summaries[config_name(1, variant)]
        for row in summary[summary.metric == "infeasible_rate"].to_dict("records"):
            infeasible.setdefault(row["users"], []).append(with_interval(100 * row["mean"], 100 * row["ci_high"], 2))
    return [
        TextTable("Largest difference from the paper", ["Cells", *sources[1:]], largest),
        TextTable(
            "Frames of Scenario 1 in which EA is infeasible (%)",
            ["Users", *sources[1:]],
            [[str(users), *cells] for users, cells in infeasible.items()],
        ),
        TextTable("The paper's comparisons, with 30 users unless stated", ["Comparison", *sources], evaluated(_CLAIMS)),
        TextTable(
            "Growth of the time per decision from 10 to 30 users",
            ["Table and allocator", *sources],
            evaluated(_growth()),
        ),
    ]
