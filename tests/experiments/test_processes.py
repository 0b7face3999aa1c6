"""Real processes: signals, dying workers, two writers, and a Dask cluster on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest
from commands import PROGRAM, REPOSITORY, cli, start, wait_until, write

from experiments.campaign import tasks
from experiments.config.campaign import load_campaign

pytestmark = pytest.mark.usefixtures("here", "no_figures")
# From its sixth run on, a process announces itself and waits while the file `hold` exists.
PLUGIN = """
import os, time
from functools import partial
from pathlib import Path
from allocators import Allocator, serve_by_priority
from helper import noise

started = []

class Gated(Allocator):
    def solve(self, problem):
        if self not in started:
            started.append(self)
            while len(started) > 5 and Path({hold!r}).exists():
                Path({hold!r} + str(os.getpid())).touch()
                time.sleep(0.02)
        return serve_by_priority(problem, problem.quality + noise(self.rng, problem.users))
"""
CONFIG = """
runs: 40
frames: 800
seed: [1, 2]
traffic: on-off
metrics: [throughput_mbps]
channel: {sinr_trace: trace.csv}
allocators: [in/gated.py:Gated, optimal]
"""
RUN = ["run", "c.yaml", "--out", "out"]


@pytest.fixture(scope="module")
def serial_summary():
    return {}


@pytest.fixture
def expected(here, no_figures, serial_summary):
    """Writes the campaign, and gives the summary of an uninterrupted run in one process."""
    write("c.yaml", CONFIG)
    write("in/gated.py", PLUGIN.format(hold=str(here / "hold")))
    write("in/helper.py", "def noise(rng, users):\n    return rng.random(users)\n")
    write("trace.csv", "frame,a,b,c\n" + "".join(f"{n},{n % 23},{n % 17},15\n" for n in range(800)))
    if not serial_summary:
        cli("run", "c.yaml", "--out", "serial", "--workers", 1)
        serial_summary["bytes"] = Path("serial/summary.csv").read_bytes()
    return serial_summary["bytes"]


@pytest.fixture
def owned():
    """Processes to end when the test does."""
    processes = []
    yield lambda process: processes.append(process) or process
    for process in processes:
        process.kill()
        process.communicate()


def held_process():
    """Once a piece is stored and a process waits in the middle of a task: its id."""
    wait_until(lambda: list(Path("out").glob("pieces/*/*.npz")))
    return int(wait_until(lambda: list(Path().glob("hold?*")))[0].name[4:])


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGKILL, 2)])
def test_the_same_command_continues(expected, owned, stop, workers):
    hold = write("hold", "")
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores Ctrl-C
    process = owned(start(*RUN, "--workers", workers, start_new_session=True, preexec_fn=as_in_a_terminal))
    busy = psutil.Process(held_process())
    assert (busy.pid != process.pid) == (workers > 1)
    if stop == signal.SIGINT:  # a terminal sends Ctrl-C to the whole group, which this test made
        os.killpg(process.pid, stop)
    else:
        process.kill()
    errors = process.communicate(timeout=60)[1]
    wait_until(lambda: has_ended(busy), 30)
    if stop == signal.SIGINT:
        assert (process.returncode, "the same command continues" in errors, "Traceback" in errors) == (130, True, False)
    hold.unlink()
    assert "; 0 stored" not in cli(*RUN, "--workers", 2).stderr
    assert Path("out/summary.csv").read_bytes() == expected


def test_a_dead_worker_is_replaced(expected, owned):
    hold = write("hold", "")
    process = owned(start(*RUN, "--workers", 2))
    os.kill(held_process(), signal.SIGKILL)
    hold.unlink()
    errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "A worker process died" in errors, "Traceback" in errors) == (0, True, False)
    assert Path("out/summary.csv").read_bytes() == expected


def test_a_second_process_waits_for_the_first(expected, owned):
    hold = write("hold", "")
    first = owned(start(*RUN, "--workers", 2))
    held_process()
    second = owned(start(*RUN))
    assert "waiting for it" in second.stderr.readline()
    hold.unlink()
    first.communicate(timeout=120)
    assert "0 of 160 allocator runs" in second.communicate(timeout=120)[1]
    assert (first.returncode, second.returncode) == (0, 0)
    assert Path("out/summary.csv").read_bytes() == expected


def test_a_dask_cluster_that_loses_a_worker_and_then_tunes(here, expected, owned):
    elsewhere = here / "another machine"
    elsewhere.mkdir()

    def dask(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1", *arguments]
        loopback = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return owned(subprocess.Popen([*command, *loopback], cwd=elsewhere, stderr=subprocess.DEVNULL))

    dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    described = elsewhere / "scheduler.json"
    wait_until(lambda: described.exists() and described.read_text().rstrip().endswith("}"))
    address = json.loads(described.read_text())["address"]
    workers = {
        worker.pid: worker for worker in (dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in "ab")
    }
    hold = write("hold", "")
    process = owned(start(*RUN, "--scheduler", address))
    victim = held_process()
    wait_until(lambda: len(list(Path().glob("hold?*"))) == 2)
    for name in ("in/gated.py", "in/helper.py", "trace.csv"):  # the workers have no use for the files
        Path(name).unlink()
    workers[victim].kill()
    hold.unlink()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert Path("out/summary.csv").read_bytes() == expected

    tuned = write("tuned.yaml", "{runs: 4, frames: 90, allocators: [{name: pf, tune: true}]}")
    cli("run", tuned, "--out", "on-dask", "--dask", address)
    cli("run", tuned, "--out", "alone", "--workers", 1)
    for name in ("tuning.csv", "summary.csv"):
        assert Path("on-dask", name).read_bytes() == Path("alone", name).read_bytes()


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("experiments.campaign.executors.CLUSTER_TIMEOUT_S", 0.3)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        errors = cli("run", write("c.yaml", "frames: 1"), "--scheduler", address, code=1).stderr
    assert f"cannot reach a Dask scheduler at {address}" in errors


def test_a_tiny_run_starts_no_pool(monkeypatch):
    monkeypatch.delattr("experiments.campaign.executors.local_pool")
    config = write("c.yaml", "frames: 10\nallocators: [optimal, gea]")
    assert "gea is level with optimal" in " ".join(cli("run", config, "--workers", 8).stdout.split())


def test_each_allocator_of_any_task_is_compiled_before_the_workers_start(monkeypatch):
    played = []
    monkeypatch.setattr(tasks, "simulate", lambda scenario, factories, runs, **_: played.extend(factories))
    campaigns = [load_campaign({"users": [2, 3], "allocators": name}, {}) for name in ("optimal", "gea")]
    tasks.warm_up([tasks.Task((case,), range(5)) for campaign in campaigns for case in campaign.cases])
    assert [name.split()[0] for name in played] == ["optimal", "gea"]


def test_help_imports_nothing_heavy():
    imports = subprocess.run(
        [*PROGRAM[:1], "-X", "importtime", *PROGRAM[1:], "run", "--help"], capture_output=True, text=True
    )
    assert "--dry-run" in imports.stdout
    assert not [name for name in ("numpy", "numba", "pandas", "matplotlib", "pydantic") if name in imports.stderr]


def test_an_install_without_any_writable_cache(here):
    """A file stands where each cache folder would go, which stops even root."""
    for path in [p for name in ("allocators", "simulator", "experiments") for p in (REPOSITORY / name).rglob("*.py")]:
        copy = write(here / "site" / path.relative_to(REPOSITORY), path.read_text(encoding="utf-8"))
        (copy.parent / "__pycache__").touch()
    blocked = str(write("blocked", "") / "cache")
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    users = write("u.csv", "quality\n1\n0.5\n")
    process = start("allocate", users, "--total", 10, env=os.environ | places | {"PYTHONPATH": str(here / "site")})
    output, errors = process.communicate(timeout=180)
    assert "verdict: optimal" in output
    assert "Compiling" in errors
    assert not list(here.rglob("*.nbi"))
