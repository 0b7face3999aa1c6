"""`optimal` with subbands against CVXPY, and what the ceiling adds to a run. On one core.

python benchmarks/subbands.py
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from racing import race, use_one_core

from allocators import Logarithmic, Problem, certify, create
from simulator import Scenario, simulate

EFFICIENCY = np.array([0, 0.1523, 0.2344, 0.377, 0.6016, 0.877, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223])
EFFICIENCY = np.append(EFFICIENCY, [3.9023, 4.5234, 5.1152, 5.5547])  # LTE's CQI table
PROBLEMS, SINGLES = 10_000, 20  # a batch of the same size as in speed.py


def draw(users: int, subbands: int, window: int, load: float | None) -> Problem:
    """Independent Rayleigh subbands. One queue in five is empty; the others hold `load` fair shares on average."""
    rng, shape = np.random.default_rng(0), (PROBLEMS, users)
    mean_sinr = 10 ** (rng.uniform(5, 28, shape) / 10)
    sinr = mean_sinr[..., None] * rng.exponential(size=(*shape, subbands))
    quality = EFFICIENCY[np.searchsorted(5.5294 * (2 ** EFFICIENCY[1:] - 1), sinr)] / EFFICIENCY[-1]
    average = (
        np.minimum(np.log2(1 + mean_sinr / 2.5) / EFFICIENCY[-1], 1) * subbands / users * rng.uniform(0.7, 1.4, shape)
    )
    backlog = None if load is None else rng.exponential(load * average) * (rng.random(shape) < 0.8)
    return Problem.from_subbands(quality, 1, backlog=backlog, utility=Logarithmic((window - 1) * average))


def cvxpy_solver(batch: Problem) -> Callable[[int], float]:
    """Parametrised, so that CVXPY compiles it once. It returns a row's utility."""
    shape = (batch.users, batch.subbands)
    grid, quality = cp.Variable(shape, nonneg=True), cp.Parameter(shape, nonneg=True)
    offset, backlog = cp.Parameter(batch.users), cp.Parameter(batch.users)
    served = cp.sum(cp.multiply(quality, grid), axis=1)
    if np.isfinite(batch.backlog).any():
        served = cp.minimum(served, backlog)
    model = cp.Problem(cp.Maximize(cp.sum(cp.log(offset + served))), [cp.sum(grid, axis=0) <= 1])

    def solve(row: int) -> float:
        quality.value, offset.value = batch.subband_quality[row], batch.utility.offset[row]
        backlog.value = np.minimum(batch.backlog[row], batch.total)
        with warnings.catch_warnings(action="ignore"):
            return float(model.solve(solver=cp.CLARABEL))

    return solve


def solvers() -> None:
    print("| users x subbands | fluid (µs) | CVXPY (µs) | ratio | whole subbands (µs) | over the fluid |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    fluid, whole = create("optimal"), create("optimal", whole_subbands=True)
    for users, subbands, window, load in ((10, 17, 5, 3), (10, 17, 100, None), (30, 30, 5, 3)):
        batch = draw(users, subbands, window, load)
        convex, best = cvxpy_solver(batch), fluid.allocate(batch)
        assert certify(batch, best.grid)
        np.testing.assert_allclose([convex(row) for row in range(SINGLES)], best.utility[:SINGLES], atol=1e-4)
        us = race(
            {
                "fluid": (partial(fluid.allocate, batch), PROBLEMS),
                "whole": (partial(whole.allocate, batch), PROBLEMS),
                "cvxpy": (lambda convex=convex: [convex(row) for row in range(SINGLES)], SINGLES),  # type: ignore[misc]
            },
            rounds=11,
        )
        name = f"{users} x {subbands}, window {window}, {f'load {load}' if load else 'full buffers'}"
        against = f"{us['fluid']:.1f} | {us['cvxpy']:,.0f} | {us['cvxpy'] / us['fluid']:,.0f}x"
        print(f"| {name} | {against} | {us['whole']:.1f} | {us['whole'] / us['fluid']:.1f}x |", flush=True)


def ceiling() -> None:
    names = ["optimal", "proportional-fair", "round-robin", "max-rate", "equal-throughput"]
    allocators = {name: partial(create, name, block_size=25) for name in names}
    flat: dict[str, Any] = {"users": 20, "frames": 1000, "warmup_frames": 200, "channel": {"extra_loss_db": 28}}
    selective = {"frame": {"subband_subchannels": 2}, "channel": {"extra_loss_db": 28, "delay_profile": "veh-a"}}
    print(
        "\n| five allocators, 20 users | runs | without (s) | with the ceiling | ratio |"
        "\n| --- | ---: | ---: | ---: | ---: |"
    )
    for name, settings, runs in (
        ("flat, 1000 frames", flat, 10),
        ("flat, 1000 frames", flat, 100),
        ("the same with queues", flat | {"traffic": {"model": "poisson", "rate_mbps": 0.3}}, 100),
        ("flat, 50,000 frames", flat | {"frames": 50_000}, 10),
        ("15 subbands, 1000 frames", flat | selective, 10),
        ("15 subbands, 5000 frames", flat | selective | {"frames": 5000}, 10),
    ):
        run = partial(simulate, Scenario(**settings), allocators, range(runs))
        with_ceiling = partial(run, metrics=["standard", "ceiling_share"])
        us = race({"without": (run, 1), "with": (with_ceiling, 1)}, rounds=3)
        times = f"{us['without'] / 1e6:.2f} | {us['with'] / 1e6:.2f} | {us['with'] / us['without']:.2f}x"
        print(f"| {name} | {runs} | {times} |", flush=True)


if __name__ == "__main__":
    use_one_core()
    solvers()
    ceiling()
