"""The table of simulation parameters."""

import pytest

from experiments.config.campaign import load_campaign
from experiments.config.parameters import parameters_of, stored_parameters

N78 = {"carrier": {"bandwidth_mhz": 100, "numerology": 1, "tdd": "DDDSU"}, "duration_s": 5, "users": 20}


def table(config):
    return {name: value for _, name, value in parameters_of(load_campaign(config))}


def test_derived_values_are_given_in_a_papers_units():
    found = table(N78 | {"channel": {"speed_kmh": 30}, "link": {"report_delay_s": 0.0012}})
    assert (found["PRBs"], found["RBG size"]) == ("273", "16 PRBs (18 RBGs)")
    assert found["Noise power"] == "-85.0 dBm"  # -174 + 80 + 9
    assert found["Doppler shift"] == "97.2 Hz (30 km/h)"
    assert found["CSI reports"].endswith(" 1 ms late")  # the two slots that are simulated
    assert found["Measured time per run"] == "5 s (10000 slots)"
    assert found["proportional-fair"] == "Whole RBGs, one at a time; fairness 1"


def test_a_files_size_is_given_in_megabytes():
    found = table(N78 | {"traffic": {"model": "ftp3", "file_bytes": 250_000}})
    assert found["Traffic per UE"].endswith("files of 0.25 MB")


def test_keys_without_an_effect_are_left_out():
    channel = {"fading": "none", "delay_spread_ns": 77, "angular_spread_deg": 77}
    unused = {"channel": channel, "link": {"model": "ideal", "target_bler": 0.77}}
    found = table(N78 | unused | {"traffic": {"rate_mbps": 77, "deadline_s": 77}})
    assert "77" not in str(found)
    assert found.keys().isdisjoint({"HARQ", "OLLA", "Doppler shift", "Inter-site distance"})


def test_a_key_without_words_of_its_own_still_has_a_row():
    assert table(N78 | {"channel": {"angular_spread_deg": 74}})["Angular spread"] == "74°"


def test_layers_follow_from_the_antennas():
    found = table(N78 | {"channel": {"transmit_antennas": 4, "receive_antennas": 2}})
    assert found["Antennas"] == "4 at the BS x 2 at the UE, low correlation (TS 38.101-4)"
    assert ("up to 2 layers" in found["Transmission"], found["Receiver"], "Precoding" in found) == (True, "MMSE", True)
    assert table(N78).keys().isdisjoint({"Receiver", "Precoding"})


def test_a_sweep_lists_its_values_and_those_that_follow_from_them():
    found = table({"carrier": {"bandwidth_mhz": [20, 100]}, "users": [5, 10]})
    assert (found["Bandwidth"], found["PRBs"], found["UEs per cell"]) == ("20 MHz, 100 MHz", "51, 273", "5, 10")


def test_each_flow_has_its_traffic_and_what_its_5qi_implies():
    found = table(N78 | {"flows": [{"name": "voice", "five_qi": 1, "traffic": "voip"}, {"name": "data"}]})
    assert found["QoS (voice)"].startswith("5QI 1, delay budget 100 ms")
    assert (found["Traffic per UE (data)"], "QoS (data)" in found) == ("Full buffer", False)


@pytest.mark.parametrize(("speed_kmh", "is_noted"), [(3, False), (30, True)])
def test_it_is_said_that_ues_do_not_move(speed_kmh, is_noted):
    config = N78 | {"network": {"sites": 7}, "channel": {"speed_kmh": speed_kmh}}
    assert table(config)["Mobility"].startswith("UEs do not move")
    assert ("UEs do not move" in " ".join(load_campaign(config).notes)) == is_noted


def test_an_older_folder_gets_the_same_table_from_its_config():
    groups = [{"name": "video", "users": 2, "traffic": {"model": "xr", "rate_mbps": [1, 2]}}, {"name": "data"}]
    campaign = load_campaign({"extends": "nr-cell", "groups": groups})
    cells = [{"point": case.point.values} for case in campaign.cases]
    manifest = {"config": campaign.resolved, "cells": cells, "runs": campaign.study.runs, "goal": campaign.study.goal}
    schedulers = {case.name for case in campaign.cases}
    assert stored_parameters(manifest) == [row for row in parameters_of(campaign) if row.name not in schedulers]


def test_a_schedulers_row_has_the_constants_that_it_uses():
    config = N78 | {"allocators": ["EXP/PF", {"name": "M-LWDF", "violation_probability": 0.01}]}
    found = table(config | {"traffic": {"model": "voip", "deadline_s": 0.05}})
    assert found["exp-pf"].endswith("time; violation probability 0.05")
    assert found["m-lwdf"].endswith("time; violation probability 0.01")
