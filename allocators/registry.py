"""Allocators by name: built in, registered by an installed package, or `package.module:Class`."""

import inspect
import pkgutil
import re
import sys
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache, lru_cache
from importlib.metadata import entry_points
from itertools import takewhile
from pathlib import Path
from typing import Any

from allocators.algorithms import paper
from allocators.algorithms.optimal import Optimal
from allocators.allocator import Allocator
from allocators.baselines import classic, queue_aware
from allocators.baselines.admission import Admission
from allocators.baselines.base import Baseline
from allocators.baselines.size_aware import SizeAware
from allocators.baselines.triage import Triage
from allocators.contracts.contract_delay import ContractDelay
from allocators.contracts.contract_fair import ContractFair
from allocators.contracts.sliced import Sliced
from allocators.plumbing.arrays import POSITIVE, checked_number
from allocators.plumbing.names import canonical, unknown
from allocators.rules import Rule

ENTRY_POINT_GROUP = "ofdma_sim.allocators"
LIMITS = ("block_size", "whole_subbands")
OF_THE_AVERAGE = ("window_frames", "counts")  # the keys of `average` that an allocator can have of its own
SHARED_PARAMETERS = (*LIMITS, *OF_THE_AVERAGE)  # every allocator takes them
BUILT_IN: dict[str, type[Allocator]] = {
    "optimal": Optimal,
    "ea": paper.Ea,
    "mea": paper.Mea,
    "gea": paper.Gea,
    "sa": paper.Sa,
    "rbea": paper.Rbea,
    "grbea": paper.Grbea,
    "mea+sa": paper.MeaSa,
    "gea+sa": paper.GeaSa,
    "pf-mux": paper.PfMux,
    "round-robin": classic.RoundRobin,
    "max-rate": classic.max_rate,
    "proportional-fair": classic.proportional_fair,
    "equal-throughput": classic.EqualThroughput,
    "m-lwdf": queue_aware.m_lwdf,
    "exp-pf": queue_aware.exp_pf,
    "edf": queue_aware.edf,
    "max-weight": queue_aware.max_weight,
    "log-rule": queue_aware.log_rule,
    "exp-rule": queue_aware.exp_rule,
    "triage": Triage,
    "size-aware": SizeAware,
    "admission": Admission,
    "contract-fair": ContractFair,
    "contract-delay": ContractDelay,
    "qos": queue_aware.qos,
    "sliced": Sliced,
}
ALIASES = {
    "proportional-fair": ("pf", "proportional-fairness", "prop-fair"),
    "round-robin": ("rr",),
    "max-rate": (
        *("max-throughput", "maximum-throughput", "maximum-rate", "mt", "mr"),
        *("max-c/i", "maximum-c/i", "best-cqi", "max-cqi", "max-snr", "max-sinr"),
    ),
    "equal-throughput": ("bet", "blind-equal-throughput"),
    "exp-pf": ("exp/pf",),
    "edf": ("earliest-deadline-first",),
}
"""The field's usual names. Case, spaces, `-`, `_` and `/` do not matter in any name."""
_MEANING = {alias: name for name in BUILT_IN for alias in (name, *ALIASES.get(name, ()))}
# The names before edf. A plug-in that was installed under a newer one keeps it.
_RESERVED = set(takewhile(lambda name: name != "edf", BUILT_IN))


def registered() -> dict[str, str]:
    """Name -> `module:Class` for installed plug-ins."""
    folders = [Path(entry) for entry in sys.path]
    return _registered_in(tuple((folder, folder.stat().st_mtime_ns) for folder in folders if folder.is_dir()))


