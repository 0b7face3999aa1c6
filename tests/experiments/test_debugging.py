"""The ways to debug that docs/reference/plugins.md describes."""

import subprocess
import sys

import numpy as np
import pytest
from commands import PROGRAM, write

from allocators.plumbing.jit import _compile

PLUGIN = """from allocators import Allocator

class Mine(Allocator):
    def solve(self, problem):
        share = problem.total / problem.users
        return problem.active * share
"""
RUN = ["run", "c.yaml", "--workers", "1", "--no-figures"]


@pytest.fixture(autouse=True)
def study(here):
    write("c.yaml", "runs: 1\nframes: 1\nusers: 4\nallocators: [mine.py:Mine]")


def typing(keys, *command):
    return subprocess.run(command, input=keys, capture_output=True, text=True, timeout=200)


def test_a_breakpoint_in_the_code():
    write("mine.py", PLUGIN.replace("        return", "        breakpoint()\n        return"))
    result = typing("p share\nquit\n", *PROGRAM, *RUN)
    assert "(Pdb) 1875.0" in result.stdout
    assert "debug with --workers 1" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_breakpoint_set_from_outside():
    write("mine.py", PLUGIN)
    keys = "break mine.py:6\ncontinue\np share\nquit\n"
    assert "(Pdb) 1875.0" in typing(keys, sys.executable, "-m", "pdb", *PROGRAM[1:], *RUN).stdout


def test_a_kernel_can_print(capsys):
    def noisy(shares):
        print("first", shares[0])

    _compile(noisy, nogil=True)(np.array([2.5]))
    assert capsys.readouterr().out == "first 2.5\n"
