"""`carrier`, `duration_s` and `warmup_s`, and the warnings that point to them."""

import math

import pytest
import yaml
from commands import write

import experiments
from allocators import Allocator, rule
from experiments import InputError, load_scenario
from experiments.config.campaign import load_campaign
from experiments.config.carrier import FR1, FR2, LTE

pytestmark = pytest.mark.usefixtures("here")
N78 = {"frequency_ghz": 3.5, "bandwidth_mhz": 100, "scs_khz": 30}
MILLIMETRE = {"frequency_ghz": 28, "bandwidth_mhz": 400, "numerology": 3}


def scenario(overrides=(), **config):
    return load_scenario(config, overrides)[0]


def warnings(**config):
    return load_campaign(config).warnings


@pytest.mark.parametrize(
    ("carrier", "slot_ms", "prbs", "rbg_prbs", "symbols", "processes"),
    [
        (N78, 0.5, 273, 16, 12, 16),
        ({"bandwidth_mhz": 50, "numerology": 1}, 0.5, 133, 8, 12, 16),
        ({"bandwidth_mhz": 10, "scs_khz": 60}, 0.25, 11, 2, 12, 16),
        ({"frequency_ghz": 0.7, "bandwidth_mhz": 10}, 1, 52, 4, 12, 16),
        (MILLIMETRE, 0.125, 264, 16, 11, 16),
        ({"frequency_ghz": 39, "bandwidth_mhz": 100, "scs_khz": 60}, 0.25, 132, 8, 11, 16),
        ("LTE", 1, 100, 4, 11, 8),
        ({"standard": "lte", "bandwidth_mhz": 1.4}, 1, 6, 1, 11, 8),
        ({"standard": "lte", "bandwidth_mhz": 5, "tdd": "config 1"}, 1, 25, 2, 11, 7),
        ({"standard": "lte", "bandwidth_mhz": 10, "tdd": "DDDSU"}, 1, 50, 3, 11, 10),
        (N78 | {"rbg_prbs": 4, "data_symbols": 13}, 0.5, 273, 4, 13, 16),
    ],
)
def test_the_grid_is_the_standards(carrier, slot_ms, prbs, rbg_prbs, symbols, processes):
    found = scenario(carrier=carrier)
    frame = found.frame
    assert (1e3 * frame.duration_s, frame.subchannels, frame.subband_subchannels) == (slot_ms, prbs, rbg_prbs)
    assert (frame.slots, frame.subcarriers, found.link.harq_processes) == (symbols, 12, processes)


@pytest.mark.parametrize("allowed", [FR1, FR2, LTE], ids=lambda allowed: allowed.name)
def test_every_carrier_leaves_a_guard_band_and_fits_the_rbg_bitmap(allowed):
    for spacing_khz, widths in allowed.prbs.items():
        for bandwidth_mhz, prbs in widths.items():
            carrier = {"standard": "lte" if allowed is LTE else "nr", "frequency_ghz": allowed.highest_ghz}
            carrier |= {"bandwidth_mhz": bandwidth_mhz, "scs_khz": spacing_khz}
            assert 0.77 < prbs * 12 * spacing_khz / (1e3 * bandwidth_mhz) < 0.99
            subbands = scenario(carrier=carrier, channel={"fading": "none"}).frame.subbands
            assert subbands <= (25 if allowed is LTE else 18)


@pytest.mark.parametrize(
    ("carrier", "prbs", "numerology", "overhead", "downlink_share", "shortfall"),
    [
        (N78, 273, 1, 0.14, 1, 0.005),
        (N78 | {"tdd": "7DS2U", "special_slot": "6:4:4"}, 273, 1, 0.14, (7 * 14 + 6) / 140, 0.005),
        (MILLIMETRE | {"tdd": "DDDSU"}, 264, 3, 0.18, (3 * 14 + 10) / 70, 0.045),
    ],
)
def test_a_lone_ue_gets_the_peak_rate_of_ts_38_306(carrier, prbs, numerology, overhead, downlink_share, shortfall):
    """One layer of 256QAM. Whole data symbols fall short of the formula's overhead."""
    peak_mbps = 1e-6 * 8 * 948 / 1024 * prbs * 12 * 14_000 * 2**numerology * (1 - overhead) * downlink_share
    config = {"carrier": carrier, "duration_s": 0.01, "warmup_s": 0.005, "users": 1, "runs": 1, "allocators": "PF"}
    config["channel"] = {"distances_m": 35, "fading": "none", "indoor_share": 0, "tx_power_dbm": 90}
    (found_mbps,) = experiments.run(config, workers=1).summary.query("metric == 'throughput_mbps'")["mean"]
    assert 1 - shortfall < found_mbps / peak_mbps <= 1


