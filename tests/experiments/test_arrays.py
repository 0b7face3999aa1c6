"""Channels in .npy, .npz and .mat files, and as arrays in a Python config."""

import io
import pickle
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from commands import write

import experiments
from experiments.campaign.tuning import Tuning
from experiments.config.campaign import load_campaign
from experiments.files import array_file

pytestmark = pytest.mark.usefixtures("here", "no_figures")
FRAME = {"subchannels": 4, "subband_subchannels": 2}
SINR_DB = np.random.default_rng(1).uniform(-5, 25, (3, 5, 4, 2))
"""By (drops, slots, UEs, subbands)."""


def config(trace, key="sinr_trace", settings=(), **channel):
    return {"frame": FRAME, "allocators": ["max-rate"], "channel": {key: trace, **channel}, **dict(settings)}


def whole(array):
    return np.stack([array[drop, np.arange(array.shape[1]), :] for drop in range(array.shape[0])])


def read(trace, **channel):
    return whole(experiments.load_scenario(config(trace, **channel))[1].sinr_db)


def saved(name, values=None, **variables):
    if name.endswith(".npy"):
        np.save(name, values)
    elif name.endswith(".npz"):
        np.savez_compressed(name, **variables)
    else:
        scipy.io.savemat(name, variables, do_compression=True)
    return name


def saved_as_matlab_7_3(name, **variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(name, "w", userblock_size=512) as file:
        for variable, values in variables.items():
            is_complex = np.iscomplexobj(values)
            stored = np.rec.fromarrays([values.real, values.imag], names="real,imag") if is_complex else values
            file.create_dataset(variable, data=stored.T).attrs["MATLAB_class"] = np.bytes_("double")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return name


@pytest.fixture
def all_files_are_large(monkeypatch):
    monkeypatch.setattr(array_file, "MAX_COPIED_BYTES", 0)


def test_every_format_gives_the_same_channel():
    assert (read(saved("a.npy", SINR_DB.astype(">f8")), sinr_unit="db") == SINR_DB).all()
    assert (read(saved("a.npz", sinr_db=SINR_DB, time_s=np.arange(5))) == SINR_DB).all()
    assert (read(saved("a.mat", sinr_dB=SINR_DB, fc=3.5e9, title="route")) == SINR_DB).all()
    assert read(10 ** (SINR_DB / 10), sinr_unit="linear") == pytest.approx(SINR_DB)
    assert (read(SINR_DB[0], sinr_unit="db") == SINR_DB[:1]).all()
    assert (read(SINR_DB[0, :, :, 0], sinr_unit="db") == SINR_DB[:1, ..., :1]).all()
    assert (read(saved("b.npz", a=SINR_DB, b=-SINR_DB), trace_variable="b", sinr_unit="db") == -SINR_DB).all()


def test_matlab_7_3(monkeypatch):
    assert (read(saved_as_matlab_7_3("a.mat", sinr_db=SINR_DB)) == SINR_DB).all()
    with pytest.raises(experiments.InputError, match="complex"):
        read(saved_as_matlab_7_3("a.mat", sinr_db=1j * SINR_DB))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(experiments.InputError, match=r"needs h5py.*ofdma-sim\[matlab\]"):
        read("a.mat")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", [["drops", "slots", "ues", "subbands"], "UE, RBG, batch, time"])
@pytest.mark.usefixtures("all_files_are_large")
def test_axes_in_any_order_from_a_mapped_file(order, axes):
    stored = SINR_DB if isinstance(axes, list) else SINR_DB.transpose(2, 3, 0, 1)
    assert (read(saved("a.npy", stored.copy(order)), trace_axes=axes, sinr_unit="db") == SINR_DB).all()


def test_axes_may_be_missing_or_mean_nothing():
    one_ue = SINR_DB[:1, :, :1]
    assert (read(one_ue[0], trace_axes=["slots", 1, "subbands"], sinr_unit="db") == one_ue).all()
    flat = SINR_DB[..., :1]
    assert (read(saved("a.mat", sinr_db=flat[..., 0]), trace_axes="drops slots ues subbands") == flat).all()
    assert "more UEs than slots" in load_campaign(config(SINR_DB[0, :2], sinr_unit="db")).warnings[0]


def with_one(value):
    values = SINR_DB.copy()
    values[1, 2, 3, 0] = value
    return values


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (SINR_DB, {"sinr_unit": "auto"}, "the unit is not known; set channel.sinr_unit"),
        (with_one(np.nan), {}, r"NaN at \(drops, slots, ues, subbands\) = \(1, 2, 3, 0\)"),
        (np.asfortranarray(with_one(np.inf)), {}, r"inf at .* = \(1, 2, 3, 0\)"),
        (SINR_DB, {"sinr_unit": "linear"}, "cannot be negative"),
        (SINR_DB, {"sinr_unit": "cqi"}, "a whole number from 0 to 15"),
        (1j * SINR_DB, {}, "complex.*channel.matrix_trace"),
        (np.zeros((5, 4, 3)), {}, r"the trace is \(5, 4, 3\) and the scenario \(5, 4, 2\)"),
        (np.zeros((0, 4)), {}, "nothing to replay"),
        (SINR_DB, {"trace_axes": "slots ues"}, r"\(3, 5, 4, 2\), but channel.trace_axes names 2"),
        (SINR_DB, {"trace_axes": "1 slots ues subbands"}, "must have length 1"),
        (SINR_DB, {"trace_axes": "slots ues ues subbands"}, "names the axis ues twice"),
        (SINR_DB, {"settings": {"runs": 4}}, "runs: is 4, but the trace has 3 drops"),
    ],
)
def test_a_faulty_array(values, keys, message):
    with pytest.raises(experiments.InputError, match=message):
        load_campaign(config(saved("a.npy", values), **{"sinr_unit": "db"} | keys))


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    trap = np.array([[Trap()] * 2] * 2)
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name in (saved("a.npy", trap), "b.npy", saved("a.npz", sinr=trap)):
        with pytest.raises(experiments.InputError, match=name):
            read(name, sinr_unit="db")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat"])
