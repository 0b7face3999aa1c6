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
    assert table in (REPOSITORY / "docs/plugins.md").read_text(encoding="utf-8"), f"paste this:\n{table}"


@pytest.mark.parametrize("name", [name for name, argument in ARGUMENTS.items() if not argument.last_axis])
def test_a_declared_field_is_an_argument_and_is_checked(name):
    assert inspect.signature(Problem).parameters[name].default is None
    assert getattr(problem_with(**{name: 1}), name).tolist() == [1, 1]
    with pytest.raises(ValueError, match=f"{name} must be .* for user 1"):
        problem_with(**{name: [1, np.nan]})


def test_an_unknown_argument_is_named():
    with pytest.raises(TypeError, match="Did you mean 'average_rate'"):
        problem_with(avg_rate=1)


@pytest.mark.parametrize("name", FIELDS)
def test_a_rule_gets_every_field(name):
    seen, problem = [], problem_with(backlog=[30, 70], average_rate=[5, 7])
    create(rule(lambda users: seen.append(getattr(users, name)) or 1)).solve(problem)
    np.testing.assert_array_equal(seen[-1], getattr(problem, name))
