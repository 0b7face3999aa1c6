"""Sampling a subband more finely than it is dealt out."""

import warnings

import numpy as np
import pytest
from cells import NETWORK, assert_identical, play
from oracles import assert_mean

import experiments
from simulator import Inputs, Scenario, SinrLog
from simulator.link.adaptation import merge_for
from simulator.link.mcs import mcs_table
from simulator.settings.link import LinkSettings
from simulator.settings.sections import SettingWarning
from simulator.state.draws import radios_for

CELL = {"users": 4, "channel": {"extra_loss_db": 26, "delay_profile": "etu"}}
REPLAY = {"users": 1, "channel": {"sinr_trace": "log", "trace_fading": True, "delay_profile": "etu"}}


def sinr(settings, subband_subchannels, samples):
    channel = settings["channel"] | {"samples_per_subband": samples}
    scenario = Scenario(**settings | {"frame": {"subband_subchannels": subband_subchannels}, "channel": channel})
    inputs = Inputs(sinr_logs=[SinrLog([0], [12], 1)]) if settings is REPLAY else Inputs()
    return radios_for(scenario, inputs, range(1))[0].next_sinr(20).astype(float)


@pytest.mark.parametrize("settings", [CELL, NETWORK, REPLAY], ids=["cell", "network", "replay"])
def test_on_the_ideal_link_a_subband_has_the_mean_capacity_of_its_parts(settings):
    parts = np.log2(1 + sinr(settings, 1, 1) / 5.5294)
    expected = parts.reshape(*parts.shape[:2], 6, 5).mean(axis=3)
    np.testing.assert_allclose(np.log2(1 + sinr(settings, 5, 5) / 5.5294), expected, rtol=1e-3)


@pytest.mark.parametrize("number", [1, 2])
def test_a_block_gets_the_scheme_from_merged_subbands_that_it_would_from_all_samples(number):
    table, samples = mcs_table(number), sinr(CELL | {"users": 200}, 1, 1).reshape(-1, 15).T

    def efficiency(parts):
        beta, weakest = table.beta[:, None], parts.min(axis=0)
        effective = weakest - beta * np.log(np.exp((weakest - parts) / beta[..., None]).mean(axis=1))
        return (table.efficiency[:, None] * (effective >= table.threshold[:, None])).max(axis=0).mean()

    by_subband = samples.reshape(5, 3, -1).swapaxes(0, 1)
    merged = merge_for(LinkSettings(model="real", mcs_table=number))(by_subband)
    assert efficiency(merged) == pytest.approx(efficiency(samples), rel=0.01)
    assert efficiency(by_subband.mean(axis=0)) > 1.03 * efficiency(samples)


@pytest.mark.parametrize("model", ["ideal", "real"])
def test_equal_samples_merge_into_themselves_at_any_level(model):
    levels = np.array([0, 1e-20, 0.3, 50, 1e25], np.float32)
    np.testing.assert_allclose(merge_for(LinkSettings(model=model))(np.tile(levels, (3, 1))), levels, rtol=1e-5)


def test_scheduled_interference_is_sampled_as_full_load_is():
    settings = NETWORK | {"frames": 10, "users": 6, "channel": NETWORK["channel"] | {"samples_per_subband": 3}}
    full, scheduled = (
        play("rr", settings | {"network": {"sites": 1, "interference": kind}}, 1, {"wideband": True}, trace_runs=1)
        for kind in ("full-load", "scheduled")
    )
    np.testing.assert_array_equal(scheduled.trace["subband_quality"][0, 1:], full.trace["subband_quality"][0, 1:])


def test_samples_change_nothing_without_multipath():
    one, five = ({"frames": 20, "channel": {"extra_loss_db": 28, "samples_per_subband": n}} for n in (1, 5))
    assert_identical(play("pf", one), play("pf", five))


@pytest.mark.parametrize("name", ["nr-uma", "lte-uma"])
def test_the_shipped_networks_are_within_a_hundredth_of_finer_sampling(name):
    short = {"network.sites": 1, "frames": 500, "warmup_frames": 100}
    shipped, fine = (
        play("pf", scenario.model_dump(), 12, {"whole_subbands": True, "turn": "block"}, metrics=["throughput_mbps"])
        for scenario, _ in (
            experiments.load_scenario(name, short | more) for more in ({}, {"channel.samples_per_subband": 12})
        )
    )
    assert_mean(shipped.metrics["throughput_mbps"] / fine.metrics["throughput_mbps"], 1, slack=0.01)


def test_wide_subbands_are_warned_of_with_the_number_of_samples_that_mends_it():
    def run(**changes):
        scenario, _ = experiments.load_scenario("nr-cell", {"frames": 1, "warmup_frames": 0} | changes)
        play("rr", scenario.model_dump(), 1)

    one = {"channel.samples_per_subband": 1}
    with pytest.warns(SettingWarning, match="1.44 MHz.* 36% too high.*samples_per_subband to 4"):
        run(**one)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run()
        run(**one, **{"channel.delay_spread_ns": 30})
        run(**one, **{"channel.delay_profile": "independent"})
        run(**one, **{"channel.fading": "none"})
