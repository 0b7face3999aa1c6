"""Contracts and sliced schedulers as a user writes them in a config."""

import pickle

import pytest
from commands import cli, write

from experiments import run
from experiments.config.campaign import load_campaign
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


RULE = "from allocators import rule\n\n@rule\ndef mine(users, sign=1.0):\n    return {} * sign * users.quality\n"
SLICED = """runs: 2
frames: 20
channel: {distances_m: [10, 900, 10, 900], extra_loss_db: 30, fading: none}
groups: [{name: a, users: 2, min_share: 0.5}, {name: b, users: 2}]
metrics: [throughput_mbps]
allocators:
  - name: sliced
"""


def test_an_own_allocator_within_is_stored_resumed_and_computed_again_when_edited():
    def throughput(config, folder):
        return (
            run(config, out=folder, workers=1, figures=False)
            .summary.query("metric == 'throughput_mbps'")["mean"]
            .item()
        )

    write("own.py", RULE.format(1))
    write("c.yaml", SLICED + "    within: {a: {name: own.py:mine, sign: 1}, b: max-rate}\n")
    assert throughput("c.yaml", "out") == pytest.approx(6.75)
    before = load_campaign("c.yaml").cases[0]
    assert pickle.loads(pickle.dumps(before.entry)).make().within["a"]["name"].__name__ == "mine"
    write("own.py", RULE.format(-1))
    assert load_campaign("out/config.yaml").cases[0].key == before.key
    assert throughput("c.yaml", "out") < 6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("between: nsv", "c.yaml:7: allocator sliced: unknown between 'nsv'"),
        ("within: proportional-far", "c.yaml:8: unknown allocator 'proportional-far'"),
        ("within: {name: pf, fairnes: 2}", "c.yaml:8: allocator proportional-fair: unknown parameter 'fairnes'"),
        ("within: {c: pf}", "within: unknown group 'c'"),
        ("within: missing.py:mine", "c.yaml:8: no such file"),
        ("max_users: 1", "a user for each of the 2 slices"),
    ],
)
def test_a_wrong_level_is_refused_with_its_place(keys, message):
    write("c.yaml", f"{SLICED}    {keys}\n")
    assert message in cli("run", "c.yaml", code=2).output
