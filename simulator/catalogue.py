"""The names of the metrics, with their axis labels."""

STANDARD = {
    "utility_sum": "Utility sum per frame",
    "throughput_mbps": "Cell throughput (Mb/s)",
    "edge_throughput_mbps": "5th percentile user throughput (Mb/s)",
    "jain_index": "Jain's fairness index",
    "mean_delay_ms": "Mean packet delay (ms)",
    "p95_delay_ms": "95th percentile packet delay (ms)",
    "drop_rate": "Share of packets dropped",
    "resource_share": "Share of resource used",
}
ON_REQUEST = {"optimality_gap": "Utility gap to the optimum per frame", "decision_time_ms": "Time per decision (ms)"}
# Reported wherever they apply, because they qualify the others.
FLAGS = {"overloaded": "Share of runs overloaded", "infeasible_rate": "Share of frames infeasible"}
METRICS = STANDARD | ON_REQUEST | FLAGS
