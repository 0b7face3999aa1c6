"""A whole simulation with one scheduler against the same with another, on one core."""

from functools import partial
from typing import Any

from racing import own_rule, race, use_one_core

from allocators import create
from experiments import load_scenario
from simulator import simulate


def compare(config: str, runs: int, overrides: dict[str, Any], schedulers: dict[str, Any], turn: str) -> None:
    scenario, _ = load_scenario(config, overrides)
    rivals, has_subbands = {}, scenario.frame.subbands > 1
    for name, scheduler in schedulers.items():
        make = partial(create, scheduler, whole_subbands=has_subbands, turn=turn)
        rivals[name] = (partial(simulate, scenario, {name: make}, range(runs)), scenario.frames)
    (name, own_us), (rival, rival_us) = race(rivals, rounds=4).items()
    print(
        f"| {name} | {rival} | `{config}`, `turn: {turn}` | {own_us:.0f} | {rival_us:.0f} | {own_us / rival_us:.2f} |"
    )


if __name__ == "__main__":
    use_one_core()
    print(
        "| scheduler | rival | study | µs per frame | the rival's | ratio |\n| --- | --- | --- | ---: | ---: | ---: |"
    )
    for turn in ("block", "frame"):
        compare("nr-uma", 1, {"frames": 1000}, {"a user's rule": own_rule, "`proportional-fair`": "pf"}, turn)
    for_deadlines = {"`triage`": "triage", "`m-lwdf`": "m-lwdf"}
    compare("xr-capacity", 20, {"users": 14, "frames": 1000}, for_deadlines, "block")
    small_packets = {"model": "poisson", "rate_mbps": 1, "packet_bytes": 100, "deadline_s": 0.02}
    overloaded = {"users": 200, "frames": 600, "warmup_frames": 0, "link": "ideal", "traffic": small_packets}
    compare("nr-cell", 10, overloaded, for_deadlines, "block")
    tiny_packets = {"model": "poisson", "rate_mbps": 0.05, "packet_bytes": 20, "deadline_s": 0.05}
    flat = {"users": 200, "frames": 600, "warmup_frames": 0, "traffic": tiny_packets}
    compare("scenario2", 10, flat, for_deadlines, "frame")