@pytest.mark.parametrize("kept_bytes", [0, 60, 200, -8])
def test_a_cut_file(name, kept_bytes):
    path = Path(saved(name, SINR_DB, sinr_db=SINR_DB))
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(experiments.InputError, match=f"{name}: is cut off"):
        read(name, sinr_unit="db")


def test_an_archive_may_not_unpack_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(array_file, "MAX_UNPACKED_BYTES", 2**20)
    zeros = np.zeros((2**16, 4))
    for name in (saved("a.npz", sinr_db=zeros), saved("a.mat", sinr_db=zeros)):
        assert Path(name).stat().st_size < 2**15
        with pytest.raises(experiments.InputError, match="more than the limit of 1 MB"):
            read(name)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**3)})
    with zipfile.ZipFile("b.npz", "w") as archive:
        archive.writestr("sinr_db.npy", header.getvalue())
    with pytest.raises(experiments.InputError, match="is cut off"):
        read("b.npz")


def test_a_file_with_several_arrays_lists_them():
    with pytest.raises(experiments.InputError, match=r"trace_variable to one of a \(3, 5, 4, 2\), b \(5, 4, 2\)"):
        read(saved("a.mat", a=SINR_DB, b=SINR_DB[0]))
    with pytest.raises(experiments.InputError, match="'s' is not an array of numbers"):
        read(saved("a.mat", s={"sinr": SINR_DB}), trace_variable="s")


def throughputs(source, **options):
    results = experiments.run(source, progress=False, workers=1, **options)
    return results, results.user_runs.throughput_mbps.tolist()


def test_drops_are_runs_and_the_folder_repeats_the_study():
    """Each UE has 30 dB on one subband, and is in outage on the other; in drop 1 the first UE has both."""
    sinr_db = np.where(np.eye(2), 30.0, -20)[None, None].repeat(2, axis=0).repeat(3, axis=1)
    sinr_db[1] = [[30, 30], [-20, -20]]
    settings = {"amc": str(write("mcs.csv", "min_sinr_db,efficiency\n0,2\n"))}
    results, found = throughputs(config(sinr_db, sinr_unit="db", settings=settings), out="out")
    half_band_mbps = 2 * 25 * 10 * 2 / 0.005 / 1e6
    assert found == pytest.approx([half_band_mbps, half_band_mbps, 2 * half_band_mbps, 0])
    assert not any("same trace" in warning for warning in results.warnings)
    assert throughputs("out/config.yaml")[1] == found


