"""A result folder: who owns it, its lock, its manifest, and writes that cannot be seen half done."""

import json
import logging
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from experiments.config.campaign import Campaign, Case
from experiments.config.parameters import parameters_of
from experiments.config.replayed import variation_between_runs
from experiments.errors import InputError, RunError
from simulator.backend import own_metrics, site_positions

MANIFEST = "ofdma-sim.json"
LOCK = ".ofdma-sim.lock"
UNFINISHED = ".ofdma-sim.part"
FORMAT, FORMAT_VERSION = "ofdma-sim-results", 1
# Our own leftovers, and what file managers and version control put into any folder.
IGNORED = re.compile(
    rf"{re.escape(LOCK)}|.*{re.escape(UNFINISHED)}|\.DS_Store|\._.*|Thumbs\.db|[Dd]esktop\.ini|\.directory"
    r"|\.gitkeep|\.gitignore|\.ipynb_checkpoints"
)
log = logging.getLogger("ofdma_sim")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    unfinished = path.with_name(f".{path.name}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


def write_file(path: Path, content: bytes | str) -> None:
    """Write a file so that no reader can see it half written."""
    with replacing(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


@cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that a result depends on."""
    found = {"python": platform.python_version()}
    for package in ("ofdma-sim", "numpy", "numba", "scipy", "pandas"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a checkout that was never installed
            found[package] = "unknown"
    return found


def manifest_header(kind: str, command: str) -> dict[str, Any]:
    """The fields that every manifest has. `kind` is `run` or `paper`."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "command": command,
        "versions": versions(),
    }


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Write a folder's manifest."""
    write_file(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def _parse_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None if it is absent or damaged."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] != FORMAT or manifest["kind"] not in ("run", "paper"):
            return None
        newer = manifest["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    except OSError as error:  # a failed read proves no damage
        raise RunError(f"cannot read {folder / MANIFEST}: {error.strerror or error}") from None
    if newer:
        raise InputError(f"{folder}: has format version {manifest['format_version']}; upgrade ofdma-sim to open it")
    return dict(manifest)


def read_manifest(folder: Path) -> dict[str, Any]:
    """A folder's manifest. Raises InputError if it is missing or damaged."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder}: not a result folder (it has no {MANIFEST})")
    manifest = _parse_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder / MANIFEST}: damaged; repeat the command that made the folder")
    return manifest


def read_run_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a folder that holds one campaign, and not the paper's four."""
    manifest = read_manifest(folder)
    if manifest["kind"] != "run":
        raise InputError(f"{folder}: holds the paper's four scenarios; load one, such as {folder / 'scenario1'}")
    return manifest


def check_usable(folder: Path, kind: str) -> None:
    """Refuse a folder that holds anything but results of this kind."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    if MANIFEST in names:
        manifest = _parse_manifest(folder)
        if manifest and manifest["kind"] != kind:
            raise InputError(f"{folder}: holds results of `ofdma-sim {manifest['kind']}`; choose another --out")
    elif others := [name for name in names if not IGNORED.fullmatch(name)]:
        raise InputError(
            f"{folder}: is not empty and is not a result folder (it holds {min(others)!r}); choose another --out"
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, so that there is one writer at a time.

    The system releases the lock of a process that dies, if the file system has `flock`.
    """
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            advice = f"If none is, as after a killed job on another host, remove {folder / LOCK}."
            log.warning("Another process is writing to %s; waiting for it. %s", folder, advice)
            lock.acquire()
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror or error}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(folder: Path, manifest: dict[str, Any]) -> Iterator[None]:
    """Lock a folder for new work. An earlier manifest stays until that work is complete."""
    check_usable(folder, manifest["kind"])
    with locked(folder):
        check_usable(folder, manifest["kind"])
        if _parse_manifest(folder) is None:
            write_manifest(folder, manifest)
        yield


def record_of(case: Case) -> dict[str, Any]:
    """What the manifest says of one case. docs/reference/results.md lists the fields."""
    scenario = case.point.scenario
    groups = [[group.name, users.stop - users.start] for users, group in scenario.members()]
    record = {
        "point": case.point.values,
        "name": case.name,
        "allocator": case.entry.label,
        "block_size": case.entry.block_size,
        "parameters": case.varied,
        "baseline": case.is_baseline,
        "groups": groups * scenario.cells,
        "key": case.key,
        "timing_key": case.timing_key,
        "total": scenario.frame.total,
        "plug_in": not isinstance(case.entry.source, str) and not (case.tuning or {}).get("strongest"),
        "best_found": case.is_best_found,
    }
    if any(group.flows for _, group in scenario.members()):
        record["flows"] = [[kind.group, kind.name, kind.flow_name] for kind in scenario.flow_kinds()]
    if "trace_users" in case.settings:
        record["trace_users"] = case.settings["trace_users"]
    if case.tuning:
        record["tuning"] = case.tuning
    if case.point.replayed:
        record["trace"] = variation_between_runs(case.point.replayed.content, scenario)
    if scenario.network.is_on:
        record |= {
            "cells": scenario.cells,
            "sites_m": [[z.real, z.imag] for z in site_positions(scenario.network).tolist()],
        }
    if scenario.frame.subbands > 1:
        record["subband_size"] = scenario.frame.subband_size.tolist()
    return record


def manifest_of(campaign: Campaign, command: str) -> dict[str, Any]:
    """A campaign's manifest: all that it takes to read the results, without the config's files or plug-ins."""
    described = {"runs": campaign.study.runs, "warnings": campaign.warnings, "notes": campaign.notes}
    described |= {"goal": campaign.study.goal, "parameters": parameters_of(campaign)}
    if own := own_metrics(campaign.cases[0].point.inputs()):
        described["metrics"] = {name: {"label": metric.label, "better": metric.better} for name, metric in own.items()}
    return (
        manifest_header("run", command)
        | described
        | {"config": campaign.resolved, "cells": list(map(record_of, campaign.cases))}
    )
