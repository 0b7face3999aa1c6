"""Traffic models, deadlines, files and groups."""

import tracemalloc
from collections import deque
from decimal import Decimal, localcontext
from math import factorial

import numpy as np
import pytest
from cells import LTE_FRAME, NEAR, play
from oracles import assert_mean
from scipy import stats

from allocators import Allocator, serve_by_priority
from simulator import Inputs, PacketTrace, Scenario
from simulator.traffic.arrivals import ArrivalStream


def arrivals(traffic, seconds, users, frame_s=0.001, inputs=None, block=500):
    """The frame, user, count and size of every arrival."""
    frames = round(seconds / frame_s)
    scenario = Scenario(users=users, frames=frames, frame={"duration_s": frame_s}, traffic=traffic)
    stream, found = ArrivalStream(scenario, range(1), inputs or Inputs(), block), []
    for first in range(0, frames, block):
        found += [
            (first + step, *entry) for step, some in enumerate(stream.next_frames(block)) for entry in some.tolist()
        ]
    return np.array(found).T


def test_xr_sizes_and_jitter():
    frame, user, _, size_bytes = arrivals({"model": "xr", "rate_mbps": 30}, 2, 200, frame_s=1e-4)
    assert_mean(np.bincount(user, size_bytes) * 8 / 2e6, 30)
    assert (
        stats.kstest(size_bytes, stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, 62_500, 0.105 * 62_500).cdf).pvalue > 1e-4
    )
    times_s = np.array([frame[user == number][:110] for number in range(200)]) * 1e-4
    jitter_s = times_s - np.arange(110) / 60
    assert np.ptp(jitter_s, axis=1).max() <= 0.008 + 1e-4  # it does not accumulate
    assert_mean(jitter_s.var(axis=1, ddof=1), stats.truncnorm(-2, 2, 0, 0.002).var() + 1e-8 / 12)


def test_video_has_its_rate_and_its_gop_and_is_cut_into_packets():
    video = {"model": "video", "rate_mbps": 0.3, "pictures_per_s": 25, "gop_pictures": 10, "packet_bytes": 1000}
    frame, user, count, size_bytes = arrivals(video, 8, 300, frame_s=0.04, block=100)
    pictures, short_packets = np.zeros((2, 300, 200))
    np.add.at(pictures, (user, frame), count * size_bytes)
    np.add.at(short_packets, (user, frame), count * (size_bytes < 1000))
    assert size_bytes.max() == 1000 and short_packets.max() == 1
    assert_mean(pictures.sum(axis=1) * 8 / 8e6, 0.3)
    by_place = pictures.reshape(300, 20, 10)
    is_intra = by_place.mean(axis=1) == by_place.mean(axis=1).max(axis=1, keepdims=True)
    assert_mean(is_intra.argmax(axis=1), 4.5)  # the users' GOPs are out of step
    for chosen, mean_bytes, variation in ((is_intra, 9 * 15_000 / 18, 0.3), (~is_intra, 15_000 / 18, 1)):
        sizes = by_place.transpose(0, 2, 1)[chosen].ravel()
        assert_mean(sizes, mean_bytes)
        assert_mean((sizes / mean_bytes - 1) ** 2, variation**2)


def test_voip_states_and_sizes():
    frame, user, _, size_bytes = arrivals({"model": "voip"}, 60, 100, frame_s=0.02)
    assert set(size_bytes) == {15, 40}
    assert_mean(np.bincount(user, size_bytes) / 60, 0.5 * 40 / 0.02 + 0.5 * 15 / 0.16)
    talking = np.zeros((100, 3000), bool)
    talking[user[size_bytes == 40], frame[size_bytes == 40]] = True
    assert_mean((np.diff(talking, axis=1) != 0).mean(axis=1), 0.01)


def test_ftp_files_are_a_poisson_process():
    _, user, count, size_bytes = arrivals({"model": "ftp3", "rate_mbps": 2}, 20, 1000, frame_s=0.01)
    files = np.bincount(user, count, 1000)
    assert set(size_bytes) == {500_000}
    assert_mean(files, 10)
    assert_mean((files - 10) ** 2, 10)


TRACE = Inputs(packet_traces={"t": PacketTrace([1, 1, 1.04, 1.08], [4100, 7, 690, 150])})


