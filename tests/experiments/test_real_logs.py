"""What real logs hold beside one user's downlink. The values are invented; the layouts are those of the real tools."""

import numpy as np
import pytest
from commands import write

import experiments
from experiments.config.campaign import load_campaign

pytestmark = pytest.mark.usefixtures("here")
LENA = "Time CellId RNTI BWPId StreamId SINR(dB)"
LENA_PACKETS = "Time direction frame subF slot 1stSym nSymbol cellId bwpId streamId rnti tbSize mcs rv SINR(dB) CQI"
MMWAVE = "DL/UL time frame subF slot 1stSym symbol# cellId rnti ccId tbSize mcs rv SINR(dB) corrupt TBler"
BASE_STATION = "Timestamp,IMSI,RNTI,,dl_mcs,dl_cqi,,ul_sinr\n"
CAPTURE = '"No.","Time","Source","Destination","Protocol","Length"\n' + "".join(
    f'"{row + 1}","{row / 10}","{source}","{destination}","TCP","{size}"\n'
    for row, (source, destination, size) in enumerate([("server", "phone", 1000), ("phone", "server", 250)] * 3)
)


def tabbed(*lines):
    return "".join(line.replace(" ", "\t") + "\n" for line in lines)


def drive(*rows):
    lines = [f"2022.06.01_08.30.{second:02},X,{snr},{cqi}\n" for second, snr, cqi in rows]
    return "Timestamp,Operatorname,SNR,CQI\n" + "".join(lines)


def base_station(cqis, times_ms=None):
    times_ms = times_ms or range(0, 500 * len(cqis), 500)
    rows = zip(times_ms, cqis, strict=True)
    return BASE_STATION + "".join(f"{1_700_000_000_000 + ms},5,71,,3,{cqi},,22.5\n" for ms, cqi in rows)


class Loaded:
    def __init__(self, config):
        campaign = load_campaign(config, ())
        self.point = campaign.cases[0].point
        self.inputs, self.note = self.point.inputs(), " ".join(campaign.notes)
        self.warning = " ".join(warning for warning in campaign.warnings if "log.txt" in warning)
        self.logs = self.inputs.sinr_logs or []
        self.sinr_db = [log.sinr_db.tolist() for log in self.logs]

    def cqis(self):
        thresholds_db = self.inputs.amc_table(self.point.scenario).min_sinr_db
        return np.searchsorted(thresholds_db, self.sinr_db[0]).tolist()

    def mbps(self):
        traces = [self.inputs.packet_traces[traffic.packet_trace] for traffic in self.traffics()]
        return [8e-6 * trace.size_bytes.sum() / trace.duration_s for trace in traces]

    def traffics(self):
        return [group.traffic for _, group in self.point.scenario.members()]


def log(text, **keys):
    return Loaded({"amc": "lte", "channel": {"sinr_trace": str(write("log.txt", text)), **keys}})


def packets(text, groups=(), **keys):
    traffic = {"model": "trace", "packet_trace": str(write("log.txt", text)), **keys}
    return Loaded({"traffic": traffic, "groups": list(groups)})


@pytest.mark.parametrize("end", ["20", "2000;0;", "2000;0;1", "2000;0;1\n", "2000;0;18;"])
def test_a_row_that_is_cut_off_is_dropped(end):
    found = log("time;cc;dl_snr;is_attached\n0;0;17;1.0\n1000;0;18;1.0\n" + end)
    assert found.sinr_db == [[17, 18]]
    assert "Line 4 is cut off" in found.note


def test_a_cut_in_the_last_column():
    text = tabbed(LENA, "0 1 1 0 0 21.25", "1 1 1 0 0 22.75", "2 1 1 0 0 23.25")
    assert log(text[:-5]).sinr_db == [[21.25, 22.75]]
    assert log(text[:-1]).sinr_db == [[21.25, 22.75, 23.25]]
    assert log(drive((0, 1, 12), (1, 2, 11), (2, 3, 9))[:-1]).sinr_db == [[1, 2, 3]]
    typed = log("time_s,sinr_db\n0,12\n1,11\n2,9")
    assert typed.sinr_db == [[12, 11, 9]]
    assert "may be cut off" in typed.note
    assert packets(CAPTURE + '"7","0.6","server","phone","TCP","100').mbps() == packets(CAPTURE).mbps()