@pytest.mark.parametrize(
    ("typed", "letters"),
    [("7DS2U", "DDDDDDDSUU"), ("4d1u", "DDDDU"), ("DDDSU-DDSUU", "DDDSUDDSUU"), ("DL|DL|DL|S|UL|", "DDDSU")],
)
def test_tdd_patterns_as_people_write_them(typed, letters):
    assert scenario(carrier={"tdd": typed}).frame.tdd_pattern == letters


@pytest.mark.parametrize("typed", ["6:4:4", yaml.safe_load("6:4:4"), [6, 4, 4], "6D:4G:4U", "6-4-4", "DDDDDDGGGGUUUU"])
def test_s_slots_as_people_write_them(typed):
    assert scenario(carrier={"tdd": "DDDSU", "special_slot": typed}).frame.special_share == 6 / 14


def test_ltes_tdd_configurations_have_the_harq_processes_of_ts_36_213():
    found = [scenario(carrier={"standard": "lte", "tdd": number}).link.harq_processes for number in range(7)]
    assert found == [4, 7, 10, 9, 12, 15, 6]


@pytest.mark.parametrize(("configuration", "share"), [(7, 10 / 14), (5, 0)])
def test_ltes_special_subframes_by_number(configuration, share):
    frame = scenario(carrier={"standard": "lte", "tdd": 2, "special_slot": configuration}).frame
    assert (frame.tdd_pattern, frame.special_share) == ("DSUDD", share)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carrier: {bandwidth_mhz: 100, scs_khz: 15}", r"Choose 5, 10, .* 50 MHz, or a spacing of 30 or 60 kHz"),
        ("carrier: {numerology: 3}", "carrier.numerology: NR in FR1 has no spacing of 120 kHz, only 15, 30 or 60"),
        ("carrier: {numerology: 0, scs_khz: 30}", "0 is 15 kHz, but scs_khz is 30"),
        ("carrier: {frequency_ghz: 3500}", "0.41 to 7.125 GHz"),
        ("carrier: {standard: lte, bandwidth_mhz: 40}", "Choose 1.4, 3, 5, 10, 15 or 20 MHz$"),
        ("carrier: {standard: lte, tdd: DDDDU}", r"2 \(DSUDD\)"),
        ("carrier: {standard: lte, tdd: 2, special_slot: '6:4:4'}", r"7 \(10:2:2\)"),
        ("carrier: {tdd: 2}", "only LTE numbers its patterns"),
        ("carrier: {tdd: DDDSU, special_slot: 10:2:3}", "14 in all"),
        ("carrier: {tdd_pattern: DDDSU}", "Did you mean 'tdd'"),
        ("carrier: {bandwidth_mhz: 100}\nframe: {subchannels: 51}", "c.yaml:2: frame.subchannels: .* makes it 273"),
        ("carrier: {bandwidth_mhz: [20, 40]}\nchannel: {bandwidth_mhz: 20}", "makes it 40"),
        ("carrier: nr\nframe: {tdd_pattern: DDDSU}", "makes it FDD; remove this key, and set carrier.tdd"),
        ("duration_s: 1\nframes: 100", "frames: duration_s makes it 200"),
        ("warmup_s: 1\nwarmup_frames: 100", "warmup_frames: warmup_s makes it 200"),
        ("duration_s: 0.001", "duration_s: 0.001 s is out of range"),
        ("extends: nr-cell\nwarmup_s: 2", "c.yaml:2: warmup_s: leaves none of the 2000 slots"),
        ("carrier: {duration_s: 5}", "belongs at the top level"),
        ("duration: 5", "Did you mean 'duration_s'"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        load_campaign(write("c.yaml", text))


def test_times_in_seconds():
    def slots(**config):
        found = scenario(**config)
        return found.warmup_frames, found.frames

    assert slots(carrier=N78, duration_s=5, warmup_s=0.1) == (200, 10_200)
    assert slots(carrier=MILLIMETRE) == (1600, 9600)
    assert slots(carrier=N78, frames=100) == (20, 100)
    assert slots(duration_s=5) == (0, 1000)
    assert slots(extends="nr-cell", duration_s=5) == (400, 10_400)
    assert slots(carrier=N78, duration_s=5, warmup_s=0.1, overrides=["frames=30", "warmup_frames=3"]) == (3, 30)


def test_a_carrier_alone_is_a_study_without_warnings():
    campaign = load_campaign({"carrier": N78})
    found = campaign.cases[0].point.scenario
    assert [case.entry.label for case in campaign.cases] == ["proportional-fair", "round-robin"]
    assert (found.link.model, found.average.idle, found.average.counts) == ("real", "decay", "granted")
    assert (found.channel.path_loss, found.channel.noise_figure_db, found.bandwidth_hz) == ("uma", 9, 1e8)
    assert campaign.warnings == []
    assert "samples show" in warnings(carrier=N78, channel={"samples_per_subband": 2})[0]


def test_the_keys_of_another_model_switch_a_default_off():
    channel = scenario(carrier=N78, channel={"path_loss_exponent": 2, "noise_dbm": -80, "doppler_hz": 5}).channel
    assert (channel.path_loss, channel.noise_figure_db, channel.largest_doppler_hz) == ("power-law", None, 5)
    assert scenario(carrier=N78, channel={"path_loss": "imt-uma"}).channel.indoor_share == 0
    assert scenario(carrier="lte", link={"mcs_table": "256QAM"}).link.mcs_table == 2


def test_it_overrides_the_inherited_grid_and_keeps_the_rest():
    found = scenario(extends="5g-macro", carrier={"bandwidth_mhz": 100, "tdd": "4D1U"})
    assert found.frame == scenario(carrier=N78 | {"tdd": "DDDDU"}).frame
    assert (found.cells, found.link.recovery, found.cautions()) == (57, "rlc", [])
    lte = scenario(extends="lte-cell", carrier={"bandwidth_mhz": 20})
    assert (lte.frame.subchannels, lte.channel.carrier_ghz, lte.link.mcs_table) == (100, 2, 1)
    assert scenario(extends="lte-cell", carrier={"standard": "nr"}).link.mcs_table == 2
    assert "so it is FDD" in warnings(extends="5g-macro", carrier=N78, allocators="pf")[0]


def test_a_later_carrier_or_override_changes_an_earlier_one():
    parent = write("parent.yaml", "carrier: {bandwidth_mhz: 20, scs_khz: 30}\nframe: {subchannels: 51}")
    assert scenario(extends=parent, carrier={"numerology": 0}).frame.subchannels == 106
    assert scenario(["carrier.standard=lte"], extends=parent).frame.subchannels == 100
    assert scenario(["carrier=null"], extends=parent).link.model == "ideal"
    with pytest.raises(InputError, match="makes it 273"):
        scenario(["frame.subchannels=51", "carrier.bandwidth_mhz=100"], extends=parent)


@pytest.mark.parametrize(
    "carrier", [N78, {"frequency_ghz": [3.5, 28], "bandwidth_mhz": [50, 100], "tdd": [None, "DDDSU"]}, {}]
)
def test_the_resolved_config_gives_the_same_cases(carrier):
    first = load_campaign({"carrier": carrier, "duration_s": 0.1, "allocators": ["PF", "sliced"]})
    again = load_campaign(first.resolved)
    assert [case.key for case in again.cases] == [case.key for case in first.cases]
    assert again.warnings == first.warnings
    longer = load_campaign(first.resolved, {"warmup_s": 1}).cases[0].point.scenario
    assert math.isclose(longer.frames * longer.frame.duration_s, 1.1)


def test_a_sweep_that_changes_the_default_cell_is_pointed_out():
    carrier = {"frequency_ghz": [3.5, 28], "bandwidth_mhz": 100}
    (warning,) = warnings(carrier=carrier, channel={"delay_spread_ns": 100})
    assert "defaults for channel.radius_m, channel.indoor_share change" in warning


def test_a_replayed_log_sets_the_length_of_the_run():
    write("log.csv", "time_s,sinr_db\n" + "".join(f"{step / 100},{step % 20}\n" for step in range(50)))
    found = scenario(carrier=N78, channel={"sinr_trace": "log.csv"})
    assert (found.warmup_frames, found.frames) == (200, 1000)
    for duration_s, slots in {0.1: (400, 600), 0.45: (100, 1000), 0.5: (0, 1000)}.items():
        found = scenario(carrier=N78, channel={"sinr_trace": "log.csv"}, duration_s=duration_s)
        assert (found.warmup_frames, found.frames) == slots


def test_every_scheduler_grants_whole_rbgs_unless_it_says_otherwise():
    @rule
    def mine(users):
        return users.bits

    listed = [mine, {"name": ["Max C/I", "optimal"]}, {"name": "Round Robin", "block_size": 144}]
    listed += [{"name": "PF", "turn": "frame"}, {"name": "M-LWDF", "whole_subbands": False}]
    made = [case.entry.make() for case in load_campaign({"carrier": "nr", "allocators": listed}).cases]
    assert [one.whole_subbands for one in made] == [True, True, True, False, True, False]
    assert [getattr(one, "turn", None) for one in made] == ["block", "block", None, "block", "frame", "block"]
    (rival,) = load_campaign({"carrier": "nr", "allocators": "strongest", "traffic": "xr"}).cases
    assert "block" in {one.make().turn for one in rival.entry.candidates if one.label == "m-lwdf"}
    assert all(candidate.make().whole_subbands for candidate in rival.entry.candidates)


def test_a_class_that_may_split_rbgs_is_pointed_out():
    class Equal(Allocator):
        def solve(self, problem):
            return problem.active * problem.total / problem.users

    (warning,) = warnings(carrier="nr", allocators=[Equal, "pf"])
    assert warning.startswith("Equal: may split an RBG")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"channel": {"bandwidth_mhz": 100}}, "occupy 18.36 MHz"),
        ({"frame": {"subchannels": 273}}, "occupy 98.28 MHz"),
        ({"frame": {"duration_s": 0.001}}, "a slot at 30 kHz lasts 0.5 ms"),
        ({"frame": {"duration_s": 0.00025}}, "a slot at 30 kHz lasts 0.5 ms"),
        ({"extends": None, "frame": {"tdd_pattern": "DDDSU"}}, "each TDD letter, last 5 ms"),
        ({"allocators": ["PF", "RR"]}, "had `whole_subbands` and `turn`"),
    ],
)
def test_without_a_carrier_contradicting_keys_point_to_it(keys, said):
    (warning,) = warnings(**{"extends": "nr-cell"} | keys)
    assert said in warning
    assert "`carrier`" in warning


def test_the_steady_cell_of_ns_3():
    """ns-3.37's LTE module gives 39.9 Mb/s with PF. Without fading, PF has nothing to gain over round robin."""
    channel = {"path_loss_exponent": 2, "extra_loss_db": 38.97, "tx_power_dbm": 30, "fading": "none"}
    config = {"carrier": {"standard": "lte", "frequency_ghz": 2.12, "bandwidth_mhz": 20}, "runs": 2, "warmup_s": 0.5}
    config["channel"] = channel | {"distances_m": list(range(700, 7001, 700))}
    fair_mbps, in_turn_mbps = experiments.run(config, workers=1).summary.query("metric == 'throughput_mbps'")["mean"]
    assert fair_mbps == pytest.approx(39.9, rel=0.1)
    assert fair_mbps == pytest.approx(in_turn_mbps, rel=0.04)
