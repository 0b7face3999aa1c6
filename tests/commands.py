"""Running the command line, in this process or as a process of its own."""

import subprocess
import sys
import time
from pathlib import Path

from click.testing import CliRunner

from experiments.cli import main

REPOSITORY = Path(__file__).parents[1]
PROGRAM = [sys.executable, "-m", "experiments"]


def cli(*arguments, code=0):
    """An exception that escapes would be a traceback for a user, so it fails the test."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def start(*arguments, **options):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, timeout_s=180):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found
