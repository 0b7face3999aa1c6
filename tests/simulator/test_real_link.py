import numpy as np
import pytest
from cells import LTE_FRAME, NETWORK, play
from oracles import assert_mean
from scipy import stats

from allocators import Allocator
from simulator import Inputs, Scenario, Simulation
from simulator.link.mcs import mcs_table
from simulator.link.real import _round_to_blocks
from simulator.radio.single_cell import SingleCellRadio

REAL = {"model": "real", "mcs_table": 1}
# A scheme of table 1, and its SNR for 10% errors.
EFFICIENCY, THRESHOLD_DB = 2 * 449 / 1024, 0.7


def constant(sinr_db, frames, users=1):
    return Inputs(sinr_db=np.full((frames, users), float(sinr_db)))


def error_rate(margin_db, width_db=0.4):
    return stats.norm.sf(margin_db / (width_db / 2.5632) + 1.2816)


@pytest.mark.parametrize("target", [0.05, 0.1, 0.3])
def test_the_outer_loop_settles_at_its_target(target):
    """Failures minus target x blocks is bounded by how far the offset can move: 5 dB is ample here."""
    channel = {"distances_m": [1000], "extra_loss_db": 24, "fading": "none"}
    settings = {
        "users": 2,
        "frames": 4000,
        "frame": LTE_FRAME,
        "channel": channel,
        "link": REAL | {"target_bler": target},
    }
    assert_mean(play("rr", settings, 10).metrics["first_bler"], target, slack=5 / 0.5 / 1500)


def test_the_outer_loop_does_not_wind_up_in_the_top_scheme():
    sinr_db = np.r_[np.full(3000, 40.0), np.full(300, 10.0)][:, None]
    settings = {"users": 1, "frames": 3300, "warmup_frames": 3020, "frame": LTE_FRAME, "link": REAL}
    assert play("rr", settings, 5, inputs=Inputs(sinr_db=sinr_db)).metrics["first_bler"].max() < 0.15


@pytest.mark.parametrize("retransmissions", [0, 1, 3])
@pytest.mark.parametrize("margin_db", [-0.1, -3.2, -6.2])
def test_harq_attempts_and_loss_match_the_closed_form(margin_db, retransmissions):
    """The only report is of the first frame, so the scheme stays. Attempt n has n times the SINR."""
    sinr_db = np.r_[THRESHOLD_DB + 0.01, np.full(1999, THRESHOLD_DB + margin_db)][:, None]
    link = REAL | {"outer_loop_step_db": 0, "report_period_s": 100, "max_retransmissions": retransmissions}
    found = play(
        "rr", {"users": 1, "frames": 2000, "warmup_frames": 100, "link": link}, 20, inputs=Inputs(sinr_db=sinr_db)
    )
    still_failing = np.cumprod(error_rate(margin_db + 10 * np.log10(np.arange(1, retransmissions + 2))))
    attempts, one_block = 1 + still_failing[:-1].sum(), 4 / 1900
    assert_mean(found.metrics["first_bler"], still_failing[0], slack=one_block)
    assert_mean(found.metrics["mean_attempts"], attempts, slack=one_block)
    assert_mean(found.metrics["residual_loss"], still_failing[-1], slack=one_block)
    expected_mbps = 1.5 * EFFICIENCY * (1 - still_failing[-1]) / attempts  # retransmissions take resource first
    assert_mean(found.metrics["throughput_mbps"], expected_mbps, slack=1.5 * one_block)


def test_small_blocks_have_a_wider_curve():
    sinr_db = np.r_[THRESHOLD_DB + 0.01, np.full(1999, THRESHOLD_DB - 0.3)][:, None]
    settings = {"users": 1, "frames": 2000, "frame": {"slots": 1, "subchannels": 20}}
    settings |= {"link": REAL | {"outer_loop_step_db": 0, "report_period_s": 100}}
    assert_mean(play("rr", settings, 20, inputs=Inputs(sinr_db=sinr_db)).metrics["first_bler"], error_rate(-0.3, 1))