@pytest.mark.usefixtures("all_files_are_large")
def test_a_large_file_is_linked_and_not_sent_to_workers():
    sinr_db = np.tile(SINR_DB, (1, 2000, 1, 1))
    results, found = throughputs(config(saved("a.npy", sinr_db), sinr_unit="db", settings={"frames": 5}), out="out")
    assert "keeps its path and its SHA-256" in results.notes[1]
    (link,) = Path("out/inputs").rglob("a.npy*")
    inputs = experiments.load_scenario("out/config.yaml")[1]
    assert max(link.stat().st_size, len(pickle.dumps(inputs))) < 2000
    shutil.move("a.npy", "moved.npy")
    with pytest.raises(experiments.InputError, match="is gone; put it back, or copy it beside this link"):
        load_campaign("out/config.yaml")
    shutil.copy("moved.npy", link.with_suffix(""))
    assert throughputs("out/config.yaml")[1] == found
    inputs = experiments.load_scenario("out/config.yaml")[1]
    np.save(link.with_suffix(""), sinr_db[:2])
    with pytest.raises(experiments.InputError, match="SHA-256 differs"):
        load_campaign("out/config.yaml")
    with pytest.raises(experiments.InputError, match="changed after it was checked"):
        whole(inputs.sinr_db)


def test_tuning_replays_the_drops_that_are_not_judged():
    tuned = {"allocators": ["strongest"]}
    campaign = load_campaign(config(SINR_DB, sinr_unit="db", settings=tuned))
    assert (campaign.study.runs, campaign.resolved["runs"], campaign.warnings) == (2, 2, [])
    _, training = Tuning(campaign, Path("out")).unplayed_round()
    assert (whole(training.cases[0].point.inputs().sinr_db) == SINR_DB[2:]).all()
    assert load_campaign(config(SINR_DB, sinr_unit="db")).study.runs == 3
    for values, settings in ((SINR_DB, tuned | {"runs": 3}), (SINR_DB[0], tuned)):
        assert (
            "flatters whatever is tuned"
            in load_campaign(config(values, "sinr_trace", settings, sinr_unit="db")).warnings[0]
        )


GAINS = 1e-6 * (np.random.default_rng(2).standard_normal((2, 5, 3, 4, 2, 256, 2)) @ [1, 1j])
"""By (drops, slots, UEs, PRBs, receive, transmit)."""


def matrices(trace, **channel):
    scenario, inputs = experiments.load_scenario(config(trace, "matrix_trace", **channel))
    assert (scenario.users, scenario.channel.receive_antennas) == (3, 2)
    return whole(inputs.channel_matrices)


@pytest.mark.usefixtures("all_files_are_large")
def test_matrices_come_from_the_same_files_and_give_the_antennas():
    as_in_sionna = GAINS.transpose(0, 2, 4, 5, 1, 3)[:, :, :, None]
    assert (matrices(saved("h.npy", as_in_sionna), trace_axes="batch ues rx 1 tx time frequency") == GAINS).all()
    assert (matrices(saved("h.mat", H=GAINS[0], fc=3.5e9)) == GAINS[:1]).all()
    assert (matrices(saved_as_matlab_7_3("h.mat", H=GAINS)) == GAINS).all()


@pytest.mark.parametrize(
    ("trace", "keys", "message"),
    [
        (GAINS, {"transmit_antennas": 4}, r"the trace is \(5, 3, 4, 2, 256\) and the scenario \(5, 3, 2, 2, 4\)"),
        (np.ones((5, 3, 4, 2, 257), complex), {}, r"has 2 receive and 257 transmit antennas.*256"),
        (GAINS[0, ..., 0], {}, r"not \(\[drops,\] slots, ues, subbands, receive, transmit\)"),
        (GAINS * np.nan, {}, "NaN.*a gain must be finite"),
        ("h.csv", {}, "must be in an .npy, .npz or .mat file"),
    ],
)
def test_faulty_matrices(trace, keys, message):
    with pytest.raises(experiments.InputError, match=message):
        matrices(trace, **keys)


def test_matrices_without_path_loss_get_a_warning():
    assert load_campaign(config(GAINS, "matrix_trace")).warnings == []
    assert "seem to have no path loss" in load_campaign(config(1e6 * GAINS, "matrix_trace")).warnings[0]
    assert load_campaign(config(1e6 * GAINS, "matrix_trace", noise_dbm=0, tx_power_dbm=10)).warnings == []


