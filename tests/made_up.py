"""Result folders with numbers that a test chooses, so that the right verdict is known without simulating."""

import tempfile
from pathlib import Path

import numpy as np

from experiments.campaign.pieces import encode, write_piece
from experiments.campaign.stored import StoredCampaign

WOBBLE = np.array([-1, 1, -1, 1]) / 1000


def case(name, point=None, record=None, arrays=None, **metrics):
    """A metric is a list by run, or one number, which then wobbles a little over four runs."""
    wobble = WOBBLE * (1 + sum(name.encode()) % 7)  # differs by name, so that differences wobble too
    by_run = {f"metric.{key}": value * (1 + wobble) if np.isscalar(value) else value for key, value in metrics.items()}
    described = {"name": name, "allocator": name, "point": point or {"users": 2}} | (record or {})
    return described, {key: np.array(values, dtype=float) for key, values in (by_run | (arrays or {})).items()}


def strongest(point=None, at_edge=(), record=None, **metrics):
    """Tuned to proportional fair with a window of 500."""
    tuning = {"strongest": True, "allocator": "proportional-fair", "parameters": {"window_frames": 500}}
    tuning |= {
        "tried": {"proportional-fair": {"window_frames": [20, 100, 500]}, "max-rate": {}},
        "at_edge": list(at_edge),
    }
    return case(
        "strongest", point, {"tuning": tuning | {"candidates": 3, "training_runs": 8}} | (record or {}), **metrics
    )


def mine(point=None, record=None, **metrics):
    return case("mine", point, {"plug_in": True} | (record or {}), **metrics)


def campaign(*cases, baseline=None, config=None, **manifest):
    folder, records = Path(tempfile.mkdtemp(dir=".")), []
    runs = range(len(next(iter(cases[0][1].values()))))
    for number, (described, arrays) in enumerate(cases):
        key = f"{number:x}"
        write_piece(folder, key, runs, encode(key, runs, arrays, {}))
        usual = {"block_size": None, "parameters": {}, "groups": [["", 2]], "key": key, "timing_key": None}
        records.append(usual | {"baseline": described["name"] == baseline} | described)
    asked = [key.removeprefix("metric.") for key in cases[0][1] if key.startswith("metric.")]
    settings = {"metrics": asked, "title": None, "trace_runs": 0} | (config or {})
    return StoredCampaign(folder, {"runs": len(runs), "config": settings, "cells": records, "warnings": []} | manifest)
