"""`ofdma-sim allocate`: one frame from a table of users."""

import copy
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from allocators import AlphaFair, CustomUtility, Exponential, Logarithmic, Problem, Utility, certify
from allocators.plumbing.names import canonical, unknown
from allocators.plumbing.tracebacks import own_traceback
from experiments.campaign.folder import write_file
from experiments.config.entries import Entry
from experiments.errors import InputError, RunError
from experiments.files.code import Code
from experiments.files.readers import Users, read_users
from experiments.files.table import MAX_TABLE_BYTES
from experiments.files.text import read_bytes
from experiments.output.escaping import for_terminal, to_csv
from experiments.output.layout import TextTable

UTILITIES: dict[str, tuple[Any, dict[str, float]]] = {
    "logarithmic": (Logarithmic, {"offset": 1.0}),
    "exponential": (Exponential, {"scale": 1000.0}),
    "alpha-fair": (AlphaFair, {"alpha": 2.0, "offset": 1.0}),
}


def _utility(name: str, given: dict[str, float], users: Users) -> Utility:
    if ":" not in name and canonical(name) not in UTILITIES:
        raise InputError("--utility: " + unknown("utility", name, [*UTILITIES, "module:name"]))
    cls, defaults = UTILITIES.get(canonical(name), (None, {}))
    for option in given.keys() - defaults.keys():
        raise InputError(f"--{option} does not apply to the utility {name}")
    if cls:
        return cls(**(defaults | given), weight=users.weight)  # type: ignore[no-any-return]
    custom = copy.copy(Code.named(name, [Path()]).load())
    if not isinstance(custom, CustomUtility):
        raise InputError(f"--utility: {name} is not an allocators.CustomUtility")
    custom.weight = custom.weight * users.weight
    custom.weight.setflags(write=False)
    return custom


def _json_number(value: Any) -> Any:
    """JSON has no infinity: a full buffer, or an unbounded utility, is null."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def allocate_frame(
    path: Path,
    encoding: str | None,
    total: float,
    entry: Entry,
    utility: tuple[str, dict[str, float]],
    out: Path | None,
) -> tuple[str, bool]:
    """The text to print, and whether the allocation is feasible."""
    if out and out.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"--out: {out} must end in .csv or .json")
    users = read_users(read_bytes(path, MAX_TABLE_BYTES), path, encoding)
    if out and out.exists() and out.samefile(path):
        raise InputError(f"--out: {out} is the input file")

    def with_names(message: str) -> str:
        return re.sub(r"\buser (\d+)", lambda match: f"user {users.names[int(match[1])]}", message)

    try:
        problem = Problem(users.quality, backlog=users.backlog, total=total, utility=_utility(*utility, users))
        allocation = entry.make().allocate(problem)
    except Exception as error:
        traceback = own_traceback(error)
        if traceback.startswith("Traceback"):  # it passed through the user's own code
            raise RunError(f"allocator {entry.label} or its utility raised\n{traceback}") from None
        raise InputError(str(error)) from None
    certificate = certify(problem, allocation.resource, entry.block_size)
    verdict = with_names(certificate.reason)
    numbers = {"quality": users.quality, "backlog": users.backlog, "weight": users.weight}
    numbers |= {"resource": allocation.resource, "served": allocation.served}
    table = pd.DataFrame({"user": users.names, **numbers, "utility": problem.utility.value(allocation.served)})
    if out and out.suffix.lower() == ".csv":
        write_file(out, to_csv(table.replace({"backlog": {np.inf: np.nan}})))
    elif out:
        giver, receiver = (None if i is None else users.names[i] for i in (certificate.giver, certificate.receiver))
        document = {"allocator": entry.label, "total": total, "block_size": entry.block_size}
        document |= {"utility": _json_number(allocation.utility), "verdict": verdict}
        document |= {
            "feasible": certificate.feasible,
            "optimal": certificate.optimal,
            "giver": giver,
            "receiver": receiver,
        }
        records = [{key: _json_number(value) for key, value in row.items()} for row in table.to_dict("records")]
        write_file(out, json.dumps({**document, "users": records}, indent=1, ensure_ascii=False) + "\n")
    rows = [[name, *(f"{number:.9g}" for number in rest)] for name, *rest in table.itertuples(index=False)]
    title = f"{entry.label}, total {total:g}" + (f", blocks of {entry.block_size:g}" if entry.block_size else "")
    text = TextTable(title, list(table.columns), rows).text()
    return (f"{text}\nutility: {allocation.utility:.9g}\nverdict: {for_terminal(verdict)}", certificate.feasible)
