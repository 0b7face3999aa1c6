"""Measured logs and packet traces. The values are invented; the layouts are those of the real tools."""

import pickle

import pytest
from commands import cli, write

import experiments
from experiments.config.campaign import load_campaign

pytestmark = pytest.mark.usefixtures("here", "no_figures")
# With frames of half a second and a million resource units, a mode of efficiency e carries 2e Mb/s.
CELL = {
    "runs": 2,
    "frame": {"duration_s": 0.5, "subchannels": 1000, "subcarriers": 10, "slots": 100},
    "amc": "modes.csv",
    "allocators": ["round-robin"],
}
G_NET_TRACK = """Timestamp,Longitude,Operatorname,RSRP,SNR,CQI
2023.01.31_23.59.57,1.5,X,-90,-,-
2023.01.31_23.59.58,1.5,X,-90,25.0,14
2023.01.31_23.59.59,1.5,X,-90,-,-
2023.02.01_00.00.00,1.5,X,-99,15.0,9
2023.02.01_00.00.00,1.5,X,-99,5.0,6
2023.02.01_00.00.01,1.5,X,-99,12.0,8
"""
SRS_RAN = """time;cc;rsrp;dl_snr;is_attached
0;0;0.0;0.0;0.0
500;0;-70;{};1.0
1000;0;-70;{};1.0
"""
NS_3 = """% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\tComponentCarrierId
0.0\t1\t10\t1\t1e-14\t5\t0
0.0\t1\t2\t2\t1e-14\t200\t0
0.0\t1\t2\t2\t1e-14\t0.01\t1
1.0\t1\t10\t1\t1e-14\t0.5\t0
1.0\t1\t2\t2\t1e-14\t25\t0
"""


def run(trace, settings=(), **channel):
    write("modes.csv", "min_sinr_db,efficiency\n0,1\n10,2\n20,4\n")
    return experiments.run(CELL | {"channel": {"sinr_trace": str(trace), **channel}} | dict(settings), progress=False)


def throughputs(results):
    return results.user_runs.query("run == 0").throughput_mbps.tolist()


def test_g_net_track():
    """Four seconds from the first sample: 25 dB, held for one more, then the later of two samples, then 12 dB."""
    results = run(write("drive.csv", G_NET_TRACK))
    assert throughputs(results) == pytest.approx([2 * (4 + 4 + 1 + 2) / 4])
    for said in ("G-NetTrack", "in dB", "1 user", "4 s", "25% of the time", "same time: 1"):
        assert said in results.notes[0]


def test_srs_ran_files_in_natural_order():
    for number, samples in {10: (25, 25), 2: (15, -3), 1: (5, 25)}.items():
        write(f"ue{number}.csv", SRS_RAN.format(*samples))
    results = run(
        "ue*.csv", {"allocators": ["optimal"], "utility": {"name": "alpha-fair", "alpha": 1}, "trace_runs": 1}
    )
    assert results.trace.quality.tolist() == [0.25, 0.5, 1, 1, 0, 1]
    assert "srsRAN" in results.notes[0]
    assert throughputs(run("ue1.csv")) == pytest.approx([2 * (1 + 4) / 2])


def test_ns_3_is_linear_and_by_imsi():
    """200 and 25 are 23 and 14 dB; 5 and 0.5 are 7 and -3 dB. The users take turns, until one is in outage."""
    results = run(write("DlRsrpSinrStats.txt", NS_3))
    assert throughputs(results) == pytest.approx([2 * (4 + 2 + 2) / 4, 2 * 1 / 4])
    assert "ns-3 log with linear SINR" in results.notes[0]
    assert "linear SINR, but is read as dB" in run("DlRsrpSinrStats.txt", sinr_unit="db").warnings[0]


