"""Configs in, tables and figures out. Only the names below are public.

They load on first use: the command line's help, and workers, need neither pandas nor Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from experiments.errors import InputError, RunError

if TYPE_CHECKING:
    from experiments.campaign.results import Results, load
    from experiments.config.points import load_scenario
    from experiments.plotting import plot_delay_cdf, plot_fairness, plot_metric, plot_throughput_cdf
    from experiments.running import run

__all__ = [
    "InputError",
    "Results",
    "RunError",
    "load",
    "load_scenario",
    "plot_delay_cdf",
    "plot_fairness",
    "plot_metric",
    "plot_throughput_cdf",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    homes = {"run": "running", "load_scenario": "config.points"}
    module = homes.get(name, "plotting" if name.startswith("plot_") else "campaign.results")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return __all__