def test_a_trace_is_replayed_and_repeats():
    traffic = {"model": "trace", "packet_trace": "t"}
    frame, _, _, size_bytes = arrivals(traffic | {"random_start": False}, 0.25, 1, inputs=TRACE, block=50)
    assert frame.tolist() == [0, 0, 40, 80, 120, 120, 160, 200, 240, 240]
    assert size_bytes.tolist() == [4100, 7, 690, 150] * 2 + [4100, 7]
    frame, user, _, size_bytes = arrivals(traffic, 1.2, 300, inputs=TRACE, block=50)
    assert set(np.bincount(user, size_bytes)) == {10 * 4947}
    assert_mean([frame[(user == number) & (size_bytes == 4100)][0] for number in range(300)], 59.5)


@pytest.mark.parametrize("late", ["drop", "deliver"])
@pytest.mark.parametrize("buffer_packets", [None, 6])
def test_varied_packets_and_deadlines_against_a_plain_replay(late, buffer_packets):
    rng = np.random.default_rng(0)
    inputs = Inputs(packet_traces={"t": PacketTrace(np.sort(rng.uniform(0, 3, 900)), rng.integers(1, 1300, 900))})
    traffic = {
        "model": "trace",
        "packet_trace": "t",
        "deadline_s": 0.022,
        "late": late,
        "buffer_packets": buffer_packets,
    }
    traffic |= {"satisfied_on_time": 0.5}
    settings = {"users": 3, "frames": 1000, "warmup_frames": 100, "traffic": traffic, "channel": {"extra_loss_db": 25}}
    seen = []

    class Watcher(Allocator):
        def solve(self, problem):
            seen.append(np.array([problem.head_time_left_s, problem.head_size * 4.5, problem.deadline_s]))
            return serve_by_priority(problem, problem.quality / problem.average_rate, 25)

    found = play(Watcher, settings, 1, inputs=inputs, trace_runs=1)
    by_frame = arrivals(traffic, 5, 3, frame_s=0.005, inputs=inputs).T.tolist()
    due, on_time, dropped, delays = np.zeros(3), np.zeros(3), np.zeros(3), []
    for user, served_bits in enumerate(found.trace["served_bits"][0].T):
        queue, waiting = deque(), deque((frame, 8 * size) for frame, its, _, size in by_frame if its == user)
        for frame, bits in enumerate(served_bits):
            while late == "drop" and queue and frame + 1 - queue[0][0] > 4:
                dropped[user] += queue.popleft()[0] >= 100
            while waiting and waiting[0][0] == frame:
                due[user] += 100 <= frame <= 996
                packet = list(waiting.popleft())
                if len(queue) == buffer_packets:
                    dropped[user] += frame >= 100
                else:
                    queue.append(packet)
            head = [0.022 - 0.005 * (frame - queue[0][0]), queue[0][1]] if queue else [np.inf, 0]
            assert seen[frame][:, user] == pytest.approx([*head, 0.022])
            while bits > 1e-6:
                sent = min(bits, queue[0][1])
                bits, queue[0][1] = bits - sent, queue[0][1] - sent
                if queue[0][1] < 1e-6:
                    arrival, _ = queue.popleft()
                    on_time[user] += frame + 1 - arrival <= 4 and 100 <= arrival <= 996
                    delays += [5 * (frame + 1 - arrival)] * (frame >= 100)
    arrived = np.bincount([user for frame, user, _, _ in by_frame if frame >= 100])
    assert 0 < on_time.sum() < due.sum()
    assert found.per_user["late_rate"][0] == pytest.approx(1 - on_time / due)
    assert found.per_user["drop_rate"][0] == pytest.approx(dropped / arrived)
    expected = {"late_rate": 1 - on_time.sum() / due.sum(), "satisfied_share": np.mean(on_time / due > 0.5)}
    expected |= {"mean_delay_ms": np.mean(delays)}
    assert {name: found.metrics[name][0] for name in expected} == pytest.approx(expected)


def lone_user(load, runs, frames):
    """A file takes exactly 10 frames at the link's 6.75 Mb/s."""
    traffic = {"model": "ftp3", "file_bytes": 42_187, "rate_mbps": load * 6.75}
    return play("rr", {"users": 1, "frames": frames, "channel": NEAR, "traffic": traffic}, runs).metrics


def md1_wait_cdf(load, wait):
    """Erlang's formula, with the service time as the unit. Its terms cancel, so it needs many digits."""
    with localcontext(prec=80):
        terms = (Decimal(load) * (k - Decimal(wait)) for k in range(int(wait) + 1))
        return float(
            (1 - Decimal(load))
            * sum((x**k if k else Decimal(1)) / factorial(k) * (-x).exp() for k, x in enumerate(terms))
        )


