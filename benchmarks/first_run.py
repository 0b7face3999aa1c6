"""The first run, with nothing compiled, against another checkout. For docs/background/performance.md.

git worktree add ../other 830f08e    # version 1.2.0, or any other commit
python benchmarks/first_run.py ../other
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIBRARY_EXAMPLE = """
from allocators import Exponential, Problem, certify, create
problem = Problem(quality=[0.7, 0.3], backlog=[1050, 750], total=3000, utility=Exponential(scale=1000))
allocation = create("optimal", block_size=1000).allocate(problem)
print(certify(problem, allocation.resource, block_size=1000).optimal)
"""
# The arguments of Python, and the text at which the clock stops.
COMMANDS = {
    "`ofdma-sim check`": (["-m", "experiments", "check", "study/my_scheduler.py:MyScheduler"], "cases passed"),
    "the starter's verdict": (["-m", "experiments", "run", "study/config.yaml", "--no-figures"], "no scheduler"),
    "the library's first call": (["-c", LIBRARY_EXAMPLE], "True"),
}


def first_run_s(checkout: Path, arguments: list[str], awaited: str) -> float:
    """The time until the command prints the awaited text. Each checkout runs its own starter, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/cache", "PYTHONUNBUFFERED": "1"}
        python, environment = [sys.executable, "-P"], os.environ | settings
        init = [*python, "-m", "experiments", "init", "study"]
        subprocess.run(init, cwd=folder, env=environment, check=True, capture_output=True)
        assert not list(Path(folder).rglob("*.nbi")), "init has compiled something"
        started_s, printed, times_s = time.perf_counter(), [], []
        with subprocess.Popen(
            [*python, *arguments], cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            for line in process.stdout or ():
                printed.append(line.decode(errors="replace"))
                if awaited in printed[-1]:
                    times_s.append(time.perf_counter() - started_s)
        if process.returncode or not times_s:
            sys.exit(f"{checkout} did not print {awaited!r}:\n{''.join(printed)}")
    return times_s[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path, help="the folder of the checkout to compare with")
    parser.add_argument("--repeats", type=int, default=1, help="of each command; the shortest time counts")
    options = parser.parse_args()
    checkouts = options.other.resolve(), Path(__file__).resolve().parents[1]
    if not (checkouts[0] / "allocators").is_dir():  # the installed package would stand in for it
        parser.error(f"{options.other} is not a checkout of ofdma-sim")
    print("| with an empty cache | other, s | this, s | ratio |\n| --- | ---: | ---: | ---: |")
    for name, command in COMMANDS.items():
        times_s = [[first_run_s(checkout, *command) for checkout in checkouts] for _ in range(options.repeats)]
        other_s, this_s = map(min, zip(*times_s, strict=True))
        print(f"| {name} | {other_s:.1f} | {this_s:.1f} | {this_s / other_s:.2f} |", flush=True)


if __name__ == "__main__":
    main()
