"""Contracts and sliced schedulers as a user writes them in a config."""

import pytest
from commands import cli, write

from simulator import Scenario

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("min_share: 0.5", "c.yaml:4: groups.1.min_share: the minimum shares add up to 1.1, above 1"),
        ("min_share: [0.4, 0.41]", "c.yaml:4: groups.1.min_share: the minimum shares add up to 1.01"),
        ("min_share: 0.3\n    max_share: 0.2", "c.yaml:4: groups.1.min_share: 0.3 is above max_share, 0.2"),
        ("limit_mbps: 1\n    guaranteed_mbps: 2", "c.yaml:5: groups.1.guaranteed_mbps: 2 is above limit_mbps, 1"),
        ("max_share: 30", "c.yaml:4: groups.1.max_share: must be less than or equal to 1"),
    ],
)
def test_contradictions_are_refused_with_the_key_and_the_line(keys, message):
    write("c.yaml", f"groups:\n  - {{users: 2, min_share: 0.6}}\n  - users: 2\n    {keys}\n")
    assert message in cli("run", "c.yaml", code=2).output


def test_a_group_without_users_has_no_contract():
    assert not Scenario(groups=[{"users": 0, "min_share": 0.7}, {"users": 1}]).has_contracts
    assert Scenario(groups=[{"users": 0, "min_share": 0.7}, {"users": 1, "min_share": 0.7}]).has_contracts
    assert Scenario(groups=[{"users": 1, "min_share": share} for share in (0.33, 0.56, 0.11)]).has_contracts
