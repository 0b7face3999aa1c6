"""The table reader, and `ofdma-sim allocate`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import cli, write

import experiments
from experiments.files.readers import read_amc_table, read_users
from experiments.files.sinr_columns import LogKeys
from experiments.files.sinr_trace import read_sinr_files

pytestmark = pytest.mark.usefixtures("here")
USERS = "user,quality,backlog\nZoë,0.7,1050\nBo,0.3,750.5\nCy,1,\n"
TRACE = "frame,a,b\n0,20.5,-3\n1,8,4.25\n"
AMC = "min_sinr_db,efficiency\n0,0.5\n10.5,2\n"


def read_sinr_trace_db(data, path):
    return read_sinr_files({path: data}, path.name, LogKeys(None, "auto", None, "auto", None, 0.005, ())).array


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: (
        '"' + text[:-1].replace(",", '","').replace("\n", '"\n"').replace(".", ",") + '"'
    ),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "header case": header(lambda line: line.upper().replace(",", " , ").replace("_", " ")),
    "title": lambda text: "Frame 7: quality, backlog and more,,\n\n" + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "unicode minus": lambda text: text.replace("-", "\u2212"),
}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_every_reader_takes_what_spreadsheets_save(variant):
    def saved(text):
        data = SAVED_AS[variant](text)
        return data if isinstance(data, bytes) else data.encode(), Path("t.csv")

    users, amc = read_users(*saved(USERS)), read_amc_table(*saved(AMC)).table
    assert (users.names, users.quality.tolist(), users.backlog.tolist()) == (
        ["Zoë", "Bo", "Cy"],
        [0.7, 0.3, 1],
        [1050, 750.5, np.inf],
    )
    assert read_sinr_trace_db(*saved(TRACE)).tolist() == [[20.5, -3], [8, 4.25]]
    assert (amc.min_sinr_db, amc.efficiency) == ((0, 10.5), (0.5, 2))


@pytest.mark.parametrize(
    ("text", "quality", "backlog"),
    [
        ("quality;backlog\n0,5;1.050\n", 0.5, 1050),
        ("quality;backlog\n0,5;1,050\n", 0.5, 1.05),
        ('quality,backlog\n0.5,"1,050"\n', 0.5, 1050),
        ("quality,backlog\n1,1.050\n", 1, 1.05),
        ("quality;backlog\n50 %;1 234 567,5\n", 0.5, 1234567.5),
        ("quality,backlog\n5E-1,inf\n", 0.5, np.inf),
        ("quality\n0,5\n", 0.5, np.inf),
    ],
)
def test_numbers(text, quality, backlog):
    users = read_users(text.encode(), Path("t.csv"))
    assert (users.quality[0], users.backlog[0]) == (quality, backlog)


def test_remarks_beside_a_trace():
    with pytest.warns(UserWarning, match="the column 'remarks' is ignored"):
        assert read_sinr_trace_db(b"frame,a,remarks\n0,-inf,tunnel\n1,2,\n", Path("t.csv")).tolist() == [[-np.inf], [2]]


def test_legacy_code_pages():
    Path("u.csv").write_bytes(USERS.encode("cp1252"))
    guessed = cli("allocate", "u.csv", "--total", 10)
    assert "Zoë" in guessed.stdout
    assert "Windows-1252" in guessed.stderr
    Path("u.csv").write_bytes(USERS.replace("Zoë", "Зоя").encode("cp1251"))
    assert "Зоя" in cli("allocate", "u.csv", "--total", 10, "--encoding", "cp1251").stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "u.csv: the file is empty"),
        ("0.5\n0.7\n", "no header row with the column quality"),
        ("quality\n", "no rows below the header"),
        ("Title\n\nquality\n1\n1.5\n", "u.csv:5: column 'quality': must be between 0 and 1, got '1.5'"),
        ("user,quality\na,\n", "u.csv:2: column 'quality': the cell is empty"),
        ("quality,backlog\n1,NaN\n", "u.csv:2: column 'backlog': 'NaN' is not a number"),
        ("quality,backlog\n1,-2\n", "must be 0 or more"),
        ("quality;backlog\n1;1.050\n", "u.csv:2: column 'backlog': '1.050' is ambiguous: write 1050 or 1.0500"),
        ("quality,backlog\n0,7,1050\n", "u.csv:2: more cells than the 2 of the header; with decimal commas"),
        ("quality,backlgo\n1,2\n", "unknown column 'backlgo'. Did you mean 'backlog'?"),
        ("quality,Quality\n1,1\n", "appears twice"),
        ("user,quality\na,0.5\nTotal,0.5\n", "u.csv:3: column 'user': 'Total' looks like a row of totals"),
        ('quality,user\n1,"a\n0.5,b\n', "u.csv:2: a quote is never closed"),
        ("PK\x03\x04", "a workbook"),
    ],
)
def test_faulty_users(text, message):
    assert message in cli("allocate", write("u.csv", text), "--total", 100, code=2).stderr


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("channel.sinr_trace", "frame,a\n0,1\n2,1\n", "t.csv:3: column 'frame': must go up by one"),
        ("channel.sinr_trace", "frame,a,b\n0,1,\n1,1,1\n", "t.csv:2: column 'b': the cell is empty"),
        ("channel.sinr_trace", "frame,time_s,a\n0,0,1\n1,1,1\n", "every column but 'frame' is a user's SINR"),
        ("amc", "min_sinr_db,efficiency\n0,2\n5,1\n", "t.csv:3: thresholds must rise and efficiencies must not fall"),
        ("amc", "snr,efficiency\n0,2\n", "no header row with the columns min_sinr_db and efficiency"),
    ],
)
def test_faulty_traces_and_modes(key, text, message):
    assert message in cli("run", write("c.yaml", f"frames: 2\n{key}: {write('t.csv', text)}"), code=2).stderr


def test_a_trace_and_modes_beside_the_config():
    write("in/t.csv", TRACE), write("in/m.csv", AMC)
    config = write("in/c.yaml", "frames: 2\nruns: 1\ntrace_runs: 1\namc: m.csv\nchannel: {sinr_trace: t.csv}")
    assert experiments.run(config).trace.quality.tolist() == [1, 0, 0.25, 0.25]


FIGURE_3 = ["--total", 3000, "--block-size", 1000, "--utility", "exponential"]


def test_allocate_prints_and_writes():
    table = write("u.csv", "user,quality,backlog\n=1+1,0.7,1050\nBo,0.3,750\n")
    assert "utility: 0.954603" in cli("allocate", table, *FIGURE_3, "--out", "a.csv").stdout
    assert pd.read_csv("a.csv")[["user", "resource"]].to_numpy().tolist() == [["'=1+1", 1000], ["Bo", 2000]]
    printed = cli("allocate", table, *FIGURE_3, "--allocator", "MAX_RATE", "--out", "a.json").stdout
    assert "verdict: not optimal: user =1+1 should give a block to user Bo" in printed
    document = json.loads(Path("a.json").read_text())
    assert (document["optimal"], document["giver"], document["users"][0]["resource"]) == (False, "=1+1", 2000)


def test_allocate_with_weights_and_a_custom_utility():
    write(
        "mine.py",
        "import numpy as np, allocators\nroot = allocators.CustomUtility(np.sqrt, lambda y: 0.5 / np.sqrt(y))",
    )
    cli(
        "allocate",
        write("u.csv", "quality,weight\n1,2\n1,\n"),
        "--total",
        10,
        "--utility",
        "mine:root",
        "--out",
        "a.csv",
    )
    assert pd.read_csv("a.csv").resource.tolist() == pytest.approx([8, 2])


def test_allocate_refuses():
    table = write("u.csv", "quality\n1\n0.1\n")
    assert (
        "infeasible"
        in cli("allocate", table, "--total", 1000, "--allocator", "ea", "--utility", "exponential", code=1).stdout
    )
    for options, message in [
        (["--block-size", 7], "does not divide"),
        (["--out", "u.csv"], "is the input file"),
        (["--alpha", 2], "--alpha does not apply"),
        (["--offset", -1], "offset must be 0 or more"),
        (["--allocator", "sa"], "needs a block_size"),
    ]:
        assert message in cli("allocate", table, "--total", 100, *options, code=2).stderr
    assert table.read_text() == "quality\n1\n0.1\n"
