"""What it costs in accuracy to fade only the strongest interferers, for docs/reference/network.md.

python benchmarks/interferers.py
"""

import experiments
from experiments.campaign.statistics import interval

ALL = 56
METRICS = ["throughput_mbps", "edge_throughput_mbps"]


def main() -> None:
    changes = {"runs": 8, "frames": 1400, "metrics": METRICS, "network.faded_interferers": [0, 2, 4, 8, ALL]}
    runs = experiments.run("nr-uma", overrides=changes).runs.query("allocator == 'proportional-fair'")
    by_count = {count: rows[METRICS].to_numpy() for count, rows in runs.groupby("network.faded_interferers")}
    exact = by_count.pop(ALL)
    print("| faded interferers | cell throughput | edge throughput |\n| ---: | ---: | ---: |")
    for count, values in by_count.items():
        error = interval(100 * (values / exact - 1))  # paired: the drops are the same
        cells = [f"{mean:+.1f}% ± {high - mean:.1f}" for mean, high in zip(error.mean, error.ci_high, strict=True)]
        print(f"| {count!s} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
