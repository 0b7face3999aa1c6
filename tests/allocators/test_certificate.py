import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracles import KINDS, advantage, brute_force_advantage, cases, random_batch

from allocators import Logarithmic, Problem, certify, create

PROBLEM = Problem([1, 1, 0], backlog=[np.inf, 25, 5], total=100, utility=Logarithmic(1))


@pytest.mark.parametrize(
    ("resource", "block_size", "feasible", "giver", "receiver", "reason"),
    [
        ([75, 25, 0], None, True, None, None, "optimal"),
        ([80, 20, 0], None, True, 0, 1, "user 0 should give resource to user 1"),
        ([70, 30, 0], None, True, 1, 0, "user 1 should give"),
        ([50, 25, 25], 25, True, 2, 0, "user 2 should give a block to user 0"),
        ([50, 25, 0], 25, True, None, 0, "unused resource should go to user 0"),
        ([80, 25, 0], None, False, None, None, "user 1 gets 25, which takes the sum over budget (105 of 100)"),
        ([75, 26, -1], None, False, None, None, "user 2 gets -1, which is negative"),
        ([np.nan, 0, 0], None, False, None, None, "user 0 gets nan"),
        ([70, 30, 0], 25, False, None, None, "off the block grid"),
    ],
)
def test_verdicts(resource, block_size, feasible, giver, receiver, reason):
    verdict = certify(PROBLEM, resource, block_size)
    assert (verdict.feasible, verdict.optimal) == (feasible, reason == "optimal")
    assert (verdict.giver, verdict.receiver) == (giver, receiver)
    assert reason in verdict.reason


def test_wrong_shape():
    with pytest.raises(ValueError, match="expected shape"):
        certify(PROBLEM, [1, 2])


@pytest.mark.parametrize(("block_size", "moved"), [(None, 1e-3), (25, 25), (0.0025, 0.0025)])
def test_every_perturbed_optimum_fails_and_the_move_is_undone(block_size, moved):
    problem = random_batch(full_buffers=True)
    resource = create("optimal", block_size=block_size).allocate(problem).resource
    rows, (second, first) = np.arange(len(resource)), resource.argsort(axis=1)[:, -2:].T
    resource[rows, first] -= moved
    resource[rows, second] += moved
    verdict = certify(problem, resource, block_size)
    assert verdict.feasible.all()
    assert not verdict.optimal.any()
    np.testing.assert_array_equal([verdict.giver, verdict.receiver], [second, first])


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_block_verdicts_agree_with_brute_force(kind, data):
    case = data.draw(cases(kind, decades=1.5, most_users=3, most_blocks=4))
    splits = [x for x in itertools.product(range(5), repeat=len(case.quality)) if sum(x) <= case.blocks]
    resource = case.block_size * np.array(data.draw(st.sampled_from(splits)), dtype=float)
    room = brute_force_advantage(case, resource)
    assume(not 0 < room < 1e-7)
    verdict = certify(case.problem(), resource, case.block_size)
    assert verdict.optimal == (room <= 0)
    if not verdict.optimal:
        better = resource.copy()
        better[verdict.receiver] += case.block_size
        if verdict.giver is not None:
            better[verdict.giver] -= case.block_size
        assert advantage(case, resource, better) > 0