def test_a_clock_may_step_back_a_little_and_pass_midnight():
    found = log(drive((0, 1, 9), (2, 3, 9), (1, 2, 9), (3, 4, 9)))
    assert found.sinr_db == [[1, 2, 3, 4]]
    assert "stepped back" in found.note
    assert log("time,sinr_db\n23:59:59,1\n00:00:00,2\n00:00:01,3\n").logs[0].time_s.tolist() == [0, 1, 2]
    with pytest.raises(experiments.InputError, match=r"txt:22: .*goes back"):
        log(drive(*[(second, 5, 9) for second in [*range(20, 40), 0]]))


def test_lena_has_a_user_for_each_cell_and_rnti_but_none_for_rnti_0():
    rows = [f"{time} {cell} 1 0 0 {sinr_db}" for time in (0.5, 1) for cell, sinr_db in ((4, 65), (5, 8))]
    found = log(tabbed(LENA, "0 4 0 0 0 3", "0.01 4 0 0 0 3", *rows))
    assert (found.sinr_db, found.point.scenario.frames, found.warning) == ([[65, 65], [8, 8]], 200, "")
    assert "RNTI 0" in found.note
    assert "in several cells" in log(tabbed(LENA, *rows), user_column="RNTI").warning


def test_lena_packets_give_the_downlink_of_each_users_first_part_and_stream():
    kinds = [("DL", 0, 0, 1, 11), ("DL", 0, 1, 1, 12), ("DL", 1, 0, 1, 13), ("UL", 0, 0, 1, 14), ("DL", 1, 0, 2, 15)]
    rows = [
        f"{time} {way} 0 0 0 1 12 1 {part} {stream} {rnti} 99 4 0 {sinr_db} 7"
        for time in (0, 1)
        for way, part, stream, rnti, sinr_db in kinds
    ]
    text = tabbed(LENA_PACKETS, *rows)
    assert log(text).sinr_db == [[11, 11], [15, 15]]
    assert all(word in log(text).note for word in ("5G-LENA", "uplink", "bwpid", "streamid"))
    assert log(text, sinr_filter="bwpId = 1 and rnti != 2|3").sinr_db == [[13, 13]]
    assert log(text, sinr_filter="direction=ul").sinr_db == [[14, 14]]


def test_mmwave_skips_the_uplink_and_tells_of_a_handover():
    kinds = [("DL", 0, 2, 6), ("UL", 0.5, 2, 28), ("DL", 1, 2, 7), ("DL", 2, 3, 8), ("DL", 3, 3, 9)]
    found = log(tabbed(MMWAVE, *(f"{way} {s} 0 0 0 1 9 {cell} 1 0 80 2 0 {db} 0 0" for way, s, cell, db in kinds)))
    assert found.sinr_db == [[6, 7], [8, 9]]
    assert "cell 2 rnti 1 ends before cell 3 rnti 1 begins" in found.warning


def test_short_lived_users_are_named():
    found = log(tabbed(LENA, "0 1 1 0 0 5", "0 1 2 0 0 6", "0.01 1 2 0 0 6", "0.01 1 3 0 0 7", "1 1 1 0 0 5"))
    assert found.sinr_db == [[5, 5], [6, 6]]
    assert "rnti 3 needs rows at two different times, but has only one row" in found.warning
    assert "cuts the run to 4 slots" in found.warning


def test_an_uplink_column_is_never_picked():
    assert log(base_station([4, 12])).cqis() == [4, 12]
    assert log(base_station([4, 12]), sinr_unit="db").cqis() == [4, 12]
    assert log("time_s,ul_sinr_db,cqi\n0,20,3\n1,20,5\n").cqis() == [3, 5]
    assert "uplink" in log(base_station([4, 12]), sinr_column="ul_sinr", sinr_unit="db").warning


