"""A finished campaign as DataFrames. The CSV files of a result folder hold the same tables."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.campaign.folder import MANIFEST, read_manifest
from experiments.campaign.statistics import Interval, interval
from experiments.campaign.stored import StoredCell
from experiments.errors import InputError
from experiments.naming import describe_point
from simulator.catalogue import FLAGS


def _scalars(found: Interval) -> dict[str, Any]:
    return {name: value.item() for name, value in found._asdict().items()}


class Results:
    """What `run` and `load` return. Each table starts with the columns that identify a cell."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self.folder, self._manifest = folder, manifest
        try:
            self.config: dict[str, Any] = dict(manifest["config"])
            """The resolved config."""
            self._cells = [StoredCell(folder, record, manifest["runs"]) for record in manifest["cells"]]
            self._swept = list(self._cells[0].point)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            raise InputError(f"{folder / MANIFEST}: damaged; repeat the command that made the folder") from None
        others = dict.fromkeys(name for cell in self._cells for name in cell.columns)
        self._identifiers = list(dict.fromkeys(["users", "allocator", "block_size", *others]))

    def _table(
        self, parts: Iterable[tuple[StoredCell, Mapping[str, Any]]], columns: Iterable[str] = ()
    ) -> pd.DataFrame:
        """Each part is a cell and columns of one length (or scalars)."""
        cells, frames = [], []
        for cell, values in parts:
            cells.append(cell)
            frames.append(pd.DataFrame(values))
        if not frames:
            return pd.DataFrame(columns=[*self._identifiers, *columns])
        identifiers = pd.DataFrame([cell.columns for cell in cells], columns=self._identifiers)
        identifiers["block_size"] = identifiers["block_size"].astype(float)
        repeated = identifiers.loc[identifiers.index.repeat([len(frame) for frame in frames])]
        return pd.concat([repeated.reset_index(drop=True), pd.concat(frames, ignore_index=True)], axis=1)

    @staticmethod
    def _tidy(intervals: Mapping[str, Interval]) -> dict[str, list[Any]]:
        rows = [{"metric": metric, **_scalars(found)} for metric, found in intervals.items()]
        return {name: [row[name] for row in rows] for name in rows[0]}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each cell and metric: `mean`, `ci_low`, `ci_high` (95%) and `runs`."""
        table = self._table((cell, self._tidy(cell.intervals)) for cell in self._cells)
        return table[[*self._identifiers[:3], "metric", *Interval._fields, *self._identifiers[3:]]]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each cell and run, a column for each metric."""
        numbers = np.arange(self._manifest["runs"])
        return self._table((cell, {"run": numbers, **cell.per_run}) for cell in self._cells)

    def _differences(self) -> Iterator[tuple[StoredCell, StoredCell, dict[str, Interval]]]:
        baselines = {repr(cell.point): cell for cell in self._cells if cell.is_baseline}
        for cell in self._cells:
            if (baseline := baselines.get(repr(cell.point))) and baseline is not cell:
                shared = [name for name in cell.per_run if name in baseline.per_run and name not in FLAGS]
                with np.errstate(invalid="ignore"):
                    found = {name: interval(cell.per_run[name] - baseline.per_run[name]) for name in shared}
                yield cell, baseline, found

    @cached_property
    def paired(self) -> pd.DataFrame:
        """Like `summary`, for the run-by-run difference: allocator minus baseline."""
        parts = ((cell, {"baseline": base.name, **self._tidy(found)}) for cell, base, found in self._differences())
        return self._table(parts, ["baseline", "metric", *Interval._fields])

    @cached_property
    def users(self) -> pd.DataFrame:
        """Like `summary`, for each user."""

        def of(cell: StoredCell) -> dict[str, Any]:
            names, users = list(cell.per_user), len(cell.groups)
            labels = {"user": np.tile(np.arange(users), len(names)), "group": cell.groups * len(names)}
            numbers = np.concatenate([np.stack(found) for found in cell.per_user.values()], axis=1)
            columns = dict(zip(Interval._fields, numbers, strict=True))
            return {**labels, "metric": np.repeat(names, users), **columns, "runs": columns["runs"].astype(int)}

        parts = ((cell, of(cell)) for cell in self._cells if cell.per_user)
        return self._table(parts, ["user", "group", "metric", *Interval._fields])

    def _traces(self) -> Iterator[pd.DataFrame]:
        for cell in self._cells if self.config["trace_runs"] else ():
            for run, arrays in cell.traces():
                frame, user = np.indices(arrays["resource"].shape).reshape(2, -1)
                values = {name: array.ravel() for name, array in arrays.items()}
                yield self._table([(cell, {"run": run, "frame": frame, "user": user, **values})])

    @cached_property
    def trace(self) -> pd.DataFrame:
        """A row for each cell, traced run, frame and user. Empty unless `trace_runs` was set."""
        return pd.concat(list(self._traces()) or [self._table([], ["run", "frame", "user"])], ignore_index=True)

    def _flagged(self, metric: str) -> str:
        by_point: dict[str, list[str]] = {}
        for cell in self._cells:
            if metric in cell.intervals and (share := cell.intervals[metric].mean) > 0:
                note = cell.name if share == 1 else f"{cell.name} in {100 * share:.3g}% of them"
                by_point.setdefault(describe_point(cell.point), []).append(note)
        everybody = {cell.name for cell in self._cells}
        places = [
            f"{point} ({'all allocators' if set(names) == everybody and len(names) > 1 else '; '.join(names)})"
            for point, names in by_point.items()
        ]
        return ", ".join(places[:8]) + (f" and {len(places) - 8} more points" if len(places) > 8 else "")

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        found = list(self._manifest["warnings"])
        if places := self._flagged("overloaded"):
            found.append(f"Overloaded runs: queues keep growing, so delays depend on the run's length. At {places}.")
        if places := self._flagged("infeasible_rate"):
            found.append(f"Infeasible allocations were not served, and count as empty frames. At {places}.")
        if self._manifest["runs"] == 1:
            found.append("One run gives no intervals; set `runs` to 2 or more.")
        return found


def load(folder: str | Path) -> Results:
    """Read a result folder. Nothing is simulated, and no plug-in is run."""
    manifest = read_manifest(Path(folder))
    if manifest["kind"] != "run":
        raise InputError(f"{folder}: holds the paper's four scenarios; load one, such as {Path(folder) / 'scenario1'}")
    return Results(Path(folder), manifest)