def test_any_other_table_by_its_keys():
    write("log.csv", "when,phone,level\n0,b,100\n0,a,10\n1000,a,10\n1000,b,100\n")
    keys = {"sinr_column": "level", "time_column": "when", "user_column": "phone", "time_unit": "ms"}
    assert throughputs(run("log.csv", **keys, sinr_unit="linear")) == pytest.approx([2, 4])
    with pytest.raises(experiments.InputError, match="csv:1: the unit of 'level' is not known"):
        run("log.csv", **keys)
    assert "like a linear SINR" in run("log.csv", **keys, sinr_unit="db").warnings[0]


def test_cqi_stands_in_for_sinr():
    """TS 36.213 gives CQI 7 and 15 the efficiencies 1.4766 and 5.5547."""
    results = run(write("cqi.csv", "time_s,cqi\n0,7\n1,0\n2,15\n"), {"amc": "lte"})
    assert throughputs(results) == pytest.approx([2 * (1.4766 + 5.5547) / 3], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,sinr_db\n0,1\n1,2\n", "log.csv:1: the unit of the column 'time' is not known"),
        ("time_s,sinr\n0,1\n1,2\n", "set channel.sinr_unit"),
        ("time_s,sinr_db\n0,1\n1,1\n2,1\n0,2\n1,2\n", "log.csv:5: .*the time goes back"),
        ("time_s,sinr_db\n0,1\n1,good\n", "log.csv:3: "),
        ("time_s,sinr_db\n0%,1\n1%,2\n", "log.csv:2: .*not a percentage"),
        ("time_s,sinr_db\n0,-\n1,-\n", "needs an SINR"),
        ("time_s,sinr_linear\n0,1\n1,-2\n", "log.csv:3: .*cannot be negative"),
        ("time,sinr_db\n01/02/2024 10:00:00,1\n01/02/2024 10:00:01,2\n", "log.csv:2: .*year first"),
    ],
)
def test_what_cannot_be_read_says_why(text, message):
    with pytest.raises(experiments.InputError, match=message):
        run(write("log.csv", text))


def test_a_table_of_frames_names_its_users_and_ignores_an_index():
    results = run(write("t.csv", ",Unnamed: 0,frame,RSRP,SNR\n0,0,0,-90,25\n1,1,1,-90,25\n"), {"frames": 2})
    assert throughputs(results) == pytest.approx([0, 8])
    assert "one user for each of: rsrp, snr" in results.notes[0]
    assert "'rsrp' is not named like an SINR" in results.warnings[0]


def test_intervals_mean_something_only_with_a_random_start_or_fading():
    write("log.csv", "time_s,sinr_db\n" + "".join(f"{second},{second % 30}\n" for second in range(100)))
    settings = {"runs": 8, "frames": 20}
    assert "All runs are the same" in run("log.csv", settings).warnings[0]
    for key in ("random_start", "trace_fading"):
        results = run("log.csv", settings, **{key: True})
        assert results.runs.throughput_mbps.nunique() > 2
        assert not results.warnings


def test_a_task_does_not_carry_the_trace():
    write("log.csv", "time_s,sinr_db\n" + "".join(f"{second},{second % 30}\n" for second in range(50_000)))
    campaign = load_campaign({"channel": {"sinr_trace": "log.csv"}, "frames": 10}, ())
    assert len(pickle.dumps(campaign.cases)) < 20_000
    assert len(pickle.dumps(campaign.cases[0].point.inputs())) > 800_000


@pytest.mark.parametrize(
    "text",
    ["1.0\tI\t0\t3000\n2\t P\t40\t500\n3\t B\t80\t250\n", "time_s,size_bytes\n7.08,250\n7,3000\n7.04,500\n"],
    ids=["video", "table"],
)
def test_a_packet_trace_gives_its_own_rate(text):
    """3,750 bytes in every 120 ms, for twenty whole rounds."""
    write("packets.dat", text)
    write("c.yaml", "users: 2\nruns: 2\nframes: 480\ntraffic: {model: trace, packet_trace: packets.dat}")
    assert "3 packets" in cli("run", "c.yaml", "--out", "out").stderr
    assert experiments.load("out").user_runs.offered_mbps.tolist() == pytest.approx([0.25] * 4)
