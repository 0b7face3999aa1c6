"""Our results beside the paper's. `published.csv` holds its Tables III to VI, and is only compared with."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

VARIANTS = ("calibrated", "as-written")
COLUMNS = ["variant", "table", "allocator", "block_size", "users", "paper", "ours", "ci_low", "ci_high"]
CELL = ["allocator", "block_size", "users"]


class Source(NamedTuple):
    """Where one of the paper's tables comes from: its scenario and metric, and its title."""

    scenario: int
    metric: str
    title: str


TABLES = {
    "III": Source(1, "utility_sum", "Utility sum in Scenario 1"),
    "IV": Source(1, "decision_time_ms", "Time per decision in Scenario 1"),
    "V": Source(2, "utility_sum", "Utility sum in Scenario 2"),
    "VI": Source(2, "decision_time_ms", "Time per decision in Scenario 2"),
}
FLUID_OPTIMUM = {1: "mea", 2: "gea"}


def config_name(scenario: int, variant: str) -> str:
    """The name of the shipped config for a scenario and one of VARIANTS."""
    return f"scenario{scenario}" + ("" if variant == "calibrated" else f"-{variant}")


def published() -> pd.DataFrame:
    """The paper's values, with a row for each cell of its tables."""
    return pd.read_csv(Path(__file__).with_name("published.csv"))


def is_extra(allocator: str) -> bool:
    """Whether an allocator is ours, and not in the paper."""
    return allocator in ("optimal", "pf-mux-refresh")


def display_name(allocator: str) -> str:
    """An allocator's name as the paper writes it, or with a dagger if it is ours."""
    name = {"optimal": "optimal", "pf-mux-refresh": "PF-MUX, refreshed"}.get(allocator, allocator.upper())
    return f"{name} †" if is_extra(allocator) else name


@dataclass(frozen=True)
class PaperRun:
    """The four scenarios' stored tables, by config name."""

    folder: Path
    manifest: dict[str, Any]
    summaries: dict[str, pd.DataFrame]
    paired: dict[str, pd.DataFrame]
    configs: dict[str, dict[str, Any]]

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Our value beside the paper's for each cell, in the paper's order, and then the cells that it lacks."""
        parts, paper = [], published()
        for variant in VARIANTS:
            for table, source in TABLES.items():
                summary = self.summaries[config_name(source.scenario, variant)]
                ours = summary[(summary.metric == source.metric) & (summary.allocator != "ea")]
                part = ours.merge(paper[paper.table == table].drop(columns="table"), on=CELL, how="left")
                group = np.where(part.allocator == "pf-mux", 0, part.block_size.fillna(0))
                part = part.assign(variant=variant, table=table, ours=part["mean"], group=group)
                part = part.assign(extra=part.allocator.map(is_extra), listed=np.arange(len(part)))
                parts.append(part.sort_values(["users", "extra", "group", "listed"])[COLUMNS])
        return pd.concat(parts, ignore_index=True)
