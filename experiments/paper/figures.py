"""The reproduction's figures: Tables III to VI for both cell models, and the paper's Figs. 1 to 3 from the library."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from allocators import Exponential, Problem, create
from experiments.output.quantities import Values
from experiments.output.style import Drawing, Plan, add_legend, draw_series, look, panels
from experiments.paper.comparison import CELL, FLUID_OPTIMUM, TABLES, VARIANTS, PaperRun, config_name, display_name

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
            mean, high = series.ours.to_numpy(), series.ci_high.to_numpy()
            draw_series(ax, number, "", users, Values(mean, 2 * mean - high, high))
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
    """A function for each figure of the reproduction."""
    yield from _scenario_plans(run, "III", "IV")
    yield from _scenario_plans(run, "V", "VI")
    yield from EXAMPLES


UTILITY = Exponential(scale=1000)
BLOCK_SIZE, BLOCKS = 1000, 3
HATCHES = ["", "///"]
RESOURCE_LABEL = "Resource r (units)"


def _utility_curves() -> Drawing:
    problem = Problem([1, 0.8, 0.4, 0.2], backlog=[np.inf, 3200, 2000, 1200], total=8000, utility=UTILITY)
    resource = np.linspace(0, problem.total, 401)
    values = UTILITY.value(problem.served(resource[:, None]))
    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    ax = figure.add_subplot()
    ax.plot(resource, values[:, 0], label="$U(r)$", **look(0), markevery=[])
    for i in range(1, problem.users):
        label = f"$U_{i}(r)$: c = {problem.quality[i]:g}, Q = {problem.backlog[i]:g}"
        emptied = np.abs(resource - problem.demand[i]).argmin()
        ax.plot(resource, values[:, i], label=label, **look(i), markevery=[emptied])
    ax.set(xlabel=RESOURCE_LABEL, ylabel="Utility", xlim=(0, problem.total), ylim=(0, 1.04))
    ax.legend()
    return Drawing("fig1_utilities", "The paper's Fig. 1. A marker shows where a user's queue is empty.", figure)


def _block_example(number: int, allocator: str, backlog: list[float] | None) -> Drawing:
    problem = Problem([0.7, 0.3], backlog=backlog, total=BLOCK_SIZE * BLOCKS, utility=UTILITY)
    allocation = create(allocator, block_size=BLOCK_SIZE).allocate(problem)
    resource, edges = np.linspace(0, problem.total, 301), BLOCK_SIZE * np.arange(BLOCKS + 1)
    increments = np.diff(UTILITY.value(problem.served(edges[:, None])), axis=0)
    figure = Figure(figsize=(7.2, 3.1), layout="constrained")
    curves, bars = figure.subplots(1, 2)
    for user, held in enumerate(np.rint(allocation.resource / BLOCK_SIZE).astype(int)):
        label = f"user {user + 1}: c = {problem.quality[user]:g}" + (f", Q = {backlog[user]:g}" if backlog else "")
        values = UTILITY.value(problem.served(resource[:, None]))[:, user]
        curves.plot(resource, values, label=label, **look(user), markevery=[100 * held])
        drawn = bars.bar(
            np.arange(1, BLOCKS + 1) + 0.4 * user - 0.2,
            increments[:, user],
            0.36,
            color=["0.65" if block < held else "white" for block in range(BLOCKS)],
            edgecolor=look(user)["color"],
            hatch=HATCHES[user],
        )
        bars.bar_label(drawn, fmt="%.3f", fontsize=7.5)
    curves.set(xlabel=RESOURCE_LABEL, ylabel="Utility", xticks=edges)
    curves.legend(loc="lower right")
    bars.set(xlabel="Block j", ylabel=r"Increment $\Delta U_i[j]$", xticks=range(1, BLOCKS + 1))
    keys = [
        Patch(facecolor="white", edgecolor=look(u)["color"], hatch=HATCHES[u], label=f"user {u + 1}") for u in (0, 1)
    ]
    bars.legend(handles=[*keys, Patch(facecolor="0.65", label="allocated")])
    blocks = ", ".join(f"{share / BLOCK_SIZE:g}" for share in allocation.resource)
    figure.suptitle(f"{allocator.upper()}: blocks ({blocks}), utility {allocation.utility:.6f}", fontsize=9)
    caption = f"The paper's Fig. {number}. The optimum takes the three largest increments; markers show its shares."
    return Drawing(f"fig{number}_{allocator}", caption, figure)


EXAMPLES: list[Plan] = [
    _utility_curves,
    partial(_block_example, 2, "rbea", None),
    partial(_block_example, 3, "grbea", [1050, 750]),
]