def test_the_scheduler_sees_reports_with_their_period_and_delay():
    sinr_db = np.where(np.arange(40) >= 12, 40.0, 0.71)[:, None]
    link = REAL | {"outer_loop_step_db": 0, "max_retransmissions": 0}
    settings = {"users": 1, "frames": 40, "frame": LTE_FRAME, "link": link}
    quality = play("rr", settings, 1, inputs=Inputs(sinr_db=sinr_db), trace_runs=1).trace["quality"][0, :, 0]
    assert quality == pytest.approx([EFFICIENCY / (6 * 948 / 1024)] * (15 + 6) + [1] * 19)


def test_one_scheme_for_the_whole_allocation_by_eesm():
    link = REAL | {"outer_loop_step_db": 0, "max_retransmissions": 0}
    channel = {"extra_loss_db": 24, "distances_m": [1000], "delay_profile": "independent"}
    scenario = Scenario(users=1, frames=1, frame={"subband_subchannels": 10}, channel=channel, link=link)
    run, grid, table = Simulation(scenario, range(200)), np.array([2500, 500, 0]), mcs_table(1)
    usable = run.observe().quality[:, 0] > 0
    run.step(np.tile(grid, (200, 1, 1)))
    users = run.outcome().per_user
    sent_bits = users["throughput_mbps"][:, 0] * 5000 + users["lost_bits"][:, 0]
    sinr = np.array([SingleCellRadio(scenario, Inputs(), number).next_sinr(1)[0] for number in range(200)])
    with np.errstate(divide="ignore"):
        effective = -table.beta * np.log(np.exp(-sinr / table.beta[:, None]) @ grid / 3000)
    expected = np.where(effective >= table.threshold, table.efficiency, table.efficiency[0]).max(axis=1)
    np.testing.assert_allclose(sent_bits, 3000 * expected * usable)
    assert len(set(expected)) > 10


def test_stale_reports_cost_more_as_the_speed_rises():
    def throughput_mbps(speed_kmh):
        channel = {"extra_loss_db": 26, "distances_m": [1000], "speed_kmh": speed_kmh, "carrier_ghz": 2}
        settings = {"frames": 3000, "warmup_frames": 500, "frame": LTE_FRAME, "channel": channel, "link": REAL}
        return play("pf", settings, 8).metrics["throughput_mbps"]

    for loss in -np.diff([throughput_mbps(speed_kmh) for speed_kmh in (3, 10, 30)], axis=0):
        assert loss.mean() > 4 * stats.sem(loss)


@pytest.mark.parametrize(
    "traffic",
    [
        {"model": "poisson", "rate_mbps": 3, "packet_bytes": 300, "buffer_packets": 20},
        {"model": "xr", "rate_mbps": 3, "deadline_s": 0.01},
        {"model": "xr", "rate_mbps": 3, "deadline_s": 0.01, "late": "deliver", "buffer_packets": 3},
    ],
)
def test_arrived_equals_delivered_plus_lost_plus_dropped_plus_queued_plus_in_flight(traffic):
    settings = NETWORK | {"frames": 500, "traffic": traffic, "link": REAL | {"max_retransmissions": 1}}
    settings["channel"] = settings["channel"] | {"speed_kmh": 60}
    users = play("pf", settings, 6, {"whole_subbands": True}).per_user
    parts = [users[name] for name in ("lost_bits", "dropped_bits", "final_queue_bits", "in_flight_bits")]
    assert all(part.sum() > 0 for part in parts)
    np.testing.assert_allclose(5e5 * users["offered_mbps"], 5e5 * users["throughput_mbps"] + sum(parts), rtol=1e-11)