@lru_cache(maxsize=1)
def _registered_in(_folders: tuple[tuple[Path, int], ...]) -> dict[str, str]:
    """A scan takes 15 ms, so it is repeated only after a folder on Python's path has changed."""
    found = {canonical(entry.name): entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    return {name: target for name, target in sorted(found.items()) if name not in _RESERVED}


def available() -> list[str]:
    """The names that `create` knows: the built-in allocators, then installed plug-ins."""
    return list(dict.fromkeys([*BUILT_IN, *registered()]))


def _letters(name: str) -> str:
    """`Max C/I`, `max-ci` and `MaxCI` are one name."""
    return re.sub(r"[\s/-]", "", name)


def built_in_name(name: str) -> str | None:
    """The key of BUILT_IN that a name or an alias stands for."""
    typed = canonical(name)
    if typed in _RESERVED:
        return typed
    meant = next((meaning for alias, meaning in _MEANING.items() if _letters(alias) == _letters(typed)), None)
    return meant if meant and typed not in registered() else None


def unknown_allocator(name: str, choices: list[str]) -> str:
    """Short names of different algorithms look alike, so only a close match of a longer name is suggested."""
    typed, labels = canonical(name)[:100], {canonical(choice): choice for choice in choices}
    aliases = {alias: meaning for alias, meaning in _MEANING.items() if meaning in choices}
    meant = [labels[close] for close in get_close_matches(typed, labels, cutoff=0.8)]
    meant += [aliases[close] for close in get_close_matches(typed, aliases, cutoff=0.9)]
    meant += [choice for spelling, choice in labels.items() if spelling.startswith(typed)]
    return unknown("allocator", name, choices, guess=False, meant=meant[0] if meant and len(typed) >= 5 else None)


def target_of(name: str) -> str:
    """The `module:Class` behind a name that is not built in."""
    target = name if ":" in name else registered().get(canonical(name))
    if target is None:
        raise ValueError(unknown_allocator(name, available()))
    return target


def checked_class(found: object, name: str) -> type[Allocator]:
    if inspect.isfunction(found):
        raise ValueError(f"{name} is a plain function; put @rule above it, after `from allocators import rule`")
    if not (isinstance(found, type) and issubclass(found, Allocator)):
        raise ValueError(f"{name} is not a subclass of allocators.Allocator")
    if inspect.isabstract(found):
        raise ValueError(f"{name} must define the method solve(self, problem)")
    if found.allocate.__module__.partition(".")[0] != "allocators":
        raise ValueError(f"{name} overrides allocate, which the simulator never calls; define solve only")
    return found


def find(name: str | type[Allocator]) -> type[Allocator]:
    if not isinstance(name, str):
        return checked_class(name, getattr(name, "__name__", repr(name)))
    if built_in := built_in_name(name):
        return BUILT_IN[built_in]
    target = target_of(name)
    try:
        return checked_class(pkgutil.resolve_name(target), name)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load allocator {name!r}: {error}") from error


@cache
def parameters_of(cls: type[Allocator]) -> Mapping[str, inspect.Parameter]:
    """The arguments of `__init__`. A baseline's `**options` stands for those that all baselines share."""
    own = dict(inspect.signature(cls).parameters)
    if (cls in BUILT_IN.values() or issubclass(cls, Rule)) and "options" in own:
        del own["options"]
        own |= {name: shared for name, shared in inspect.signature(Baseline).parameters.items() if name not in own}
    return own


def _named(cls: type[Allocator]) -> list[inspect.Parameter]:
    return [p for p in parameters_of(cls).values() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _takes_any_keyword(cls: type[Allocator]) -> bool:
    return any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters_of(cls).values())


def is_own_parameter(cls: type[Allocator], key: str) -> bool:
    """Whether the class's `__init__` takes this key."""
    return key in parameters_of(cls) or _takes_any_keyword(cls)


def check_parameter_name(cls: type[Allocator], key: str) -> None:
    known = dict.fromkeys([*SHARED_PARAMETERS, *(parameter.name for parameter in _named(cls))])
    if key not in known and not _takes_any_keyword(cls):
        raise ValueError(unknown("parameter", key, known))


def check_parameters(cls: type[Allocator], given: Mapping[str, Any]) -> None:
    for key in given:
        check_parameter_name(cls, key)
    for parameter in _named(cls):
        if parameter.default is parameter.empty and parameter.name not in given:
            raise ValueError(f"{cls.__name__} needs the parameter '{parameter.name}'")
    if given.get("block_size") is not None:
        checked_number("block_size", given["block_size"], POSITIVE)


def create(name: str | type[Allocator], /, **parameters: Any) -> Allocator:
    """Make an allocator.

    Args:
        name: one of `available()` or its usual abbreviation, `package.module:Class`, a class or a rule.
        **parameters: the arguments of its `__init__`. `block_size`, `whole_subbands`, `window_frames` and
            `counts` work even if that does not list them. `counts` is heeded by `simulate`, which keeps the average.

    Examples:
        >>> from allocators import Exponential, Problem
        >>> problem = Problem(quality=[0.7, 0.3], backlog=[1050, 750], total=3000, utility=Exponential(1000))
        >>> create("grbea", block_size=1000).allocate(problem).resource
        array([1000., 2000.])
    """
    cls = find(name)
    check_parameters(cls, parameters)
    declared = parameters_of(cls)
    average = {key: parameters.pop(key, None) for key in OF_THE_AVERAGE if not is_own_parameter(cls, key)}
    limits = {key: parameters[key] for key in LIMITS if parameters.get(key) is not None}
    allocator = cls(**{key: value for key, value in parameters.items() if key in declared or key not in LIMITS})
    for key, value in limits.items():
        setattr(allocator, key, value)
    allocator._use_window(average.get("window_frames"))
    allocator._use_counts(average.get("counts"))
    return allocator


Sliced._create = staticmethod(create)


def declared_values(cls: type[Allocator]) -> dict[str, list[Any]]:
    """The values that `tune: true` tries."""
    return {key: list(values) for key, values in cls._tuned_values.items()}