def test_the_note_on_the_snr_gives_the_transmit_power():
    notes = load_campaign(config(np.full((5, 3, 4, 1, 1), 1e-5j), "matrix_trace", tx_power_dbm=23, noise_dbm=-90)).notes
    assert "of 23 dBm (channel.tx_power_dbm), the median SNR of an antenna pair is 13.0 dB" in notes[-1]


CARRIER = {"standard": "nr", "frequency_ghz": 3.5, "bandwidth_mhz": 10, "scs_khz": 30}


def on_carrier(sinr_db, axes, **settings):
    channel = {"sinr_trace": sinr_db, "sinr_unit": "db", "trace_axes": axes}
    return load_campaign({"carrier": CARRIER, "allocators": "RR", "channel": channel, **settings})


@pytest.mark.parametrize(("shape", "axes"), [((4, 12), "ues subbands"), ((1, 4), "slots ues")])
@pytest.mark.parametrize(("settings", "slots"), [({}, 2400), ({"duration_s": 0.3}, 1000)])
def test_a_static_channel_is_held_with_the_usual_warm_up(shape, axes, settings, slots):
    campaign = on_carrier(np.full(shape, 10.0), axes, **settings)
    scenario = campaign.cases[0].point.scenario
    assert (scenario.warmup_frames, scenario.frames) == (400, slots)
    assert "held for the whole run" in campaign.notes[-1]


@pytest.mark.parametrize(
    ("sinr_db", "is_static"),
    [(SINR_DB[0, :1], True), (SINR_DB[0, [0] * 5], True), (SINR_DB[0, [0, 0, 0, 0, 1]], False)],
)
def test_a_random_start_does_not_vary_a_static_channel(sinr_db, is_static):
    results, _ = throughputs(config(sinr_db, settings={"runs": 2, "frames": 5}, sinr_unit="db", random_start=True))
    warned = [warning for warning in results.warnings if "the same trace" in warning]
    assert len(warned) == is_static
    assert not any("random_start" in warning for warning in warned)


@pytest.mark.parametrize("keys", [{}, {"trace_variable": "H"}])
def test_a_cell_array_is_named_with_the_remedy(keys):
    cells = np.empty(2, object)
    cells[0], cells[1] = SINR_DB[:2]
    message = r"'H' is a MATLAB cell array.*H = cat\(ndims\(H\{1\}\) \+ 1, H\{:\}\)"
    with pytest.raises(experiments.InputError, match=message):
        read(saved("a.mat", H=cells, fc=3.5e9), sinr_unit="db", **keys)
    with pytest.importorskip("h5py").File(saved_as_matlab_7_3("b.mat", H=np.ones(2), fc=np.ones(1)), "r+") as file:
        file["H"].attrs["MATLAB_class"] = np.bytes_("cell")
    with pytest.raises(experiments.InputError, match=message):
        read("b.mat", sinr_unit="db", **keys)


@pytest.mark.parametrize(
    ("axes", "order"),
    [
        ("batch_size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_time_steps, fft_size", (0, 2, 4, 6, 5, 1, 3)),
        ("no_rxant, no_txant, no_carrier, no_snap, UEs, drops, BS", (4, 5, 3, 1, 2, 0, 6)),
        ("drop, slot, user, freq, nRx, nTx, 1", range(7)),
    ],
)
def test_the_axes_may_have_the_names_of_other_tools(axes, order):
    assert (matrices(GAINS[..., None].transpose(order), trace_axes=axes) == GAINS).all()


@pytest.mark.parametrize(
    ("slots", "settings", "said"),
    [
        (600, {}, "to 0.06 s: 120 of the trace's 600 slots"),
        (600, {"duration_s": 0.25}, "to 0.05 s: 100 of the trace's 600 slots"),
        (600, {"warmup_s": 0.01}, None),
        (2000, {}, None),
    ],
)
def test_a_shortened_warm_up_is_noted(slots, settings, said):
    notes = on_carrier(np.full((slots, 2), 10.0), "slots ues", **settings).notes
    assert [said in note for note in notes if "warm-up" in note] == [True] * bool(said)