@pytest.mark.parametrize("mean", [3.3, 10.5, 14.8])
def test_an_averaged_cqi_keeps_its_mean(mean):
    cqis = log(base_station([mean] * 10)).cqis()
    assert (np.mean(cqis), np.ptp(cqis)) == pytest.approx((mean, 1))


def test_only_a_very_long_gap_is_closed():
    found = log(base_station([5, 6, 7, 8], [0, 500, 86_400_000, 86_400_500]))
    assert found.logs[0].time_s.tolist() == pytest.approx([0, 0.5, 1, 1.5])
    assert "were closed: 1" in found.note
    assert log("time_ms,sinr_db\n0,1\n1,1\n2,1\n5000,1\n").logs[0].time_s[-1] == 5


def test_a_value_that_was_not_measured():
    found = log(drive((0, 0.0, 11), (1, 0.0, 12)))
    assert found.cqis() == [11, 12]
    assert "'snr' is always 0" in found.note
    assert "snr!=0" in log(drive((0, 0.0, "-"), (1, 0.0, "-"))).warning
    text = drive((0, 4, 9), (1, -200.0, 9), (2, 0, 9))
    assert "snr!=-200" in log(text).warning
    assert log(text, sinr_filter="snr!=-200").sinr_db == [[4, 0]]


def test_a_key_that_contradicts_the_header_warns():
    assert "'time_ms' is read in s" in log("time_ms,sinr_db\n0,1\n1,2\n", time_unit="s").warning
    assert "holds the SINR in dB" in log("time_s,sinr_db\n0,1\n1,2\n", sinr_unit="linear").warning


@pytest.mark.parametrize(
    ("text", "message"),
    [("cellId>1", "write column=value"), ("site=1", "the columns are time, cellid"), ("cellId=9", "holds 4, 5")],
)
def test_a_faulty_filter(text, message):
    with pytest.raises(experiments.InputError, match=f"channel.sinr_filter.*{message}"):
        log(tabbed(LENA, "0 4 1 0 0 3", "1 5 1 0 0 3"), sinr_filter=text)


def test_a_capture_of_both_directions():
    assert "phone (80%), server (20%)" in packets(CAPTURE).warning
    groups = [{"users": 1}, {"users": 1, "traffic": {"packet_filter": "Destination=server"}}]
    found = packets(CAPTURE, groups, packet_filter="Destination=phone")
    assert (found.mbps(), found.warning) == (pytest.approx([0.04, 0.01]), "")


ARIZONA = tabbed("0 0.0 IDR 32000 39.1 40.2 41.3", "2 200.0 P 12000 38.1 40.2 41.3", "1 100.0 B 4000 37.1 40.2 41.3")
PICTURES = {
    "Arizona": "# Frame   Time [ms]  Type  Size [Bit]  PSNR-Y [dB]  PSNR-U [dB]  PSNR-V [dB]\n" + ARIZONA,
    "Arizona without a header": ARIZONA,
    "EvalVid": tabbed("1 H 4000 4 0.050", "2 B 500 1 0.150", "3 P 1500 2 0.250"),
    "vr": "# Rate: 10 FPS\n# CSV Format: burstSizeBytes, timeToNextFrameSeconds\n4000,0.1\n500,0.1\n1500,0.1\n",
    "gaps": "time_delta_ms,size_kbytes\n7,4\n100,0.5\n100,1.5\n",
    "bits": "time_ms Size (bits)\n0 32000\n100 4000\n200 12000\n",
}


@pytest.mark.parametrize("layout", PICTURES)
def test_packet_layouts_need_no_keys(layout):
    found = packets(PICTURES[layout])
    (trace,) = found.inputs.packet_traces.values()
    assert trace.size_bytes.tolist() == [4000, 500, 1500]
    assert ([*trace.time_s, trace.duration_s], found.warning) == (pytest.approx([0, 0.1, 0.2, 0.3]), "")


