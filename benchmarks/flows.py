"""A slot with three flows for each UE against a slot with one, on one core.

python benchmarks/flows.py
"""

from functools import partial
from typing import Any

from racing import race, use_one_core

from allocators import create
from experiments import load_scenario
from simulator import simulate

VIDEO = {"name": "video", "five_qi": 7, "traffic": {"model": "video", "rate_mbps": 0.25, "pictures_per_s": 25}}
VOICE = {"name": "voice", "five_qi": 7, "traffic": "voip"}
DATA = {"name": "data"}
SLOTS = 500


def compare(config: str, runs: int, scheduler: str, overrides: dict[str, Any]) -> None:
    """The lone flow is a full buffer, which needs no packets, or the video, which leaves most slots nearly empty."""
    rivals = {}
    for name, flows in {"three": [VIDEO, VOICE, DATA], "data": [DATA], "video": [VIDEO]}.items():
        scenario, _ = load_scenario(config, {"frames": SLOTS, "warmup_frames": 0, "flows": flows, **overrides})
        make = partial(create, scheduler, whole_subbands=scenario.frame.subbands > 1, turn="block")
        rivals[name] = (partial(simulate, scenario, {scheduler: make}, range(runs)), SLOTS)
    three_us, data_us, video_us = race(rivals, rounds=3).values()
    setting = f"`{config}`, {scenario.users} UEs, {scenario.link.model} link, {runs} runs"
    print(f"| {setting} | `{scheduler}` | {three_us:.0f} | {three_us / data_us:.2f} | {three_us / video_us:.2f} |")


if __name__ == "__main__":
    use_one_core()
    print("| cell | scheduler | µs per slot with three flows | over data alone | over video alone |")
    print("| --- | --- | ---: | ---: | ---: |")
    compare("video-voice-data", 10, "proportional-fair", {"users": 20})
    compare("video-voice-data", 10, "m-lwdf", {"users": 20})
    compare("video-voice-data", 1, "proportional-fair", {"users": 20})
    compare("nr-cell", 10, "proportional-fair", {"users": 20})
    compare("nr-cell", 10, "proportional-fair", {"users": 20, "link": "ideal"})