@pytest.mark.parametrize(("retransmissions", "lost_share", "mean_frames"), [(0, 0.1, 1), (1, 0, 1 + 0.1 * 4)])
def test_delay_counts_delivered_packets_and_the_round_trip(retransmissions, lost_share, mean_frames):
    """A packet every 10 frames, on the threshold: a tenth fail once, and the second attempt always succeeds."""
    link = REAL | {"outer_loop_step_db": 0, "max_retransmissions": retransmissions}
    traffic = {"model": "constant", "packet_bytes": 100, "rate_mbps": 0.08, "deadline_s": 0.004}
    settings = {"users": 1, "frames": 5000, "frame": LTE_FRAME, "link": link, "traffic": traffic}
    found = play("rr", settings, 20, {"block_size": 132}, inputs=constant(THRESHOLD_DB, 5000)).metrics
    assert_mean(found["mean_delay_ms"], mean_frames)
    assert_mean(found["undelivered_rate"], lost_share, slack=1 / 500)
    assert_mean(found["late_rate"], 0.1)


class OneThirdOfAPacket(Allocator):
    def solve(self, problem):
        return problem.active * 1000.0


def test_a_packet_is_lost_with_any_of_its_blocks():
    link = REAL | {"outer_loop_step_db": 0, "max_retransmissions": 0}
    traffic = {"model": "constant", "packet_bytes": 300, "rate_mbps": 0.24}
    settings = {"users": 1, "frames": 5000, "frame": LTE_FRAME, "link": link, "traffic": traffic}
    found = play(OneThirdOfAPacket, settings, 20, inputs=constant(THRESHOLD_DB, 5000)).metrics
    assert_mean(found["undelivered_rate"], 1 - 0.9**3, slack=1 / 500)


def test_a_file_that_lost_a_block_has_no_perceived_throughput():
    """A file takes three frames, each on the threshold, and arrives only if none of them fails."""
    link = REAL | {"outer_loop_step_db": 0, "max_retransmissions": 0}
    traffic = {"model": "ftp3", "file_bytes": 300, "rate_mbps": 0.024}
    settings = {"users": 1, "frames": 10_000, "frame": LTE_FRAME, "link": link, "traffic": traffic}
    found = play(OneThirdOfAPacket, settings, 20, inputs=constant(THRESHOLD_DB, 10_000)).metrics
    unhindered_mbps, share_that_waits = 2400 / 3000, 0.03
    assert_mean(
        found["perceived_throughput_mbps"], 0.9**3 * unhindered_mbps, slack=share_that_waits * unhindered_mbps / 2
    )


@pytest.mark.parametrize(("subchannels", "name"), [(None, "rr"), (5, "rr"), (5, "pf"), (5, "sa"), (4, "sa")])
def test_blocks_stay_whole_beside_retransmissions(subchannels, name):
    """`sa` spreads its blocks over the band. The scheduler fills each frame, so less than a block may stay empty."""
    channel = {"distances_m": [1000], "extra_loss_db": 26, "fading": "none"}
    frame = LTE_FRAME | {"subband_subchannels": subchannels}
    settings = {"users": 7, "frames": 400, "frame": frame, "channel": channel, "link": REAL | {"target_bler": 0.3}}
    parameters = {"block_size": 132} if name == "sa" else {"block_size": 132, "turn": "block"}
    found = play(name, settings, 1, parameters, trace_runs=1)
    blocks = found.trace["resource"][0] / 132
    assert found.metrics["mean_attempts"] > 1.1
    np.testing.assert_allclose(blocks, np.rint(blocks), atol=1e-9)
    np.testing.assert_allclose(blocks.sum(axis=1), 50)


def test_rounding_to_whole_blocks_favours_no_user():
    class FixedShares(Allocator):
        block_size = 132

        def solve(self, problem):
            return 132.0 * np.array([1, 24, 1, 23, 1])

    channel = {"distances_m": [1000], "extra_loss_db": 26, "fading": "none"}
    settings = {"users": 5, "frames": 1500, "frame": LTE_FRAME, "channel": channel, "link": REAL | {"target_bler": 0.3}}
    first, _, middle, _, last = play(FixedShares, settings, 20).per_user["resource_share"].T
    assert_mean(first - middle, 0)
    assert_mean(last - middle, 0)


