"""Arrays and logs as the channel: which sample each slot, UE and subband gets."""

import numpy as np
import pytest

from simulator import Inputs, Scenario, SinrLog
from simulator.backend import Draws, SettingError, SettingWarning
from simulator.settings.link import SHANNON_GAP

SEVEN_PRBS = {"duration_s": 0.001, "subchannels": 7, "subcarriers": 2, "subband_subchannels": 3}
SINR_DB = np.random.default_rng(1).uniform(-5, 25, (3, 6, 2, 3))


def replayed(inputs, run=0, frames=6, **channel):
    """The linear SINR of a run, fetched in two chunks."""
    scenario = Scenario(users=2, frames=frames, frame=SEVEN_PRBS, channel=channel)
    (radio,) = Draws(scenario, range(run, run + 1), inputs).radios
    return np.concatenate([radio.next_sinr(2), radio.next_sinr(frames - 2)])


def test_each_run_replays_its_own_drop():
    for run in range(3):
        assert replayed(Inputs(sinr_db=SINR_DB), run) == pytest.approx(10 ** (SINR_DB[run] / 10))
    with pytest.warns(SettingWarning, match="3 drops, so later runs repeat them"):
        replayed(Inputs(sinr_db=SINR_DB), run=3)


@pytest.mark.parametrize("per_prb", [1, 2], ids=["PRBs", "subcarriers"])
def test_prbs_merge_by_capacity_and_the_last_subband_may_be_short(per_prb):
    sinr = np.random.default_rng(2).uniform(0.1, 300, (6, 2, 7 * per_prb))
    parts = np.split(np.log2(1 + sinr / SHANNON_GAP), [3 * per_prb, 6 * per_prb], axis=-1)
    expected = np.stack([SHANNON_GAP * (2 ** part.mean(axis=-1) - 1) for part in parts], axis=-1)
    assert replayed(Inputs(sinr_db=10 * np.log10(sinr))) == pytest.approx(expected)
    logs = [SinrLog(0.001 * np.arange(6), 10 * np.log10(sinr[:, ue])) for ue in range(2)]
    assert replayed(Inputs(sinr_logs=logs)) == pytest.approx(expected)


def test_a_slow_sample_holds_until_the_next():
    found = replayed(Inputs(sinr_db=SINR_DB[0, :3]), frames=8, trace_step_s=0.0025)
    assert found == pytest.approx(10 ** (SINR_DB[0, [0, 0, 0, 1, 1, 2, 2, 2]] / 10))
    with pytest.raises(SettingError, match="has 8 slots, but `frames` is 9"):
        replayed(Inputs(sinr_db=SINR_DB[0, :3]), frames=9, trace_step_s=0.0025)


def test_a_random_start_turns_each_ues_own_samples():
    starts = set()
    for run in range(3):
        found_db = 10 * np.log10(replayed(Inputs(sinr_db=SINR_DB), run, random_start=True))
        for ue in range(2):
            own = SINR_DB[run, :, ue]
            (start,) = [start for start in range(6) if np.allclose(found_db[:, ue], np.roll(own, -start, axis=0))]
            starts.add(start)
    assert len(starts) > 1


def test_fading_lies_over_each_subbands_own_level():
    """Levels 60 dB apart, which no fade bridges."""
    levels_db = np.broadcast_to([0.0, 60, 120], (6, 2, 3))
    fading = {"trace_fading": True, "delay_profile": "tdl-a", "samples_per_subband": 2}
    assert abs(10 * np.log10(replayed(Inputs(sinr_db=levels_db), **fading)) - levels_db).max() < 30


@pytest.mark.parametrize(
    ("sinr_db", "message"),
    [
        (np.zeros((6, 2, 4)), r"7 PRBs in 3 subbands.* to 2\..* is \(6, 2, 4\) and the scenario \(6, 2, 3\)"),
        (np.zeros((6, 3, 3)), r"has 3 users.* is \(6, 3, 3\) and the scenario \(6, 2, 3\)"),
        (np.zeros(6), r"has the shape \(6,\)"),
        (np.full((6, 2, 3), np.nan), "holds NaN"),
        (np.ones((6, 2, 3), complex), "complex"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(sinr_db, message):
    with pytest.raises(SettingError, match=message):
        replayed(Inputs(sinr_db=sinr_db))
