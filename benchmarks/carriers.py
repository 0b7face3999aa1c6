"""How time and memory grow with a carrier's PRBs, for docs/background/performance.md.

Each bandwidth is a process of its own.

python benchmarks/carriers.py
"""

import json
import subprocess
import sys

BANDWIDTHS_MHZ = (20, 50, 100)
STUDY = {"duration_s": 0.5, "users": 20, "runs": 10, "allocators": "proportional-fair"}
MEASURED_CALL = """
import json, sys, time, tracemalloc
from experiments import load_scenario, run
config = json.loads(sys.argv[1])
run(config | {"runs": 1, "duration_s": 0.01, "warmup_s": 0}, progress=False)  # start-up would flatter the ratios
started = time.process_time()
run(config, workers=1, progress=False)
time_s = time.process_time() - started
tracemalloc.start()  # it slows the run down, so memory has a run of its own
run(config, workers=1, progress=False)
print(load_scenario(config)[0].frame.subchannels, time_s, tracemalloc.get_traced_memory()[1] / 2**20)
"""


def measure(bandwidth_mhz: float) -> list[float]:
    """The PRBs, the CPU time in seconds, and the peak of the memory that the run allocates, in MB."""
    config = STUDY | {"carrier": {"bandwidth_mhz": bandwidth_mhz, "scs_khz": 30, "tdd": "DDDSU"}}
    command = [sys.executable, "-c", MEASURED_CALL, json.dumps(config)]
    return list(map(float, subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()))


def main() -> None:
    print("| MHz | PRBs | growth | CPU time (s) | growth | memory (MB) | growth |\n" + "| ---: " * 7 + "|")
    narrowest: list[float] = []
    for bandwidth_mhz in BANDWIDTHS_MHZ:
        found = measure(bandwidth_mhz)
        narrowest = narrowest or found
        cells = [f"{value:.3g} | {value / base:.1f}x" for value, base in zip(found, narrowest, strict=True)]
        print(f"| {bandwidth_mhz} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
