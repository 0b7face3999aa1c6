"""The flat solvers and the simulator beside their rivals, on one core.

python benchmarks/speed.py [--plot scaling.png]
"""

import argparse
import tracemalloc
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from racing import SCENARIO_2, race, use_one_core
from rivals import Arrays, breakpoint_search, brent_water_level, cvxpy_solver, proportional_fair_loop

from allocators import Logarithmic, Problem, certify, create
from simulator import Scenario, simulate

USERS, PROBLEMS, SINGLES = 30, 10_000, 200
QUALITIES = np.array([1, 1.5, 2, 3, 4, 4.5]) / 4.5


def draw(problems: int, users: int) -> Arrays:
    """250 units a user. Some users get nothing, some a part of their backlog, some all of it."""
    rng, shape = np.random.default_rng(users), (problems, users)
    return Arrays(rng.choice(QUALITIES, shape), rng.exponential(400, shape), rng.uniform(100, 1500, shape), 250 * users)


def pose(arrays: Arrays) -> Problem:
    return Problem(arrays.quality, backlog=arrays.backlog, total=arrays.total, utility=Logarithmic(arrays.offset))


def report(work: str, ours_us: float, rival: str, rival_us: float) -> None:
    print(f"| {work} | {ours_us:.2f} | {rival} | {rival_us:,.2f} | {rival_us / ours_us:,.1f}x |", flush=True)


def compare_solvers() -> None:
    arrays = draw(PROBLEMS, USERS)
    batch, rows, convex = pose(arrays), [arrays.row(i) for i in range(SINGLES)], cvxpy_solver(USERS)
    singles, fluid = [pose(row) for row in rows], create("optimal")
    blocks = {name: create(name, block_size=25) for name in ("optimal", "sa", "grbea", "gea+sa")}

    best, in_blocks = fluid.allocate(batch), {name: a.allocate(batch) for name, a in blocks.items()}
    np.testing.assert_allclose(breakpoint_search(arrays), best.resource, atol=1e-7)
    np.testing.assert_allclose([brent_water_level(row) for row in rows], best.resource[:SINGLES], atol=1e-7)
    by_cvxpy = [p.utility.value(p.served(convex(row))).sum() for p, row in zip(singles, rows, strict=True)]
    np.testing.assert_allclose(by_cvxpy, best.utility[:SINGLES], rtol=1e-7)
    for name in ("sa", "grbea"):
        np.testing.assert_allclose(in_blocks[name].utility, in_blocks["optimal"].utility, rtol=1e-13)
    np.testing.assert_array_less(in_blocks["gea+sa"].utility, in_blocks["optimal"].utility + 1e-10)

    us = race(
        {
            "fluid": (partial(fluid.allocate, batch), PROBLEMS),
            "fluid, all": (lambda: fluid.allocate(pose(arrays)).utility, PROBLEMS),
            **{name: (partial(allocator.allocate, batch), PROBLEMS) for name, allocator in blocks.items()},
            "numpy": (partial(breakpoint_search, arrays), PROBLEMS),
            "cvxpy": (lambda: [convex(row) for row in rows], SINGLES),
            "single": (lambda: [fluid.allocate(problem) for problem in singles], SINGLES),
            "single, posed": (lambda: [fluid.allocate(pose(row)) for row in rows], SINGLES),
            "brent": (lambda: [brent_water_level(row) for row in rows], SINGLES),
        }
    )
    report("fluid, batch", us["fluid"], "CVXPY", us["cvxpy"])
    report("fluid, batch", us["fluid"], "NumPy breakpoint search", us["numpy"])
    report("the same with `Problem(...)` and `.utility`", us["fluid, all"], "NumPy breakpoint search", us["numpy"])
    report("B = 25, batch", us["optimal"], "CVXPY, fluid", us["cvxpy"])
    for name in ("sa", "grbea", "gea+sa"):
        report("B = 25, batch", us["optimal"], f"our {name.upper()}", us[name])
    report("one `allocate` call", us["single"], "SciPy `brentq`", us["brent"])
    report("the same with `Problem(...)`", us["single, posed"], "SciPy `brentq`", us["brent"])