@pytest.mark.parametrize(("name", "times_s"), [("time_to_next_s", [0, 1, 3, 10]), ("time_delta_s", [0, 2, 9, 13.5])])
def test_a_gap_follows_its_packet_or_comes_before_it(name, times_s):
    (trace,) = packets(f"size,{name}\n500,1\n500,2\n250,7\n").inputs.packet_traces.values()
    assert [*trace.time_s, trace.duration_s] == times_s


def test_the_last_row_of_a_capture():
    text = "No.,Time,Protocol,Length\n1,0,UDP,1200\n2,0.5,UDP,50"
    assert packets(text).mbps() == pytest.approx([0.01])
    with_totals = packets(text + "\nTotal,0.5,,1250\n")
    assert with_totals.mbps() == pytest.approx([0.01])
    assert "A footer was skipped: line 4, from 'Total'" in with_totals.note


def test_doubts_about_packets():
    with pytest.raises(experiments.InputError, match="the unit of 'size_kb' is not clear"):
        packets("time_s Size [kb]\n0 1\n1 1\n")
    assert "time_delta_s" in packets("time_s,size\n" + "0.02,100\n0.01,100\n" * 5).warning
    assert "one pause" in packets("time_s,size\n0,9\n1,9\n9000,9\n9001,9\n").warning
    assert "has 4 names" in packets("time_s size flow name\n0 5 a\n1 6 a\n").warning


def test_an_mcs_table():
    write("mcs.csv", "I_MCS,Q_m,R,SE\n0,2,256,0.5\n1,2,512,1\n2,4,256,1\n3,4,512,2\n4,2,reserved,\n")
    found = Loaded({"amc": "mcs.csv"})
    assert found.inputs.amc.efficiency == (0.5, 1, 2)
    assert "reserved rows were left out: 1" in found.note


@pytest.mark.parametrize("widest", range(3))
def test_no_row_of_a_video_is_taken_for_a_title(widest):
    rows = ["1 SI 0 4000", "2 B 100 500", "3 P 200 1500"]
    rows[widest] += "  "
    found = packets("Clip at 128 kb/s\n" + tabbed(*rows))
    (trace,) = found.inputs.packet_traces.values()
    assert (trace.size_bytes.tolist(), found.warning) == ([4000, 500, 1500], "")
    assert "Titles above the table were skipped: line 1." in found.note


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "about 0"])
def test_a_damaged_first_row_without_a_header_is_no_title(cell):
    with pytest.raises(experiments.InputError, match="txt:2: column '1'"):
        packets(f"# rate,8\n{cell},500\n1,500\n2,500\n", time_unit="s", size_unit="bytes")


def test_data_above_the_header_is_not_skipped_in_silence():
    assert "2 lines from 2 to 3" in log("Seed,7\n0,5\n1,6\ntime_s,sinr_db\n2,7\n3,8\n").warning
    assert log("time_s,sinr_db\n0,5\n1,6\n").warning == log("Seed,7\ntime_s,sinr_db\n0,5\n1,6\n").warning == ""


@pytest.mark.parametrize(
    "footer",
    ["Count,3\nAverage,6\n5%-tile,5.1\n", "\n-----\nMade by a logger, version 2, on Monday\nEnd", "Min,5\n" * 3],
)
def test_a_footer_is_skipped_and_counted(footer):
    found = log("TIME_STAMP,SINR[dB]\n10:00:00,5\n10:00:01,6\n10:00:02,7\n" + footer)
    assert (found.sinr_db, found.warning) == ([[5, 6, 7]], "")
    assert "A footer was skipped: 3 lines" in found.note


def test_data_is_not_taken_for_a_footer_in_silence():
    assert "txt:4: this row begins with '2x'" in log("time_s,sinr_db\n0,5\n1,6\n2x,7\n").warning
    assert log("sinr_db,time_s\n5,0\n6,1\n5.5,Average\n").sinr_db == [[5, 6]]
    assert log("user,time_s,sinr_db\nmax,0,5\nmax,1,6\n").sinr_db == [[5, 6]]
    with pytest.raises(experiments.InputError, match=r"txt:4: .*'Average' is not a number"):
        log("time_s,sinr_db\n0,5\n1,6\nAverage,5.5\n2,7\n")


