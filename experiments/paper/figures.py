"""Tables III to VI as figures, the calibrated and the as-written cell side by side."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from experiments.naming import series_name
from experiments.output.rendering import Drawing, Plan
from experiments.output.style import add_legend, draw_series, look, panels
from experiments.paper.comparison import CELL, FLUID_OPTIMUM, TABLES, VARIANTS, PaperRun, config_name, display_name
from experiments.paper.examples import EXAMPLES

Key = tuple[str, float]
"""An allocator and its block size, which is 0 for a fluid."""
Styles = dict[Key, int]
COINCIDE = 0.003
STAR: dict[str, Any] = {"marker": "*", "linestyle": "", "markersize": 7, "zorder": 3}
STAR |= {"markeredgewidth": 0.4, "markeredgecolor": "black"}


def _of(rows: pd.DataFrame, key: Key) -> pd.DataFrame:
    allocator, block_size = key
    return rows[(rows.allocator == allocator) & (rows.block_size.fillna(0) == block_size)]


def _draw(ax: Axes, rows: pd.DataFrame, styles: Styles, dodge_users: float = 0.0) -> None:
    """Columns: those of a table's cell, `ours`, `ci_high` and, for the paper's points, `paper`."""
    for (allocator, block_size), number in styles.items():
        series = _of(rows, (allocator, block_size))
        if len(series):
            users = series.users + dodge_users * (number - (len(styles) - 1) / 2)
            name = series_name(display_name(allocator), block_size or None, {})
            draw_series(ax, number, name, users, series.ours, series.ci_high)
            if "paper" in series:
                ax.plot(users, series.paper, color=look(number)["color"], **STAR)
    if "paper" in rows:
        ax.plot([], [], color="0.6", label="the paper's value", **STAR)
    ax.set(xlabel="Users", xticks=sorted(set(rows.users)))


def _coinciding(rows: pd.DataFrame, styles: Styles) -> dict[Key, list[Key]]:
    """The series that no eye could tell apart in either variant, by the first of them."""
    together: dict[Key, list[Key]] = {}
    for key in styles:
        curve = _of(rows, key).ours.to_numpy()
        first = next((other for other in together if np.allclose(curve, _of(rows, other).ours, rtol=COINCIDE)), key)
        together.setdefault(first, []).append(key)
    return together


def _draw_as_few(ax: Axes, rows: pd.DataFrame, styles: Styles, together: dict[Key, list[Key]]) -> None:
    for first, members in together.items():
        by_size: dict[float, list[str]] = {}
        for allocator, block_size in members:
            by_size.setdefault(block_size, []).append(display_name(allocator))
        names = [f"{', '.join(names)} ({f'B={size:g}' if size else 'fluid'})" for size, names in by_size.items()]
        curve = _of(rows, first)
        draw_series(ax, styles[first], "", curve.users, curve.ours, curve.ci_high)
        ax.containers[-1].set_label("; ".join(names))
        published = pd.concat([_of(rows, key) for key in members])
        ax.plot(published.users, published.paper, color=look(styles[first])["color"], **STAR)
    ax.plot([], [], color="0.6", label="the paper's value", **STAR)
    ax.set(xlabel="Users", xticks=sorted(set(rows.users)))


def _loss(run: PaperRun, comparison: pd.DataFrame, table: str, variant: str) -> pd.DataFrame:
    scenario = TABLES[table].scenario
    paired = run.paired[config_name(scenario, variant)]
    rows = comparison[(comparison.table == table) & (comparison.variant == variant)]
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


def _scenario_plans(run: PaperRun, comparison: pd.DataFrame, utility: str, time: str) -> Iterator[Plan]:
    scenario = TABLES[utility].scenario
    listed = comparison[comparison.table == utility]
    styles = {
        key: n for n, key in enumerate(dict.fromkeys(zip(listed.allocator, listed.block_size.fillna(0), strict=True)))
    }

    def rows(table: str, variant: str) -> pd.DataFrame:
        return comparison[(comparison.table == table) & (comparison.variant == variant)]

    together = _coinciding(listed, styles)

    def draw_utility(ax: Axes, variant: str) -> None:
        _draw_as_few(ax, rows(utility, variant), styles, together)
        ax.set_ylabel("Utility sum per frame")

    def draw_loss(ax: Axes, variant: str) -> None:
        _draw(ax, _loss(run, comparison, utility, variant), styles, dodge_users=0.28)
        ax.set_yscale("symlog", linthresh=1e-3 if scenario == 1 else 1e-2, linscale=0.5)
        ax.set_ylabel("Utility lost against the fluid optimum")

    def draw_time(ax: Axes, variant: str) -> None:
        timed = rows(time, variant).drop(columns="paper")
        _draw(ax, timed.assign(ours=1e3 * timed.ours, ci_high=1e3 * timed.ci_high), styles)
        ax.set(yscale="log", ylabel="Time per decision (µs)")

    prefix = f"scenario{scenario}"
    caption = f"Table {utility}: utility, with 95% intervals. Curves within {COINCIDE:.1%} are drawn as one."
    yield partial(_both_variants, f"{prefix}_utility", caption, draw_utility)
    caption = f"Table {utility} as the loss against the fluid optimum, paired run by run."
    caption += " Series are set apart sideways, and the axis is linear near 0."
    yield partial(_both_variants, f"{prefix}_loss", caption, draw_loss)
    yield partial(_both_variants, f"{prefix}_time", f"Table {time}: our time per decision.", draw_time)


def plans_of(run: PaperRun) -> Iterator[Plan]:
    comparison = run.comparison()
    yield from _scenario_plans(run, comparison, "III", "IV")
    yield from _scenario_plans(run, comparison, "V", "VI")
    yield from EXAMPLES
