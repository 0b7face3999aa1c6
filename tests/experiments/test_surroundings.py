"""Machines that differ from the developer's: other versions, missing tools, odd folders and failing disks."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest
from commands import REPOSITORY, cli, start, write

from experiments.config.campaign import engine_digest

pytestmark = pytest.mark.usefixtures("here", "no_figures")
RUN = ["run", "c.yaml", "--out", "out"]
POOL = "from experiments.pool import local_pool\nwith local_pool(2) as pool:\n    print(pool.submit(abs, -7).result())"
ALLOCATE = "from allocators import *; problem = Problem([1, 1], total=8, utility=Logarithmic(1))\n"
ALLOCATE += "print(create('optimal').allocate(problem).resource)"


@pytest.fixture(autouse=True)
def config(here):
    write("c.yaml", "runs: 4\nframes: 30\nallocators: [optimal]")
    yield
    engine_digest.cache_clear()


def python(code, **environment):
    command = [sys.executable, "-P", "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, timeout=120)


@pytest.fixture
def installed_copy(here):
    for name in ("allocators", "simulator"):
        shutil.copytree(REPOSITORY / name, here / "site" / name, ignore=shutil.ignore_patterns("__pycache__"))
    return here / "site"


@pytest.mark.parametrize("edited", ["simulator/queues/bits.py", "allocators/kernels/fluid.py", "numba", "numpy"])
def test_other_code_reuses_no_stored_work(installed_copy, monkeypatch, edited):
    for name in ("allocators", "simulator"):
        monkeypatch.setattr(f"{name}.__file__", str(installed_copy / name / "__init__.py"))
    cli(*RUN)
    engine_digest.cache_clear()
    assert "0 of 4 allocator runs" in cli(*RUN).stderr
    if edited.endswith(".py"):
        write(installed_copy / edited, (installed_copy / edited).read_text(encoding="utf-8") + "\n")
    else:
        monkeypatch.setattr(f"{edited}.__version__", "9.0.0")
    engine_digest.cache_clear()
    assert "4 of 4 allocator runs" in cli(*RUN).stderr


def test_machine_code_is_mended_renewed_and_tidied(installed_copy):
    def indexes():
        result = python(ALLOCATE, PYTHONPATH=str(installed_copy))
        assert result.stdout == "[4. 4.]\n", result.stderr
        return set(installed_copy.rglob("*.nbi"))

    first = indexes()
    for index in first:
        index.write_bytes(b"")
    assert indexes() == first
    assert all(index.stat().st_size for index in first)
    jit = installed_copy / "allocators/plumbing/jit.py"
    write(jit, jit.read_text(encoding="utf-8") + "\n")
    renewed = indexes()
    assert renewed
    assert not renewed & first


def test_a_worker_of_another_version_is_refused(monkeypatch):
    monkeypatch.setattr("experiments.campaign.tasks.engine_digest", lambda: "another")
    assert "a worker has another version" in cli(*RUN, code=1).stderr
    assert not list(Path("out").rglob("*.npz"))


def test_workers_that_keep_dying(monkeypatch):
    def dying_pool(workers, parcels):
        raise BrokenExecutor

    monkeypatch.setattr("experiments.campaign.executors.local_pool", dying_pool)
    monkeypatch.setattr("experiments.campaign.executors._work_here", lambda *arguments: None)
    errors = cli(*RUN, "--workers", 2, code=1).stderr
    assert errors.count("A worker process died") == 2
    assert "keep dying" in errors


def test_a_pool_ends_without_psutil_and_pgrep():
    result = python("import sys; sys.modules['psutil'] = None\n" + POOL, PATH="")
    assert (result.returncode, result.stdout, result.stderr) == (0, "7\n", "")


def test_workers_ignore_modules_in_the_working_folder():
    write("random.py", "raise SystemExit(3)"), write("queue.py", "raise SystemExit(3)")
    result = python(POOL)
    assert (result.returncode, result.stdout, result.stderr) == (0, "7\n", "")


def test_a_cached_numba_plug_in_survives_an_edit_next_door():
    plug_in = "import numba, helper\nfrom allocators import Allocator\n"
    plug_in += "@numba.njit(cache=True)\ndef share(total, users):\n    return total / users\n"
    plug_in += "class Mine(Allocator):\n    def solve(self, problem):\n"
    plug_in += "        return problem.active * share(problem.total, problem.users) * helper.FACTOR\n"
    write("p.py", plug_in)
    for factor in (0.5, 0.25):
        write("helper.py", f"FACTOR = {factor}")
        process = start(*RUN, "--set", "allocators=p.py:Mine", "--no-figures", "--workers", 1)
        errors = process.communicate(timeout=120)[1]
        assert (process.returncode, "4 of 4" in errors) == (0, True), errors


@pytest.mark.parametrize("error", [OSError(errno.ESTALE, "Stale file handle"), PermissionError(errno.EACCES, "Denied")])
def test_a_failed_read_deletes_nothing(monkeypatch, error):
    cli(*RUN)
    read_bytes = Path.read_bytes

    def failing(path):
        if path.suffix == ".npz":
            raise error
        return read_bytes(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", failing)
        assert "left as it is" in cli(*RUN, code=1).stderr
    assert "0 of 4 allocator runs" in cli(*RUN).stderr


def test_a_lock_left_by_a_killed_job_is_named(monkeypatch):
    from filelock import Timeout

    class HeldOnce:
        def __init__(self, path):
            self.release = lambda: None

        def acquire(self, timeout=None):
            if timeout == 0:
                raise Timeout("held")

    monkeypatch.setattr("experiments.campaign.folder.FileLock", HeldOnce)
    assert f"remove {Path('out/.ofdma-sim.lock')}" in cli(*RUN).stderr


def test_a_dask_scheduler_without_the_package(monkeypatch):
    from unittest.mock import MagicMock

    client = MagicMock(**{"run_on_scheduler.return_value": False, "__exit__.return_value": False})
    monkeypatch.setattr("distributed.Client", lambda *arguments, **options: client)
    assert "scheduler at mock lacks ofdma-sim" in cli(*RUN, "--dask", "mock", code=1).stderr


def test_a_folder_that_a_file_manager_has_seen_is_used():
    write("out/.DS_Store", "")
    cli(*RUN)
    assert Path("out/summary.csv").exists()


def test_without_the_compiler_there_is_one_line():
    process = start(*RUN, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode > 0, errors.count("\n"), "unset NUMBA_DISABLE_JIT" in errors) == (True, 1, True)


def test_the_schema_prints_under_a_windows_code_page():
    result = python(
        "import runpy; runpy.run_module('experiments.config.schema', run_name='__main__')", PYTHONIOENCODING="cp1252"
    )
    assert (result.returncode, "channel.radius_m" in result.stdout) == (0, True), result.stderr