@pytest.mark.parametrize("first_name", ["\t", "", "mode\t"])
@pytest.mark.parametrize("blank", ["", " \t"])
def test_older_mmwave_has_no_name_for_the_direction_and_a_stray_tab(first_name, blank):
    rows = [
        f"{way}\t{time}\t1\t1\t1\t{sinr_db}\t{blank if way == 'DL' else ''}0\n"
        for time, (way, sinr_db) in enumerate([("UL", 1), ("DL", 20), ("UL", 2), ("DL", 21)])
    ]
    assert log(first_name + tabbed("time 1stSym cellId rnti SINR(dB) corrupt") + "".join(rows)).sinr_db == [[20, 21]]


def test_srsue_on_nr_never_says_that_it_is_attached():
    found = log("time;dl_snr;is_attached\n0;0;0\n1000;17;0\n2000;0;0\n3000;18;0\n")
    assert found.sinr_db == [[17, -np.inf, 18]]
    assert "first sample or attachment were skipped: 1" in found.note


def by_beam(beams, times=4):
    rows = [f"{time},{beam},{-90 - beam},{beam + 10 * time}\n" for time in range(times) for beam in beams(time)]
    return "time_s,beam,rsrp,sinr_db\n" + "".join(rows)


def test_the_column_that_tells_samples_of_one_time_apart_is_named():
    with pytest.raises(experiments.InputError, match=r"8 samples share .* the column 'beam' tells them apart"):
        log(by_beam(lambda time: (1, 2)))
    assert log(by_beam(lambda time: (1, 2)), sinr_filter="beam=1").sinr_db == [[1, 11, 21, 31]]
    assert "'beam' tells them apart" in log(by_beam(lambda time: (1, 2) if time < 2 else (1,), times=20)).warning
    with pytest.raises(experiments.InputError, match="'seed' tells them apart"):
        log("seed,time_s,sinr_db\n1,0,5\n1,1,6\n2,0,7\n2,1,8\n")


def test_samples_of_a_coarse_clock_all_count():
    found = log("time_s,sinr_db\n0,1\n0,2\n1,3\n1,4\n")
    assert (found.logs[0].time_s.tolist(), found.sinr_db) == ([0, 0.5, 1, 1.5], [[1, 2, 3, 4]])
    assert "No column tells them apart" in found.warning


@pytest.mark.parametrize(
    ("text", "condition", "reason"),
    [
        ("time;dl_snr;is_attached\n0;0;0\n1;0;0\n", None, "is never attached"),
        ("time_s,pci,sinr_db\n0,1,5\n1,2,5\n", "pci=1", "only one row.*filter pci=1 kept 1 of 2 rows"),
        ("time_s,pci,sinr_db\n0,1,\n1,1,\n2,2,5\n", "pci=1", "'sinr_db' has no value.*filter pci=1 kept 2"),
        ("time_s,pci,dir,sinr_db\n0,1,UL,5\n1,2,DL,5\n", "pci=1", "only rows of the uplink.*filter pci=1 kept 1"),
        ("time_s,pci,ue,sinr_db\n0,1,a,5\n1,2,b,5\n", "pci=1 AND ue=b", "conditions before it, 'ue' holds a"),
    ],
)
def test_a_refusal_gives_the_true_reason(text, condition, reason):
    with pytest.raises(experiments.InputError, match=reason):
        log(text, sinr_filter=condition)


