"""`ofdma-sim allocate`: one frame from a table of users."""

import copy
import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from allocators import Allocation, AlphaFair, CustomUtility, Exponential, Logarithmic, Problem, Utility, certify
from allocators.backend import canonical, own_traceback, unknown
from experiments.campaign.folder import write_file
from experiments.config.entries import Entry
from experiments.errors import InputError, RunError
from experiments.files.code import Code
from experiments.files.readers import UserTable, read_users
from experiments.files.table import MAX_TABLE_BYTES
from experiments.files.text import read_bytes
from experiments.output.escaping import for_terminal, to_csv
from experiments.output.layout import TextTable

UTILITIES: dict[str, tuple[Any, dict[str, float]]] = {
    "logarithmic": (Logarithmic, {"offset": 1.0}),
    "exponential": (Exponential, {"scale": 1000.0}),
    "alpha-fair": (AlphaFair, {"alpha": 2.0, "offset": 1.0}),
}


class UtilityChoice(NamedTuple):
    """The utility that the command line names, with the parameters that were given."""

    name: str
    parameters: dict[str, float]


def _utility(choice: UtilityChoice, users: UserTable) -> Utility:
    name, given = choice
    if ":" not in name and canonical(name) not in UTILITIES:
        raise InputError("--utility: " + unknown("utility", name, [*UTILITIES, "module:name"]))
    cls, defaults = UTILITIES.get(canonical(name), (None, {}))
    if strays := given.keys() - defaults.keys():
        raise InputError(f"--{min(strays)} does not apply to the utility {name}")
    if cls:
        return cls(**(defaults | given), weight=users.weight)  # type: ignore[no-any-return]
    custom = copy.copy(Code.named(name, [Path()]).load())
    if not isinstance(custom, CustomUtility):
        raise InputError(f"--utility: {name} is not an allocators.CustomUtility")
    custom.weight = custom.weight * users.weight
    return custom


def _json_number(value: Any) -> Any:
    """JSON has no infinity: a full buffer, or an unbounded utility, is null."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _problem(users: UserTable, total: float | None, subband_size: str | None, utility: Utility) -> Problem:
    if (total is None) == (subband_size is None):
        raise ValueError("give the size of the frame with either --total or --subband-size")
    quality = users.quality.reshape(len(users.names), -1)
    if total is not None and users.quality.ndim == 1:
        return Problem(users.quality, backlog=users.backlog, total=total, utility=utility)
    try:
        sizes = [total / quality.shape[1]] if total is not None else list(map(float, str(subband_size).split(",")))
    except ValueError:
        raise ValueError(f"--subband-size: expected numbers such as 192,192,96, got {subband_size!r}") from None
    return Problem.from_subbands(quality, sizes if sizes[1:] else sizes[0], backlog=users.backlog, utility=utility)


def _table(users: UserTable, allocation: Allocation) -> pd.DataFrame:
    problem = allocation.problem
    columns = {"user": users.names, "quality": problem.quality, "backlog": users.backlog, "weight": users.weight}
    columns |= {f"resource_{name}": shares for name, shares in zip(users.subbands, allocation.grid.T, strict=False)}
    columns |= {"resource": allocation.resource, "served": allocation.served}
    return pd.DataFrame(columns | {"utility": problem.utility.value(allocation.served)})


def allocate_frame(
    path: Path,
    encoding: str | None,
    total: float | None,
    subband_size: str | None,
    entry: Entry,
    utility: UtilityChoice,
    out: Path | None,
) -> tuple[str, bool]:
    """Allocate the frame that a table describes. Returns the text to print, and whether the allocation is feasible."""
    if out and out.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"--out: {out} must end in .csv or .json")
    users = read_users(read_bytes(path, MAX_TABLE_BYTES), path, encoding)
    if out and out.exists() and out.samefile(path):
        raise InputError(f"--out: {out} is the input file")
    try:
        problem, allocator = _problem(users, total, subband_size, _utility(utility, users)), entry.make()
        allocation = allocator.allocate(problem)
    except Exception as error:
        traceback = own_traceback(error)
        if traceback.startswith("Traceback"):  # it passed through the user's own code
            raise RunError(f"allocator {entry.label} or its utility raised\n{traceback}") from None
        raise InputError(str(error)) from None
    certificate = certify(problem, allocation.grid, entry.block_size, whole_subbands=allocator.whole_subbands)
    verdict = re.sub(r"\buser (\d+)", lambda match: f"user {users.names[int(match[1])]}", certificate.reason)
    verdict = re.sub(r"\bon subband (\d+)", lambda match: f"on subband {users.subbands[int(match[1])]}", verdict)
    table = _table(users, allocation)
    if out and out.suffix.lower() == ".csv":
        write_file(out, to_csv(table.replace({"backlog": {np.inf: np.nan}})))
    elif out:
        giver, receiver = (None if i is None else users.names[i] for i in (certificate.giver, certificate.receiver))
        document = {"allocator": entry.label, "total": problem.total, "block_size": entry.block_size}
        document |= {"utility": _json_number(allocation.utility), "bound": _json_number(allocation.bound)}
        document |= {"verdict": verdict, "feasible": certificate.feasible, "optimal": certificate.optimal}
        document |= {"giver": giver, "receiver": receiver}
        records = [{key: _json_number(value) for key, value in row.items()} for row in table.to_dict("records")]
        write_file(out, json.dumps({**document, "users": records}, indent=1, ensure_ascii=False) + "\n")
    rows = [[name, *(f"{number:.9g}" for number in rest)] for name, *rest in table.itertuples(index=False)]
    title = f"{entry.label}, total {problem.total:g}" + (
        f", blocks of {entry.block_size:g}" if entry.block_size else ""
    )
    lines = [TextTable(title, list(table.columns), rows).text(), f"utility: {allocation.utility:.9g}"]
    if users.subbands and not certificate.optimal:
        lines.append(f"no allocation has more than: {allocation.bound:.9g}")
    return "\n".join([*lines, f"verdict: {for_terminal(verdict)}"]), certificate.feasible