@pytest.mark.parametrize("load", [0.1, 0.3, 0.7])
def test_perceived_throughput_follows_m_d_1(load):
    """Slotted arrivals wait for the continuous queue's time rounded to frames, half a frame at most either way."""
    waits = np.arange(0, 30, 0.05)
    weights = np.diff([md1_wait_cdf(load, wait) for wait in waits], prepend=0)
    expected_mbps = 6.75 * weights @ (1 / (1 + np.maximum(waits - 0.025, 0)))
    found = lone_user(load, 40, 20_000)
    rounding_mbps = 6.75 * load * 0.05 * 0.5  # only files that wait are affected, and by a twentieth of a service
    assert_mean(found["perceived_throughput_mbps"], expected_mbps, slack=rounding_mbps)
    assert_mean(found["mean_delay_ms"], 50 * (1 + load / (2 * (1 - load))))


def test_a_file_that_meets_no_other_gets_the_links_rate():
    """At this load, most runs have some files, and none that overlap."""
    assert np.nanmedian(lone_user(0.01, 20, 5000)["perceived_throughput_mbps"]) == pytest.approx(6.75, rel=1e-4)


def test_unfinished_files_count():
    """Files of 100 frames' work. The first of n is unfinished at the link rate, and the others have had nothing."""
    traffic = {"model": "ftp3", "file_bytes": 421_875, "rate_mbps": 40}
    found = play("rr", {"users": 1, "frames": 80, "channel": NEAR, "traffic": traffic}, 10)
    files = np.rint(found.per_user["offered_mbps"][:, 0] * 0.4e6 / 8 / 421_875)
    assert found.metrics["perceived_throughput_mbps"][files > 0] == pytest.approx(6.75 / files[files > 0])


def test_each_group_gets_the_metrics_of_its_own_users():
    groups = [{"users": 2, "traffic": {"model": "xr", "rate_mbps": 1, "deadline_s": 0.02}}, {"users": 3, "weight": 2}]
    groups += [{"users": 1, "traffic": {"model": "ftp3", "file_bytes": 9000, "rate_mbps": 0.3}}]
    found = play("m-lwdf", {"frames": 400, "groups": groups, "channel": {"extra_loss_db": 22}}, 3)
    assert found.per_group.keys() == found.metrics.keys()
    for name in ("throughput_mbps", "utility_sum", "resource_share"):
        np.testing.assert_allclose(found.per_group[name].sum(axis=1), found.metrics[name])
    np.testing.assert_allclose(
        found.per_group["throughput_mbps"][:, 1], found.per_user["throughput_mbps"][:, 2:5].sum(axis=1)
    )
    np.testing.assert_allclose(found.per_group["mean_delay_ms"][:, 2], found.per_user["mean_delay_ms"][:, 5])
    np.testing.assert_array_equal(found.per_group["late_rate"][:, 0], found.metrics["late_rate"])
    assert np.isnan(found.per_group["late_rate"][:, 1:]).all()
    assert np.isnan(found.per_group["p95_delay_ms"][:, 1]).all()


def beside_downloads(downloads, traffic, **changes):
    groups = [{"users": 1, "traffic": {"model": "constant", **traffic}}, {"users": downloads}]
    return {
        "frames": 3000,
        "warmup_frames": 1500,
        "amc": "lte",
        "frame": LTE_FRAME,
        "channel": NEAR,
        "groups": groups,
    } | changes


def test_dealing_blocks_serves_a_small_packet_at_once():
    settings = beside_downloads(20, {"rate_mbps": 0.064, "packet_bytes": 80})
    by_frame, by_block = (play("rr", settings, 2, {"block_size": 132, "turn": turn}) for turn in ("frame", "block"))
    assert (by_frame.metrics["mean_delay_ms"] > 9).all()
    assert by_block.metrics["mean_delay_ms"].tolist() == [1, 1]


def test_a_decaying_average_serves_a_sparse_user_at_once():
    rest, decay = (
        play("pf", beside_downloads(50, {"rate_mbps": 0.12}, average={"idle": idle}), 2, {"block_size": 132})
        for idle in ("rest", "decay")
    )
    assert (rest.metrics["mean_delay_ms"] > 10).all()
    assert (decay.metrics["mean_delay_ms"] < 1.5).all()


def test_an_overloaded_queue_costs_about_a_byte_per_user_and_frame():
    def peak_bytes(frames):
        tracemalloc.start()
        play("optimal", {"users": 100, "frames": frames, "traffic": {"model": "poisson", "rate_mbps": 5}}, 1)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    peak_bytes(10)  # compiles
    assert peak_bytes(11_024) - peak_bytes(1024) < 1.5 * 100 * 10_000