def compare_simulators(runs: int = 100, frames: int = 2048) -> None:
    settings = SCENARIO_2 | {"frames": frames}
    ours = partial(simulate, Scenario.model_validate(settings), {"": partial(create, "optimal", block_size=25)})
    rates = np.random.default_rng(0).choice(QUALITIES, (256, runs, 30, USERS))
    us = race(
        {
            "utility": (lambda: ours(range(runs), metrics=["utility_sum"]), runs * frames),
            "standard": (lambda: ours(range(runs)), runs * frames),
            "bare": (partial(proportional_fair_loop, rates, 5), runs * len(rates)),
        }
    )
    report("simulator, a frame of a run", us["utility"], "bare NumPy PF loop", us["bare"])
    report("the same with all standard metrics", us["standard"], "bare NumPy PF loop", us["bare"])


def peak_bytes(problem: Problem, block_size: float | None) -> int:
    tracemalloc.start()
    create("optimal", block_size=block_size).allocate(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(plot: str | None) -> None:
    batch, counts = pose(draw(1000, USERS)), [30, 300, 3000, 30_000, 300_000, 3_000_000]
    crowds = {users: pose(draw(1, users).row(0)) for users in (100, 1000, 10_000, 100_000, 1_000_000)}
    by_blocks = {n: partial(create("optimal", block_size=batch.total / n).allocate, batch) for n in counts}
    sizes = {"fluid": None, "B = 25": 25}
    by_users = {
        label: {n: partial(create("optimal", block_size=size).allocate, crowd) for n, crowd in crowds.items()}
        for label, size in sizes.items()
    }
    for count, solve in by_blocks.items():
        assert certify(batch, solve().resource, batch.total / count)
    assert certify(crowds[10**6], by_users["fluid"][10**6]().resource)
    assert certify(crowds[10**6], by_users["B = 25"][10**6]().resource, 25)

    def line(change: str, growth: float) -> None:
        print(f"| {change} | {growth:.2f}x |", flush=True)

    print("\n| change | growth |\n| --- | ---: |")
    blocks_us = race({str(n): (solve, 1000) for n, solve in by_blocks.items()}, 25)
    line("300 to 3,000,000 blocks: time", blocks_us["3000000"] / blocks_us["300"])
    figure = Figure(figsize=(7.6, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(counts, list(blocks_us.values()), "o-", color="black", label="optimal")
    for (label, solvers), style in zip(by_users.items(), ("o-", "s--"), strict=True):
        us = race({str(n): (solve, 1) for n, solve in solvers.items()}, 15)
        change = f"100,000 to 1,000,000 users, {label}"
        line(f"{change}: time", us["1000000"] / us["100000"])
        alone_us = {n: race({"": (solve, 1)}, 15)[""] for n, solve in solvers.items()}
        print(f"| the same, each size repeated on its own | {alone_us[10**6] / alone_us[10**5]:.2f}x |")
        memory = [peak_bytes(crowds[n], sizes[label]) for n in (10**5, 10**6)]
        line(f"{change}: memory", memory[1] / memory[0])
        right.loglog(list(crowds), list(alone_us.values()), style, markerfacecolor="none", label=f"optimal, {label}")
    if plot:
        for name, style in (("sa", "s--"), ("grbea", "^:")):
            solvers = {n: partial(create(name, block_size=batch.total / n).allocate, batch) for n in counts[:4]}
            us = race({str(n): (solve, 1000) for n, solve in solvers.items()}, 2)
            left.loglog(counts[:4], list(us.values()), style, markerfacecolor="none", label=name.upper())
        for ax, label in ((left, "Blocks (30 users)"), (right, "Users (10 blocks each)")):
            ax.set(xlabel=label, ylabel="Time per problem (µs)")
            ax.legend(frameon=False)
        figure.savefig(plot, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="file for the scaling plot")
    arguments = parser.parse_args()
    use_one_core()
    print("| `optimal` | µs | rival | µs | ratio |\n| --- | ---: | --- | ---: | ---: |")
    compare_solvers()
    compare_simulators()
    scaling(arguments.plot)
