"""A percentile over users is taken among the users of all runs, and its interval comes from resampling runs."""

import numpy as np
import pytest
from made_up import campaign, case
from scipy import stats

import experiments
from experiments.campaign.statistics import _times_drawn, pool
from experiments.output.verdict import verdict_on

pytestmark = pytest.mark.usefixtures("here")


def test_summaries_differences_and_groups_pool_the_users():
    files = {"model": "ftp3", "rate_mbps": 0.05, "file_bytes": 4000}
    config = {"runs": 6, "frames": 150, "users": 5, "allocators": ["pf", "rr"], "baseline": "rr"}
    config |= {"groups": [{"name": "files", "users": 2, "traffic": files}, {"name": "bulk"}]}
    results = experiments.run(config | {"channel": {"extra_loss_db": 28}}, workers=1, progress=False)
    users = results.user_runs
    assert users[users.group == "files"].perceived_throughput_mbps.isna().any()  # some had no file
    for value in ("throughput_mbps", "perceived_throughput_mbps"):
        edge = f"metric == 'edge_{value}'"
        expected = users.groupby("allocator")[value].quantile(0.05)
        assert results.summary.query(edge)["mean"].tolist() == pytest.approx(expected.tolist())
        assert results.paired.query(edge)["mean"].item() == pytest.approx(expected.iloc[0] - expected.iloc[1])
        by_group = users.groupby(["allocator", "group"])[value].quantile(0.05).dropna().to_dict()
        assert results.groups.query(edge).set_index(["allocator", "group"])["mean"].to_dict() == pytest.approx(by_group)
        of_runs = users.groupby(["allocator", "run"])[value].quantile(0.05)
        np.testing.assert_allclose(results.runs[f"edge_{value}"], of_runs)


def test_a_group_in_a_network_has_users_in_every_cell():
    arrays = {"user.throughput_mbps": [[5, 9, 1, 7]] * 2, "group.edge_throughput_mbps": np.ones((2, 2))}
    (found,) = campaign(
        case("a", None, {"groups": [["x", 1], ["y", 1]] * 2, "cells": 2}, arrays, utility_sum=[1, 1])
    ).cases
    assert [group.mean("edge_throughput_mbps") for group in found.groups] == [1, 7]


def test_the_verdict_ranks_by_the_pooled_value():
    """`uneven` has the better edge in most runs, but the worst users of all."""

    def with_users(name, by_run):
        users = np.repeat(np.array(by_run)[:, None], 2, axis=1)
        return case(name, arrays={"user.throughput_mbps": users}, edge_throughput_mbps=by_run)

    stored = campaign(with_users("uneven", [1, 9, 9, 9]), with_users("even", [3, 3, 3, 3]))
    assert [row[0] for row in verdict_on(stored).table.rows] == ["even", "uneven"]


@pytest.mark.parametrize("shape", [(2, 1), (7, 3), (30, 40), (450, 2)])
def test_each_resample_is_the_quantile_of_the_runs_drawn(shape):
    rng = np.random.default_rng(1)
    values = rng.integers(0, 50, shape).astype(float)
    values[1:][rng.random(shape)[1:] < 0.2] = np.nan
    bundles = min(len(values), 200)
    for drawn, found in list(zip(_times_drawn(bundles), pool(values, 0.05).resampled, strict=True))[:40]:
        resample = np.repeat(values, drawn[np.arange(len(values)) % bundles], axis=0)
        resample = resample[~np.isnan(resample)]
        assert found == pytest.approx(np.quantile(resample, 0.05) if resample.size else np.nan, nan_ok=True)


def test_the_interval_covers_the_true_percentile_although_the_users_of_a_run_are_alike():
    rng, trials = np.random.default_rng(2), 400
    truth = np.exp(stats.norm.ppf(0.05, scale=np.hypot(1, 0.5)))
    found = [
        pool(np.exp(rng.normal(size=(20, 10)) + rng.normal(0, 0.5, (20, 1))), 0.05).interval() for _ in range(trials)
    ]
    covered = np.mean([one.ci_low <= truth <= one.ci_high for one in found])
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))


def test_differences_are_paired():
    values = np.random.default_rng(3).lognormal(size=(10, 10))
    shift = pool(values + 0.01, 0.05).minus(pool(values, 0.05)).interval()
    assert [shift.ci_low, shift.ci_high] == pytest.approx([0.01, 0.01])


def test_a_run_counts_if_any_of_its_users_has_a_value():
    assert pool(np.array([[1, np.nan], [2, 3], [np.nan, np.nan], [np.nan, 4]]), 0.5).runs == 3
