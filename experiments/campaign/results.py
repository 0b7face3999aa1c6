"""A finished campaign as DataFrames. The CSV files of a result folder hold the same tables."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.campaign.folder import read_run_manifest
from experiments.campaign.statistics import Interval
from experiments.campaign.stored import StoredCampaign, StoredCase, Tuned
from experiments.campaign.warnings import warnings_of

Part = tuple[StoredCase, Mapping[str, Any]]
"""A case, and columns of one length or scalars."""
_GRID_COLUMNS = {"subband_quality": "quality", "grid": "resource", "subband_cqi": "cqi"}
INDEX_COLUMNS = {
    "user": ["run", "user"],
    "trace": ["run", "frame", "user"],
    "grid": ["run", "frame", "user", "subband"],
}


def _tidy(intervals: Mapping[str, Interval]) -> dict[str, list[Any]]:
    fields = {name: [getattr(found, name).item() for found in intervals.values()] for name in Interval._fields}
    return {"metric": list(intervals), **fields}


def _table(campaign: StoredCampaign, parts: Iterable[Part], columns: Iterable[str] = ()) -> pd.DataFrame:
    """The parts, after the columns that identify a case. `columns` are those of an empty table."""
    others = (name for case in campaign.cases for name in case.columns)
    names, parts = list(dict.fromkeys(["users", "allocator", "block_size", *others])), list(parts)
    if not parts:
        return pd.DataFrame(columns=[*names, *columns])
    frames = [pd.DataFrame(values) for _, values in parts]
    identifiers = pd.DataFrame([case.columns for case, _ in parts], columns=names).astype({"block_size": float})
    repeated = identifiers.loc[identifiers.index.repeat([len(frame) for frame in frames])]
    return pd.concat([repeated.reset_index(drop=True), pd.concat(frames, ignore_index=True)], axis=1)


def _labels(case: StoredCase, places: NDArray[np.int_], with_group: bool) -> dict[str, Any]:
    """The columns that say whose rows these are, from their places on the axis of users."""
    labels: dict[str, Any] = {"user": case.users.ue[places]}
    if case.users.flow is not None:
        labels["flow"] = np.array(case.users.flow, object)[places]
    if with_group:
        labels["group"] = np.array(case.users.group, object)[places]
    return labels


def _rows_of(campaign: StoredCampaign, kind: str) -> Iterator[Part]:
    names = dict.fromkeys(name for case in campaign.cases for name in case.per_user if kind == "user")
    for case in campaign.cases if kind == "user" or campaign.config["trace_runs"] else ():
        for first_run, arrays in case.batches(kind):
            shape = next(iter(arrays.values())).shape
            columns: dict[str, Any] = dict(
                zip(INDEX_COLUMNS[kind], np.indices(shape).reshape(len(shape), -1), strict=True)
            )
            columns["run"] += first_run
            places = columns["user"] if kind == "user" else case.users.traced[columns["user"]]
            columns |= _labels(case, places, with_group=kind == "user") | dict.fromkeys(names, np.nan)
            columns |= {_GRID_COLUMNS.get(name, name): values.ravel() for name, values in arrays.items()}
            if "cell" in arrays:
                columns["cell"] = columns["cell"].astype(int)
            yield case, columns


def in_parts(campaign: StoredCampaign, kind: str, rows_at_once: int = 100_000) -> Iterator[pd.DataFrame]:
    """The long tables `user`, `trace` and `grid`, a part at a time."""
    parts, rows = [], 0
    for part in _rows_of(campaign, kind):
        parts.append(part)
        rows += len(part[1]["run"])
        if rows >= rows_at_once:
            yield _table(campaign, parts)
            parts, rows = [], 0
    if parts:
        yield _table(campaign, parts)


def _of_users(case: StoredCase) -> dict[str, Any]:
    names, users = list(case.per_user), len(case.users.ue)
    labels = _labels(case, np.tile(np.arange(users), len(names)), with_group=True)
    numbers = np.concatenate([np.stack(found) for found in case.per_user.values()], axis=1)
    columns = dict(zip(Interval._fields, numbers, strict=True))
    return {**labels, "metric": np.repeat(names, users), **columns, "runs": columns["runs"].astype(int)}


def _of_tuning(tuned: Tuned) -> dict[str, list[Any]]:
    row = {"chosen": tuned.allocator, "at_edge": " ".join(tuned.at_edge), "candidates": tuned.candidates}
    row |= {"training_runs": tuned.training_runs} | {f"tuned.{key}": value for key, value in tuned.parameters.items()}
    return {column: [value] for column, value in row.items()}


class DataTables:
    """The tables that have a row for each case. `Results` adds the long ones."""

    def __init__(self, campaign: StoredCampaign) -> None:
        self._campaign = campaign

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each allocator, point and metric: `mean`, `ci_low`, `ci_high` (95%) and `runs`.

        For a percentile over users, `mean` is the percentile among the users of all runs together.
        """
        table = _table(self._campaign, ((case, _tidy(case.intervals)) for case in self._campaign.cases))
        first = ["users", "allocator", "block_size", "metric", *Interval._fields]
        return table[[*first, *table.columns.drop(first)]]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each allocator, point and run, with a column for each metric."""
        numbers = np.arange(self._campaign.runs)
        return _table(self._campaign, ((case, {"run": numbers, **case.per_run}) for case in self._campaign.cases))

    @cached_property
    def paired(self) -> pd.DataFrame:
        """Like `summary`, for the run-by-run difference: allocator minus baseline."""
        parts = ((case, {"baseline": base.name, **_tidy(found)}) for case, base, found in self._campaign.differences)
        return _table(self._campaign, parts, ["baseline", "metric", *Interval._fields])

    @cached_property
    def groups(self) -> pd.DataFrame:
        """Like `summary`, for each group or kind of flow. Empty unless the config has `groups` or `flows`."""
        groups = ((case, group) for case in self._campaign.cases for group in case.groups if group.intervals)
        parts = ((case, {"group": group.name, **_tidy(group.intervals)}) for case, group in groups)
        return _table(self._campaign, parts, ["group", "metric", *Interval._fields])

    @cached_property
    def users(self) -> pd.DataFrame:
        """Like `summary`, for each user number. With random drops that is another place in every run."""
        parts = ((case, _of_users(case)) for case in self._campaign.cases if case.per_user)
        return _table(self._campaign, parts, ["user", "group", "metric", *Interval._fields])

    @cached_property
    def tuning(self) -> pd.DataFrame:
        """A row for each tuned allocator and point: what was `chosen`, and a column `tuned.<name>` for each value."""
        parts = ((case, _of_tuning(case.tuning)) for case in self._campaign.cases if case.tuning)
        return _table(self._campaign, parts, ["chosen", "at_edge", "candidates", "training_runs"])


class Results(DataTables):
    """What `run` and `load` return. Each table starts with the columns that tell allocators and points apart.

    Args:
        folder: a result folder.
        manifest: the content of its `ofdma-sim.json`.
    """

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        super().__init__(StoredCampaign(folder, manifest))
        self.folder = folder
        """Where the results are stored."""
        self.config: dict[str, Any] = self._campaign.config
        """The config, with every default filled in."""

    @cached_property
    def user_runs(self) -> pd.DataFrame:
        """A row for each user of each run, with its distance, throughput and so on. With `flows`: for each flow."""
        return _table(self._campaign, _rows_of(self._campaign, "user"), INDEX_COLUMNS["user"])

    @cached_property
    def trace(self) -> pd.DataFrame:
        """A row for each traced run, slot and UE, as in a MAC log. Empty without `trace_runs` or `trace_users`."""
        return _table(self._campaign, _rows_of(self._campaign, "trace"), INDEX_COLUMNS["trace"])

    @cached_property
    def grid(self) -> pd.DataFrame:
        """Like `trace`, with the `quality`, `resource` and reported `cqi` on each subband. Empty without subbands."""
        return _table(self._campaign, _rows_of(self._campaign, "grid"), INDEX_COLUMNS["grid"])

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        return warnings_of(self._campaign)

    @property
    def notes(self) -> list[str]:
        """What was read from the config's files: layouts, users, durations and units."""
        return list(self._campaign.manifest.get("notes", []))


def campaign_of(results: Results) -> StoredCampaign:
    """The stored campaign behind some results, for the rest of this package."""
    return results._campaign  # noqa: SLF001


def load(folder: str | Path) -> Results:
    """Read a result folder. Nothing is simulated, and no plug-in is run."""
    return Results(Path(folder), read_run_manifest(Path(folder)))
