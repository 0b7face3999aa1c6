"""Answers that owe nothing to the product: 60-digit arithmetic, brute force and CVXPY."""

import decimal
import itertools
import warnings
from dataclasses import dataclass
from decimal import Decimal

import cvxpy as cp
import numpy as np
from hypothesis import strategies as st

from allocators import AlphaFair, CustomUtility, Exponential, Logarithmic, Problem

PRECISE = decimal.Context(prec=60, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
AMC_QUALITIES = [0, 1 / 4.5, 1.5 / 4.5, 2 / 4.5, 3 / 4.5, 4 / 4.5, 1]
CLOSED_FORMS = ["exponential", "logarithmic", "alpha-fair"]
KINDS = [*CLOSED_FORMS, "custom"]


@dataclass
class Case:
    """The custom utility is sqrt(z) + ln(1 + z), whose marginal has no simple inverse."""

    kind: str
    quality: list
    backlog: list
    weight: list
    parameter: list  # scale, or offset
    alpha: list
    block_size: float
    blocks: int

    @property
    def total(self):
        return self.block_size * self.blocks

    def problem(self, order=slice(None)):
        quality, backlog, weight, parameter, alpha = (
            np.array(values)[order] for values in (self.quality, self.backlog, self.weight, self.parameter, self.alpha)
        )
        utility = {
            "exponential": lambda: Exponential(parameter, weight=weight),
            "logarithmic": lambda: Logarithmic(parameter, weight=weight),
            "alpha-fair": lambda: AlphaFair(alpha, parameter, weight=weight),
            "custom": lambda: CustomUtility(
                lambda z: np.sqrt(z) + np.log1p(z),
                lambda z: 0.5 / np.sqrt(z) + 1 / (1 + z),
                weight=weight,
                offset=parameter,
            ),
        }[self.kind]()
        return Problem(quality, backlog=backlog, total=self.total, utility=utility)

    def value(self, user, resource):
        """Up to a constant."""
        with decimal.localcontext(PRECISE):
            served, backlog = Decimal(self.quality[user]) * Decimal(float(resource)), Decimal(self.backlog[user])
            if served >= backlog * Decimal(1 - 1e-14):  # three blocks at the float nearest 1/3 do carry 1
                served = backlog
            parameter, power = Decimal(self.parameter[user]), 1 - Decimal(self.alpha[user])
            z = parameter + served
            if self.kind == "exponential":
                value = -(-served / parameter).exp()
            elif self.kind == "custom":
                value = z.sqrt() + (1 + z).ln()
            elif self.kind == "logarithmic" or power == 0:
                value = z.ln()
            else:
                value = (z.ln() * power).exp() / power
            return Decimal(self.weight[user]) * value


def _advantage(ours, theirs):
    """How much better theirs is, as a share of all that differs: from -1 to 1."""
    with decimal.localcontext(PRECISE):
        if any(b.is_infinite() and b != a for a, b in zip(ours, theirs, strict=True)):
            return -1.0
        if any(a.is_infinite() and b != a for a, b in zip(ours, theirs, strict=True)):
            return 1.0
        changes = [b - a for a, b in zip(ours, theirs, strict=True) if a != b]
        return float(sum(changes) / sum(map(abs, changes))) if changes else 0.0


def brute_force_advantage(case, resource):
    """The largest advantage of any way to hand out the blocks; 0 if `resource` is optimal."""
    users = range(len(case.quality))
    table = [[case.value(i, k * Decimal(case.block_size)) for k in range(case.blocks + 1)] for i in users]
    ours = [table[i][round(resource[i] / case.block_size)] for i in users]
    splits = (x for x in itertools.product(range(case.blocks + 1), repeat=len(table)) if sum(x) == case.blocks)
    return max(_advantage(ours, [table[i][x[i]] for i in users]) for x in splits)


def advantage(case, ours, theirs):
    return _advantage(*([case.value(i, r) for i, r in enumerate(resource)] for resource in (ours, theirs)))


def cvxpy_resource(case):
    """CVXPY's fluid optimum, made strictly feasible; None if it gives up."""
    share = cp.Variable(len(case.quality), nonneg=True)
    quality, terms = np.array(case.quality), []
    with np.errstate(all="ignore"):
        cap = np.where(quality > 0, np.minimum(np.array(case.backlog) / quality / case.total, 1), 0)
    for i in np.flatnonzero(cap):
        rate, parameter, power = quality[i] * case.total, case.parameter[i], 1 - case.alpha[i]
        z = parameter / rate + share[i]
        if case.kind == "exponential":
            term = -cp.exp(-rate / parameter * share[i])
        elif case.kind == "custom":
            term = np.sqrt(rate) * cp.sqrt(z) + cp.log(1 / rate + z)
        elif case.kind == "logarithmic" or power == 0:
            term = cp.log(z)
        else:
            term = rate**power / power * cp.power(z, power, approx=False)
        terms.append(case.weight[i] * term)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Maximize(sum(terms)), [share <= cap, cp.sum(share) <= 1]).solve(solver=cp.CLARABEL)
    except (cp.SolverError, ValueError):
        return None
    if share.value is None:
        return None
    found = np.clip(share.value, 0, cap)
    return found / max(found.sum(), 1) * case.total


@st.composite
def cases(draw, kind, decades=6, most_users=4, most_blocks=6, full_buffers=False):
    """Every scale is drawn from 10^-decades to 10^decades, independently or shared to make ties."""
    users = draw(st.integers(1, most_users))
    scale = st.floats(-decades, decades).map(lambda exponent: 10.0**exponent)

    def each(values):
        return draw(st.lists(values, min_size=users, max_size=users) | values.map(lambda value: [value] * users))

    block_size, blocks = draw(scale), draw(st.integers(1, most_blocks))
    near = st.floats(0.01, 1.5).map(lambda share: share * block_size * blocks)
    backlog = st.just(np.inf) if full_buffers else scale | near | st.sampled_from([0.0, np.inf])
    quality = st.sampled_from(AMC_QUALITIES) | st.floats(-2 * decades, 0).map(lambda exponent: 10.0**exponent)
    alpha = st.sampled_from([0.5, 1.0, 2.0]) | st.floats(-decades, min(decades / 2, 1.3)).map(lambda e: 10.0**e)
    parameter = scale | near if kind == "exponential" or decades < 6 else scale | near | st.just(0.0)
    return Case(kind, each(quality), each(backlog), each(scale), each(parameter), each(alpha), block_size, blocks)


def random_batch(problems=300, users=12, seed=0, full_buffers=False):
    """Frames like Scenario 2's, with outages, empty queues and ties."""
    rng, shape = np.random.default_rng(seed), (problems, users)
    backlog = None if full_buffers else rng.exponential(900, shape) * (rng.random(shape) < 0.85)
    average_rate = rng.uniform(25, 400, shape)
    return Problem(
        rng.choice(AMC_QUALITIES, shape),
        backlog=backlog,
        total=7500,
        utility=Logarithmic(4 * average_rate),
        average_rate=average_rate,
        head_delay_s=rng.uniform(0.005, 0.2, shape),
    )


def assert_mean(samples, expected, slack=0.0):
    """Within four standard errors of independent samples (about 1 false alarm in 10,000)."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= 4 * error + slack), (samples.mean(axis=0), expected, error)
