"""The paper's Figs. 1 to 3, computed from its inputs by the library."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from allocators import Exponential, Problem, create
from experiments.output.rendering import Drawing, Plan
from experiments.output.style import look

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
