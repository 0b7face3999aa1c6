"""The fields that a scheduler reads, and all that follows from their one declaration."""

import inspect

import numpy as np
import pytest
from commands import REPOSITORY

from allocators import Logarithmic, Problem, create, rule
from allocators.fields import ARGUMENTS, FIELDS, manual_table


def problem_with(**fields):
    return Problem([1, 0.5], total=100, utility=Logarithmic(1), **fields)


def test_the_manual_has_the_table_of_fields():
    table = manual_table()
    assert table in (REPOSITORY / "docs/reference/plugins.md").read_text(encoding="utf-8"), f"paste this:\n{table}"


@pytest.mark.parametrize("name", [name for name, argument in ARGUMENTS.items() if not argument.last_axis])
def test_a_declared_field_is_an_argument_and_is_checked(name):
    assert inspect.signature(Problem).parameters[name].default is None
    assert getattr(problem_with(**{name: 1}), name).tolist() == [1, 1]
    with pytest.raises(ValueError, match=f"{name} must be .* for user 1"):
        problem_with(**{name: [1, np.nan]})


@pytest.mark.parametrize("level", [0, 128])
def test_a_priority_level_is_from_1_to_127(level):
    assert problem_with(priority_level=[1, 127]).priority_level.tolist() == [1, 127]
    with pytest.raises(ValueError, match="from 1 to 127"):
        problem_with(priority_level=level)


def test_an_unknown_argument_is_named():
    with pytest.raises(TypeError, match="Did you mean 'average_rate'"):
        problem_with(avg_rate=1)


@pytest.mark.parametrize("name", FIELDS)
def test_a_rule_gets_every_field(name):
    seen, problem = [], problem_with(backlog=[30, 70], average_rate=[5, 7])
    create(rule(lambda users: seen.append(getattr(users, name)) or 1)).solve(problem)
    np.testing.assert_array_equal(seen[-1], getattr(problem, name))


def test_bytes_and_mbps_are_converted_both_ways():
    """A unit of data is 4 bits, and a slot 1 ms."""
    scale = {"top_efficiency": 4, "frame_s": 0.001}
    physical = problem_with(queue_bytes=[1000, 20], head_bytes=100, average_mbps=[2, 0.5], **scale)
    assert physical.backlog.tolist() == [2000, 40]
    assert physical.head_size.tolist() == [200, 40]
    assert physical.average_rate.tolist() == [500, 125]
    plain = problem_with(backlog=[2000, 40], head_size=200, average_rate=[500, 125], **scale)
    for name in ("queue_bytes", "head_bytes", "average_mbps"):
        np.testing.assert_allclose(getattr(plain, name), getattr(physical, name))
    assert plain.bits.tolist() == [400, 200]


def test_fields_by_subband_and_their_values_for_the_band():
    problem = Problem.from_subbands(
        [[1, 0.5]], [30, 10], utility=Logarithmic(1), top_efficiency=2, cqi=[[15, 6]], sinr_db=[[20, 10]]
    )
    assert (problem.subband_bits.tolist(), problem.bits.tolist()) == ([[60, 10]], [70])
    assert (problem.subband_cqi.tolist(), problem.cqi.tolist()) == ([[15, 6]], [12])
    np.testing.assert_allclose(problem.sinr_db, 10 * np.log10(77.5))
    with pytest.raises(ValueError, match="subband_cqi has 3 subbands, but quality has 2"):
        Problem.from_subbands([[1, 0.5]], 10, utility=Logarithmic(1), cqi=[[1, 2, 3]])


def test_a_rule_can_skip_by_the_subbands_cqi_or_by_the_wideband_one():
    problem = Problem.from_subbands(np.ones((2, 2)), 10, utility=Logarithmic(1), cqi=[[4, 0], [5, 2]])
    by_subband = rule(lambda users: users.skip(users.cqi < 3) or -users.ue)
    by_ue = rule(lambda users: users.skip(users.wideband_cqi < 3) or -users.ue)
    assert create(by_subband).allocate(problem).grid.tolist() == [[10, 0], [0, 0]]
    assert create(by_ue).allocate(problem).grid.tolist() == [[0, 0], [10, 10]]
