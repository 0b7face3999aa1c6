"""Leaving users unserved, caps, and priorities that are tuples, against a slow allocation by Python's own tuples."""

import numpy as np
import pytest
from cells import SELECTIVE, assert_identical, play

from allocators import Logarithmic, Problem, create, rule, serve_by_priority, serve_by_subband

ROWS, USERS, SIZES, WINDOW = 12, 5, np.array([40.0, 40, 40, 20]), 4


def batch_on(sizes):
    rng, shape = np.random.default_rng(0), (ROWS, USERS)
    return Problem.from_subbands(
        rng.uniform(0.1, 1, (*shape, len(sizes))),
        sizes,
        utility=Logarithmic(1),
        backlog=rng.uniform(10, 90, shape),
        average_rate=rng.uniform(5, 30, shape),
        window_frames=WINDOW,
        five_qi=rng.choice([9, 82], shape),
        cqi=rng.integers(0, 8, (*shape, len(sizes))),
        frame_s=0.001,
        top_efficiency=4,
    )


def by_hand(batch, key, unit=None, cap=np.inf, max_users=USERS):
    """Block by block, or whole subbands. `key(row, user, subband, served)` is a tuple, or None to skip."""
    grid, sizes = np.zeros(batch.subband_quality.shape), batch.subband_size
    for row, (quality, given) in enumerate(zip(batch.subband_quality, grid, strict=True)):
        pairs = [pair for pair in np.ndindex(given.shape) if key(row, *pair, 0) is not None]
        in_order = sorted(pairs, key=lambda pair: key(row, *pair, 0), reverse=True)
        admitted = list(dict.fromkeys(user for user, _ in in_order))[:max_users]
        while open_pairs := [
            (key(row, user, subband, served), user, subband)
            for user, subband in pairs
            if (served := given[user] @ quality[user]) < batch.backlog[row, user]
            and user in admitted
            and given[:, subband].sum() < sizes[subband]
            and given[user].sum() + (unit or sizes[subband]) <= cap
        ]:
            _, user, subband = max(open_pairs)
            given[user, subband] += unit or sizes[subband]
    return grid


@rule
def study(users):
    users.skip(users.cqi < 3)
    priority = users.bits / users.average_mbps**0.8 * np.where(users.queue_bytes > 25, 2, 1)
    return users.five_qi == 82, priority


@pytest.mark.parametrize("turn", ["frame", "block"])
@pytest.mark.parametrize(
    ("sizes", "options"),
    [(SIZES, {"whole_subbands": True}), (SIZES, {"whole_subbands": True, "max_users": 2}), ([140], {"block_size": 10})],
    ids=["subbands", "max_users", "flat"],
)
def test_a_rule_with_a_mask_a_tuple_and_physical_units(sizes, options, turn):
    batch = batch_on(sizes)

    def key(row, user, subband, served):
        average = batch.average_rate[row, user] + (served / (WINDOW - 1) if turn == "block" else 0)
        bits = 4 * batch.subband_quality[row, user, subband] * sizes[subband]
        priority = bits / (4e-3 * average) ** 0.8 * (2 if batch.backlog[row, user] / 2 > 25 else 1)
        return None if batch.subband_cqi[row, user, subband] < 3 else (batch.five_qi[row, user] == 82, priority)

    expected = by_hand(batch, key, options.get("block_size"), max_users=options.get("max_users", USERS))
    np.testing.assert_array_equal(create(study, turn=turn, **options).allocate(batch).grid, expected)


def test_by_block_each_entry_of_a_tuple_falls_but_a_class_does_not():
    batch = batch_on(SIZES)
    mine = rule(lambda u: (np.where(u.average_rate < 20, 1.0, 0.5), u.quality / u.average_rate, -u.backlog))

    def key(row, user, subband, served):
        average = batch.average_rate[row, user]
        return average < 20, batch.subband_quality[row, user, subband] / (average + served / (WINDOW - 1))

    assert ((batch.average_rate < 20) & (batch.average_rate > 19)).any()  # 6% more would cross the threshold
    np.testing.assert_array_equal(
        create(mine, block_size=10, turn="block").allocate(batch).grid, by_hand(batch, key, 10)
    )


