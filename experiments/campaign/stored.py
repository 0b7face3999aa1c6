"""One cell's results, read back from its pieces."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.campaign.pieces import Arrays, read_pieces
from experiments.campaign.statistics import Interval, interval
from experiments.errors import InputError

QUANTILES = np.linspace(0, 1, 401)


class StoredCell:
    """Per-run metrics in full; per-user values reduced at once, as they can be many."""

    def __init__(self, folder: Path, record: dict[str, Any], runs: int) -> None:
        self._folder, self._key, self._runs = folder, record["key"], runs
        self.name: str = record["name"]
        self.point: dict[str, Any] = dict(record["point"])
        self.is_baseline: bool = record["baseline"]
        self.columns = {**self.point, "allocator": record["allocator"], "block_size": record["block_size"]}
        self.parameters: dict[str, Any] = dict(record["parameters"])
        self.columns |= self.parameters
        self.groups = [name for name, size in record["groups"] for _ in range(size)]
        if not re.fullmatch(r"[0-9a-f]+", self._key + (record["timing_key"] or "")):
            raise ValueError("not a key")

        parts: dict[str, list[Any]] = {}
        self.delay_bins_ms = self.delay_counts = np.zeros(0)
        for _, rows, arrays in self._pieces():
            for name, values in arrays.items():
                if name.startswith(("metric.", "user.")):
                    parts.setdefault(name, []).append(values[rows])
            if "delay.counts" in arrays:
                counts, self.delay_bins_ms = arrays["delay.counts"][rows].sum(axis=0), arrays["delay.bins_ms"]
                self.delay_counts = counts + self.delay_counts if self.delay_counts.size else counts
        whole = {name: np.concatenate(values) for name, values in parts.items()}
        self.per_run = {name[7:]: values for name, values in whole.items() if name.startswith("metric.")}
        self.per_user = {name[5:]: interval(values) for name, values in whole.items() if name.startswith("user.")}
        self.intervals: dict[str, Interval] = {name: interval(values) for name, values in self.per_run.items()}
        throughput = whole.get("user.throughput_mbps")
        self.throughput_quantiles_mbps = None if throughput is None else np.quantile(throughput, QUANTILES)
        if record["timing_key"]:
            timings = [arrays["time_ms"] for _, arrays in read_pieces(folder, record["timing_key"], 1)]
            if not timings:
                raise self._incomplete("the timings")
            self.intervals["decision_time_ms"] = interval(timings[0])

    def _incomplete(self, what: str) -> InputError:
        return InputError(
            f"{self._folder}: {what} of {self.name} missing or damaged; "
            "repeat the command that made the folder, and it will compute what is missing"
        )

    def _pieces(self) -> Iterator[tuple[int, slice, Arrays]]:
        """Each piece with its first new run and the rows to take, so that every run comes once."""
        done = 0
        for runs, arrays in read_pieces(self._folder, self._key, self._runs):
            if runs.start <= done < runs.stop:
                stop = min(runs.stop, self._runs)
                yield done, slice(done - runs.start, stop - runs.start), arrays
                done = stop
        if done < self._runs:
            raise self._incomplete(f"run {done}")

    def traces(self) -> Iterator[tuple[int, Arrays]]:
        """Each traced run's number and its (frames, users) arrays."""
        for first, rows, arrays in self._pieces():
            traced = {name[6:]: values[rows] for name, values in arrays.items() if name.startswith("trace.")}
            if not traced:
                return
            for row in range(len(traced["resource"])):
                yield first + row, {name: values[row] for name, values in traced.items()}
