"""Tables III to VI as figures, the calibrated and the as-written cell side by side."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from experiments.output.rendering import Drawing, Plan
from experiments.output.style import add_legend, draw_series, look, panels
from experiments.paper.comparison import CELL, FLUID_OPTIMUM, TABLES, VARIANTS, PaperRun, config_name, display_name
from experiments.paper.examples import EXAMPLES

Key = tuple[str, float]
"""An allocator and its block size, which is 0 for a fluid."""
Curves = dict[int, list[Key]]
"""The series that each curve stands for, by the number of its look."""
COINCIDE = 0.003
STAR: dict[str, Any] = {"marker": "*", "linestyle": "", "markersize": 7, "zorder": 3}
STAR |= {"markeredgewidth": 0.4, "markeredgecolor": "black"}


def _of(rows: pd.DataFrame, key: Key) -> pd.DataFrame:
    allocator, block_size = key
    return rows[(rows.allocator == allocator) & (rows.block_size.fillna(0) == block_size)]


def _legend_name(members: list[Key]) -> str:
    by_size: dict[str, list[str]] = {}
    for allocator, block_size in members:
        by_size.setdefault(f"B={block_size:g}" if block_size else "fluid", []).append(display_name(allocator))
    return "; ".join(f"{', '.join(names)} ({size})" for size, names in by_size.items())


def _draw(ax: Axes, rows: pd.DataFrame, curves: Curves, dodge_users: float = 0.0) -> None:
    """Columns: those of a table's cell, `ours`, `ci_high` and, for the paper's points, `paper`."""
    for number, members in curves.items():
        if len(series := _of(rows, members[0])):
            users = series.users + dodge_users * (number - (len(curves) - 1) / 2)
            draw_series(ax, number, "", users, series.ours, series.ci_high)
            ax.containers[-1].set_label(_legend_name(members))  # in full, however long
            for key in members if "paper" in rows else ():
                ax.plot(users, _of(rows, key).paper, color=look(number)["color"], **STAR)
    if "paper" in rows:
        ax.plot([], [], color="0.6", label="the paper's value", **STAR)
    ax.set(xlabel="Users", xticks=sorted(set(rows.users)))


def _coinciding(rows: pd.DataFrame, keys: list[Key]) -> Curves:
    """Series that no eye could tell apart in either variant share the curve of the first."""
    curves: Curves = {}
    for number, key in enumerate(keys):
        alike = (n for n in curves if np.allclose(_of(rows, key).ours, _of(rows, keys[n]).ours, rtol=COINCIDE))
        curves.setdefault(next(alike, number), []).append(key)
    return curves


def _loss(run: PaperRun, rows: pd.DataFrame, scenario: int, variant: str) -> pd.DataFrame:
    paired = run.paired[config_name(scenario, variant)]
    best = rows[rows.allocator == FLUID_OPTIMUM[scenario]].set_index("users").paper
    rows = rows[rows.block_size.notna()]
    rows = rows.assign(paper=rows.users.map(best) - rows.paper)[[*CELL, "paper"]]
    rows = rows.merge(paired[paired.metric == "utility_sum"], on=CELL)
    return rows.assign(ours=-rows["mean"], ci_high=-rows.ci_low)


def _both_variants(name: str, caption: str, draw: Callable[[Axes, str], None]) -> Drawing:
    figure, axes = panels(2)
    for ax, variant in zip(axes, VARIANTS, strict=True):
        draw(ax, variant)
        ax.set_title(variant.replace("-", " ").capitalize())
    axes[1].sharey(axes[0])
    axes[0].autoscale()
    add_legend(figure)
    return Drawing(name, caption + " † Not in the paper.", figure)


def _scenario_plans(run: PaperRun, utility: str, time: str) -> Iterator[Plan]:
    scenario, comparison = TABLES[utility].scenario, run.comparison
    listed = comparison[comparison.table == utility]
    keys = list(dict.fromkeys(zip(listed.allocator, listed.block_size.fillna(0), strict=True)))
    apart = {number: [key] for number, key in enumerate(keys)}

    def rows(table: str, variant: str) -> pd.DataFrame:
        return comparison[(comparison.table == table) & (comparison.variant == variant)]

    def draw_utility(ax: Axes, variant: str) -> None:
        _draw(ax, rows(utility, variant), _coinciding(listed, keys))
        ax.set_ylabel("Utility sum per frame")

    def draw_loss(ax: Axes, variant: str) -> None:
        _draw(ax, _loss(run, rows(utility, variant), scenario, variant), apart, dodge_users=0.28)
        ax.set_yscale("symlog", linthresh=1e-3 if scenario == 1 else 1e-2, linscale=0.5)
        ax.set_ylabel("Utility lost against the fluid optimum")

    def draw_time(ax: Axes, variant: str) -> None:
        timed = rows(time, variant).drop(columns="paper")
        _draw(ax, timed.assign(ours=1e3 * timed.ours, ci_high=1e3 * timed.ci_high), apart)
        ax.set(yscale="log", ylabel="Time per decision (µs)")

    prefix = f"scenario{scenario}"
    caption = f"Table {utility}: utility, with 95% intervals. Curves within {COINCIDE:.1%} are drawn as one."
    yield partial(_both_variants, f"{prefix}_utility", caption, draw_utility)
    caption = f"Table {utility} as the loss against the fluid optimum, paired run by run."
    caption += " Series are set apart sideways, and the axis is linear near 0."
    yield partial(_both_variants, f"{prefix}_loss", caption, draw_loss)
    yield partial(_both_variants, f"{prefix}_time", f"Table {time}: our time per decision.", draw_time)


def plans_of(run: PaperRun) -> Iterator[Plan]:
    yield from _scenario_plans(run, "III", "IV")
    yield from _scenario_plans(run, "V", "VI")
    yield from EXAMPLES