@pytest.mark.parametrize(("unit", "cap"), [(None, 65), (10, 35)])
def test_the_helper_for_subbands_keeps_a_mask_and_a_cap(unit, cap):
    batch = batch_on(SIZES)
    quality, is_first, skip = batch.subband_quality, batch.five_qi == 82, batch.subband_cqi < 2
    grid = serve_by_subband(batch, (is_first, quality), unit, whole_subbands=not unit, skip=skip, cap=cap)
    expected = by_hand(batch, lambda *at: None if skip[at[:3]] else (is_first[at[:2]], quality[at[:3]]), unit, cap)
    np.testing.assert_array_equal(grid, expected)


@pytest.mark.parametrize(
    ("options", "resource"),
    [
        ({"skip": [True, False, False]}, [0, 60, 30]),
        ({"cap": [25, 1, np.inf]}, [25, 1, 30]),
        ({"cap": 25, "block_size": 10}, [20, 20, 20]),
        ({"cap_bits": [36, 0, 1e9]}, [30, 0, 30]),  # an RE carries 0.3 x 4 bits
    ],
    ids=str,
)
def test_both_helpers_in_a_flat_cell(options, resource):
    problem = Problem([0.3, 1, 1], total=100, backlog=[np.inf, 60, 30], utility=Logarithmic(1), top_efficiency=4)
    priority = np.array([3.0, 2, 1])
    np.testing.assert_allclose(serve_by_priority(problem, priority, **options), resource)
    np.testing.assert_allclose(serve_by_subband(problem, priority[:, None], **options)[:, 0], resource)


@pytest.mark.parametrize("options", [{}, {"block_size": 10, "turn": "block"}], ids=str)
def test_minus_infinity_is_last_but_is_served(options):
    problem = Problem(np.ones((9, 3)), total=50, backlog=20, utility=Logarithmic(1), tie_seed=None)
    for order in ([-np.inf, 0, 1], [0, -np.inf, 1]):
        resource = create(rule(lambda users: np.array(order)), **options).allocate(problem).resource  # noqa: B023
        assert (resource == np.where(np.isinf(order), 10, 20)).all()


@pytest.mark.filterwarnings("ignore::allocators.backend.SlowRuleWarning")
@pytest.mark.parametrize("options", [{}, {"whole_subbands": True, "turn": "block", "max_users": 2}], ids=str)
def test_cells_that_skip_or_return_tuples_leave_the_other_cells_as_they_are(options):
    @rule
    def mine(users):
        if users.head_delay_s.max() > 0.02:
            users.skip(users.head_delay_s < 0.01)
            return users.head_delay_s, users.quality / users.average_rate
        return users.cqi  # with many ties

    world = (SELECTIVE if options else {}) | {
        "users": 9,
        "frames": 30,
        "traffic": {"model": "poisson", "rate_mbps": 0.7},
    }
    whole = play(mine, world, 3, options)
    for run in range(3):
        assert_identical(whole, play(mine, world, range(run, run + 1), options), slice(run, run + 1))


def test_a_skip_holds_in_every_slot_of_a_flat_cell():
    outcome = play(rule(lambda users: users.skip(users.ue == 1) or users.quality), {"users": 2, "frames": 9}, 1)
    assert outcome.per_user["resource_share"].tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda users: users.skip([0, 1]), "users.skip needs True or False for each user"),
        (lambda users: (users.quality * np.nan, users.quality), "priority is NaN for"),
        (lambda users: (users.quality, "high"), "must return a number for each user"),
    ],
)
@pytest.mark.parametrize("sizes", [SIZES, [140]], ids=len)
def test_faults_are_named(formula, message, sizes):
    with pytest.raises(ValueError, match=message):
        create(rule(formula)).allocate(batch_on(sizes))
