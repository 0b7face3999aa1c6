"""How whole commands scale, for docs/background/performance.md. Each is a process of its own, with a warm cache.

python benchmarks/campaigns.py
"""

import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

CELL: dict[str, Any] = {
    "runs": 20,
    "frames": 10_000,
    "users": 10,
    "channel": {"extra_loss_db": 28},
    "traffic": {"model": "poisson", "rate_mbps": 0.02, "buffer_packets": 100},
    "allocators": [{"name": ["optimal", "proportional-fair"], "block_size": 25}],
}
NETWORK: dict[str, Any] = {"extends": "nr-uma", "runs": 1, "frames": 2000, "warmup_frames": 0, "users": 10}
TUNED: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "`nr-cell`, 10 users": ({"extends": "nr-cell", "users": 10}, {"whole_subbands": True}),
    "`xr-capacity`, 14 users": (
        {"extends": "xr-capacity", "users": 14, "runs": 20, "training_runs": 20, "metrics": "standard"},
        {"whole_subbands": True},
    ),
    "a flat cell with deadlines": (CELL | {"traffic": {"model": "poisson", "rate_mbps": 0.25, "deadline_s": 0.05}}, {}),
}
TIMED_CALL = """
import json, sys, time
from experiments import run
config = json.loads(sys.argv[1])
run(config | {"runs": 1, "frames": 1, "warmup_frames": 0}, progress=False)  # start-up would flatter the ratios
started = time.perf_counter()
run(config, workers=1, progress=False).summary
print(time.perf_counter() - started)
"""


class Cost(NamedTuple):
    time_s: float
    memory_mb: float
    output: str


def measure(*arguments: str) -> Cost:
    """Wall time, and the peak of the memory of the process and its workers together."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *arguments], cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        elapsed_s = time.perf_counter() - started
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(output)
    return Cost(elapsed_s, peak / 2**20, output)


def command(*arguments: str) -> Cost:
    return measure("-m", "experiments", *arguments)


def starter_times() -> None:
    print("| starter study | time (s) |\n| --- | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        command("init", folder)
        config = str(Path(folder, "config.yaml"))
        command("run", config)  # compiles what it needs
        command("run", config, "--out", f"{folder}/stored")
        works = {
            "everything computed and drawn": ["run", config],
            "with `--no-figures`": ["run", config, "--no-figures"],
            "all runs stored": ["run", config, "--out", f"{folder}/stored"],
            "`--dry-run`, which is mostly imports": ["run", config, "--dry-run"],
        }
        for name, arguments in works.items():
            print(f"| {name} | {min(command(*arguments).time_s for _ in range(3)):.1f} |", flush=True)
        after_edit_s = []
        for _ in range(3):
            with Path(folder, "my_scheduler.py").open("a") as scheduler:
                scheduler.write("EDITED = True\n")
            after_edit_s.append(command(*works["all runs stored"]).time_s)
        print(f"| after an edit of the scheduler | {min(after_edit_s):.1f} |", flush=True)


def growth(title: str, config: dict[str, Any], keys: list[str]) -> None:
    print(f"\n| {title} | time (s) | growth | peak memory (MB) |\n| --- | ---: | ---: | ---: |")
    measure("-c", TIMED_CALL, json.dumps(config))  # compiling would count as memory
    base_s = 0.0
    for key in ("", *keys):
        cost = measure("-c", TIMED_CALL, json.dumps(config | ({key: 10 * config[key]} if key else {})))
        time_s = float(cost.output.split()[-1])
        base_s = base_s or time_s
        name = f"10x the {key}" if key else "as it is"
        print(f"| {name} | {time_s:.1f} | {time_s / base_s:.1f}x | {cost.memory_mb:.0f} |", flush=True)


def tuning_costs() -> None:
    print("\n| study | proportional fair (s) | strongest (s) | ratio |\n| --- | ---: | ---: | ---: |")
    for name, (config, limits) in TUNED.items():
        times_s = []
        for allocator in ("proportional-fair", "strongest"):
            whole = config | {"allocators": [{"name": allocator} | limits], "baseline": None}
            times_s.append(float(measure("-c", TIMED_CALL, json.dumps(whole)).output.split()[-1]))
        print(f"| {name} | {times_s[0]:.1f} | {times_s[1]:.1f} | {times_s[1] / times_s[0]:.0f}x |", flush=True)


def main() -> None:
    command("paper", "--quick")  # compiles what it needs
    paper = command("paper")
    print(f"paper: {paper.time_s:.1f} s, {paper.memory_mb:.0f} MB\n")
    starter_times()

    print("\n| work | one worker (s) | two (s) | ratio |\n| --- | ---: | ---: | ---: |")
    sweeps = {
        "Scenario 2, 60 runs": ["scenario2", "--set=runs=60", "--set=metrics=standard"],
        "Scenario 2, 2 runs of 10 frames": ["scenario2", "--set=runs=2", "--set=frames=10", "--set=metrics=standard"],
    }
    for name, arguments in sweeps.items():
        one, two = (command("run", *arguments, f"--workers={workers}").time_s for workers in (1, 2))
        print(f"| {name} | {one:.1f} | {two:.1f} | {one / two:.2f}x |", flush=True)

    growth("one cell", CELL, ["frames", "runs", "users"])
    growth("`nr-uma`", NETWORK, ["frames", "users"])
    tuning_costs()


if __name__ == "__main__":
    main()