def test_packets_that_are_left_out_are_counted():
    assert "size of 0 were left out: 1" in packets("time_s,size\n0,9\n1,0\n2,9\n").note
    with pytest.raises(experiments.InputError, match=r"there is only one.*filter ue=a kept 1 of 2"):
        packets("time_s,ue,size\n0,a,9\n1,b,9\n", packet_filter="ue=a")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (tabbed("time(s) rnti packetSize", "0 1 500", "0.1 1 250"), {}),
        ("0E-9 500\n0.1 250\n", {"time_unit": "s", "size_unit": "bytes"}),
        ("7,4000,0\n7,2000,100\n", {"time_column": 3, "time_unit": "ms", "size_column": 2, "size_unit": "bits"}),
        (
            "TB,when\n4,0\n2,100\n",
            {"time_column": "when", "time_unit": "MS", "size_column": "TB", "size_unit": "kbits"},
        ),
    ],
)
def test_keys_name_the_columns_and_units_of_packets(text, keys):
    (trace,) = packets(text, **keys).inputs.packet_traces.values()
    assert (trace.time_s.tolist(), trace.size_bytes.tolist()) == ([0, 0.1], [500, 250])
    for lacking in keys:
        with pytest.raises(experiments.InputError, match=rf"traffic\.{lacking}"):
            packets(text, **{key: value for key, value in keys.items() if key != lacking})


def test_each_group_has_its_own_packet_keys():
    groups = [{"users": 1}, {"users": 1, "traffic": {"size_unit": "bits"}}]
    assert packets("0 1000\n1 1000\n", groups, time_unit="s", size_unit="bytes").mbps() == pytest.approx([8e-3, 1e-3])
    assert "'size_bytes' is read in bits" in packets("time_s,size_bytes\n0,8\n1,8\n", size_unit="bits").warning


def by_subband(header, first=0, order=(0, 1, 2)):
    """Two slots of two UEs on three subbands. The digits of each SINR are its slot, its UE and its subband."""
    cells = sorted(np.ndindex(2, 2, 3), key=lambda cell: [cell[axis] for axis in order])
    return header + "\n" + "".join(f"{slot},{ue},{sb + first},{slot}{ue}.{sb}\n" for slot, ue, sb in cells)


SUBBAND_FRAME = {"subchannels": 3, "subband_subchannels": 1}


def subband_log(text, **keys):
    return Loaded({"frame": SUBBAND_FRAME, "channel": {"sinr_trace": str(write("log.txt", text)), **keys}})


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (by_subband("time_s,user,subband,sinr_db"), {}),
        (by_subband("Slot,UE,RBG,SINR (dB)", first=1), {}),
        (by_subband("frame,ue,prb,sinr_db", order=(2, 1, 0)), {}),
        (by_subband("time_ms,ue,tone,sinr_db"), {"subband_column": "tone"}),
    ],
)
def test_a_column_for_the_subband(text, keys):
    found = subband_log(text, **keys)
    assert found.sinr_db == [[[0, 0.1, 0.2], [10, 10.1, 10.2]], [[1, 1.1, 1.2], [11, 11.1, 11.2]]]
    assert found.warning == ""


def test_a_subband_without_a_sample_holds_its_last():
    text = "time_s,sb,sinr_db\n0,0,1\n0,1,2\n0,2,3\n1,0,4\n1,2,\n2,0,5\n2,1,6\n2,2,7\n"
    assert subband_log(text).sinr_db == [[[1, 2, 3], [4, 2, 3], [5, 6, 7]]]


def test_a_count_of_granted_prbs_is_no_subband():
    assert log("time_s,prb,sinr_db\n0,1,5\n1,2,6\n2,1,7\n").sinr_db == [[5, 6, 7]]


def test_subbands_that_do_not_fit():
    text = by_subband("time_s,user,subband,sinr_db")
    with pytest.raises(experiments.InputError, match=r"has 3 frequencies.*to 10\..*\(400, 2, 3\).*\(400, 2, 1\)"):
        log(text)
    with pytest.raises(experiments.InputError, match=r"skip none, but it holds 0, 2.*filter"):
        subband_log(text, sinr_filter="subband!=1")
    lacking = "".join(line for line in text.splitlines(keepends=True) if ",1,2," not in line)
    assert "user 1 has no row on subband 3 of 3" in subband_log(lacking).warning
    assert "named like subbands" in log("time_s,rb0,rb1\n0,1,2\n1,1,2\n", sinr_column="rb*", sinr_unit="db").warning
