"""For a newcomer: what there is to choose from, and files to start with."""

import inspect
import shlex
from pathlib import Path

from allocators.registry import BUILT_IN, registered
from experiments.campaign.folder import write_file
from experiments.config.document import load_document, shipped_configs
from experiments.errors import InputError
from simulator.amc import AMC_TABLES
from simulator.catalogue import ON_REQUEST, STANDARD
from simulator.settings import UTILITIES

STARTER_FILES = ("config.yaml", "my_scheduler.py")


def catalogue_text() -> str:
    sections = {
        "Allocators": {name: (inspect.getdoc(cls) or "").partition("\n")[0] for name, cls in BUILT_IN.items()}
        | {name: f"installed: {target}" for name, target in registered().items()},
        "Utilities": UTILITIES | {"module:name": "your own CustomUtility"},
        "AMC tables": {
            name: f"{len(table.efficiency)} modes, {table.efficiency[0]:g} to {table.efficiency[-1]:g} bits a "
            f"resource unit, from {table.min_sinr_db[0]:.1f} dB"
            for name, table in AMC_TABLES.items()
        },
        "Metrics": STANDARD | {name: f"{label}, on request" for name, label in ON_REQUEST.items()},
        "Shipped configs": {name: load_document(path).value["title"].value for name, path in shipped_configs().items()},
    }
    return "\n\n".join(
        "\n".join([heading, *(f"  {name:<22}{text}" for name, text in entries.items())])
        for heading, entries in sections.items()
    )


def write_starter(folder: Path) -> str:
    for name in STARTER_FILES:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise InputError(f"{folder / name} exists already; nothing was written")
    for name in STARTER_FILES:
        write_file(folder / name, (Path(__file__).parent / "templates" / name).read_bytes())
    config, plugin = (shlex.quote(str(folder / name)) for name in STARTER_FILES)
    return (
        f"Wrote {config} and {plugin}. Next:\n"
        f"  ofdma-sim check {plugin}:MyScheduler\n"
        f"  ofdma-sim run {config} --out {shlex.quote(str(folder / 'results'))}"
    )
