"""What is compiled, when, and by whom."""

import io
import shutil
import subprocess
import sys

import pytest
from commands import REPOSITORY

from allocators.plumbing import jit
from allocators.plumbing.jit import _cache_tag, _compile

FIND_KERNELS = """
from experiments.campaign.precompile import _tasks_of, find_kernels
from experiments.config.campaign import load_campaign

tasks = _tasks_of([load_campaign({
    "extends": "nr-cell", "users": 4, "metrics": ["late_rate", "late_rate_floor"], "allocators": ["triage"],
    "traffic": {"model": "poisson", "rate_mbps": 20, "deadline_s": 0.02},
})])
print(*(compile_kernel.func.__self__.py_func.__name__ for compile_kernel in find_kernels(tasks)))
"""


def test_the_other_cores_find_the_kernels_of_a_study_and_no_others():
    result = subprocess.run([sys.executable, "-c", FIND_KERNELS], capture_output=True, text=True, timeout=120)
    found = set(result.stdout.split())
    assert found >= {"_admit", "decode_blocks", "_depart", "_rank_users", "_share_out"}, result.stderr
    assert not found & {"solve_optimal", "solve_subbands", "_add_resources"}


@pytest.mark.parametrize(("is_terminal", "lines"), [(True, 1), (False, 0)])
def test_the_library_says_once_in_a_terminal_that_it_compiles(monkeypatch, is_terminal, lines):
    errors = io.StringIO()
    errors.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", errors)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.setattr(jit, "COMPILATION", jit.Compilation())
    double = _compile(lambda value: 2 * value)
    assert (double(1), double(0.25)) == (2, 0.5)
    assert errors.getvalue().count("Compiling") == lines


@pytest.mark.parametrize("package", ["allocators", "simulator"])
@pytest.mark.parametrize("edited", ["kernels/fluid.py", "bounds/subgradient.py"])
def test_an_edit_to_compiled_code_retires_the_cache(tmp_path, monkeypatch, package, edited):
    copy = shutil.copytree(REPOSITORY / "allocators", tmp_path / "a", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "_PLUMBING", copy / "plumbing")
    before = _cache_tag.__wrapped__(package)
    (copy / edited).write_text("", encoding="utf-8")
    assert _cache_tag.__wrapped__(package) != before


def test_a_kernel_outside_the_hashed_folders_is_refused():
    def stray():
        pass

    stray.__module__ = "allocators.baselines.classic"
    with pytest.raises(ImportError, match="the cache would miss changes"):
        jit.kernel(stray)