@pytest.mark.parametrize("round_trip_frames", [1, 4, 16])
def test_the_overshoot_is_a_step_for_each_failure_within_a_round_trip(round_trip_frames):
    """After the only report the channel is gone, so every block fails."""
    sinr_db = np.r_[40.0, np.full(319, -30.0)][:, None]
    link = REAL | {"report_period_s": 100, "max_retransmissions": 0, "round_trip_s": round_trip_frames / 1000}
    settings = {"users": 1, "frames": 320, "warmup_frames": 1, "frame": LTE_FRAME, "link": link}
    found = play("rr", settings, 1, inputs=Inputs(sinr_db=sinr_db)).checks
    bursts = np.ceil(319 / round_trip_frames)
    assert found["outer_loop_overshoot_db"] == pytest.approx(0.5 * (319 / bursts - 1))
    assert (found["first_bler"], found["bler_target"]) == (1, 0.1)


@pytest.mark.parametrize(("failing_frames", "expected_mbps"), [([], 0.5), ([1], 0)])
def test_an_unfinished_file_counts_with_what_was_sent_unless_it_is_damaged(failing_frames, expected_mbps):
    """Files come so often that the first is there in frame 0. None is finished, and only the first was begun."""

    class Trickle(Allocator):
        def solve(self, problem):
            return np.array([500 / (6 * 948 / 1024)])

    sinr_db = np.full((4, 1), 40.0)
    sinr_db[failing_frames] = -20
    link = REAL | {"outer_loop_step_db": 0, "max_retransmissions": 0, "report_period_s": 100}
    traffic = {"model": "ftp3", "file_bytes": 10_000, "rate_mbps": 4000}
    settings = {"users": 1, "frames": 4, "frame": LTE_FRAME, "link": link, "traffic": traffic}
    found = play(Trickle, settings, 1, inputs=Inputs(sinr_db=sinr_db))
    files = found.per_user["offered_mbps"].item() * 4000 / 80_000
    assert found.metrics["perceived_throughput_mbps"] == pytest.approx(expected_mbps / files)


@pytest.mark.parametrize(
    ("processes", "users", "margin_db"), [(3, 1, 9), (3, 2, 9), (3, 3, 9), (8, 1, 9), (3, 1, -3.2)]
)
def test_each_harq_process_makes_one_attempt_in_a_round_trip(processes, users, margin_db):
    """A round trip of 8 slots. The slots that a stalled UE leaves go to the others."""
    sinr_db = np.r_[THRESHOLD_DB + 0.01, np.full(879, THRESHOLD_DB + margin_db)][:, None].repeat(users, axis=1)
    link = REAL | {"outer_loop_step_db": 0, "report_period_s": 100, "round_trip_s": 0.04, "harq_processes": processes}
    settings = {"users": users, "frames": 880, "warmup_frames": 80, "link": link}
    found = play("rr", settings, 2, inputs=Inputs(sinr_db=sinr_db)).metrics
    assert found["resource_share"] == pytest.approx(min(1, users * processes / 8))
    assert (found["mean_attempts"] > 2).all() == (margin_db < 0)


def test_blocks_that_are_spread_over_the_band_stay_spread_beside_retransmissions():
    """Two users share 12 blocks evenly over two subbands. Retransmissions leave 7 blocks, at 3.5 on each subband."""
    subband_size, grid = np.array([60.0, 60.0]), np.array([[[20.0, 20.0], [40.0, 40.0]]])
    grants = grid * 35 / 60
    _round_to_blocks.call(0, grid, np.full((1, 2), 35.0), subband_size, 10.0, np.ones(1, np.uint64), grants)
    assert grants.sum(axis=2)[0].round(9).tolist() in ([20, 50], [30, 40])
    np.testing.assert_allclose(grants[..., 0], grants[..., 1])
