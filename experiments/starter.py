"""The commands `list` and `init`: what there is to choose from, and files to start with."""

import inspect
import sys
from pathlib import Path

from allocators.backend import declared_values, registry
from experiments.campaign.folder import write_file
from experiments.config.document import load_document, shipped_configs
from experiments.config.entries import STRONGEST
from experiments.errors import InputError
from experiments.naming import shell_command, show
from simulator.backend import AMC_TABLES, METRICS, ON_REQUEST, STANDARD, TRAFFIC_MODELS, UTILITIES

STARTER_FILES = ("config.yaml", "my_scheduler.py")


def _first_line(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]


def _allocators() -> dict[str, str]:
    found = {}
    for name, cls in registry.BUILT_IN.items():
        aliases = registry.ALIASES.get(name)
        found[name] = _first_line(cls) + (f" Also: {', '.join(aliases)}." if aliases else "")
    found[STRONGEST] = "In a config: the best of all the baselines that apply, each tuned for the `goal`."
    return found | {name: f"installed: {target}" for name, target in registry.registered().items()}


def _declared_values() -> dict[str, str]:
    return {
        name: "; ".join(f"{key}: {', '.join(map(show, tried))}" for key, tried in values.items())
        for name, cls in registry.BUILT_IN.items()
        if (values := declared_values(cls))
    }


def catalogue_text() -> str:
    """The text of `ofdma-sim list`."""
    sections = {
        "Allocators": _allocators(),
        "Options of the baselines, from round-robin on": {
            "turn: frame": "The default. Users are ranked once, so one with a full buffer can take a whole frame.",
            "turn: block": "Users are ranked again after every block or subband, as LTE schedulers do.",
            "whole_subbands: true": "Each subband goes to one user. `optimal` takes this too.",
            "wideband: true": "Rank by the mean quality instead of subband by subband.",
            "max_users: N": "Serve at most this many users in a frame.",
            "window_frames: N": "The window of the average rate that it sees. Any allocator takes this.",
            "counts: granted": "That average counts granted bits, not delivered ones. Any allocator takes this.",
        },
        "What `tune: true` tries": _declared_values(),
        "Traffic models": {"full-buffer": "There is always data to send."}
        | {
            name: _first_line(model if model.__doc__ else sys.modules[model.__module__])
            for name, model in TRAFFIC_MODELS.items()
        },
        "Utilities": UTILITIES | {"module:name": "your own CustomUtility"},
        "AMC tables": {
            name: f"{len(table.efficiency)} modes, {table.efficiency[0]:g} to {table.efficiency[-1]:g} bits per "
            f"resource unit, from {table.min_sinr_db[0]:.1f} dB"
            for name, table in AMC_TABLES.items()
        },
        "Metrics": {
            name: METRICS[name].label + (", on request" if name in ON_REQUEST else "") for name in STANDARD + ON_REQUEST
        },
        "Shipped configs": {name: load_document(path).value["title"].value for name, path in shipped_configs().items()},
    }
    return "\n\n".join(
        "\n".join([heading, *(f"  {name:<21} {text}" for name, text in entries.items())])
        for heading, entries in sections.items()
    )


def write_starter(folder: Path) -> str:
    """Write the starter's config and scheduler into a folder. Returns the text to print."""
    for name in STARTER_FILES:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise InputError(f"{folder / name} exists already; nothing was written")
    for name in STARTER_FILES:
        write_file(folder / name, (Path(__file__).parent / "templates" / name).read_bytes())
    config, plugin = (str(folder / name) for name in STARTER_FILES)
    check = shell_command("ofdma-sim", "check", f"{plugin}:MyScheduler")
    run = shell_command("ofdma-sim", "run", config, "--out", str(folder / "results"))
    return f"Wrote {config} and {plugin}. Next:\n  {check}\n  {run}"
