"""Allocators by name: built in, registered by an installed package, or `package.module:Class`."""

import inspect
import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from allocators.algorithms import paper
from allocators.algorithms.optimal import Optimal
from allocators.allocator import Allocator
from allocators.baselines.equal_throughput import EqualThroughput
from allocators.baselines.exp_pf import ExpPf
from allocators.baselines.m_lwdf import MLwdf
from allocators.baselines.max_rate import MaxRate
from allocators.baselines.proportional_fair import ProportionalFair
from allocators.baselines.round_robin import RoundRobin
from allocators.plumbing.arrays import POSITIVE, checked_number
from allocators.plumbing.names import canonical, unknown

ENTRY_POINT_GROUP = "ofdma_sim.allocators"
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
    "round-robin": RoundRobin,
    "max-rate": MaxRate,
    "proportional-fair": ProportionalFair,
    "equal-throughput": EqualThroughput,
    "m-lwdf": MLwdf,
    "exp-pf": ExpPf,
}


def registered() -> dict[str, str]:
    """Name -> `module:Class` for installed plug-ins. They cannot replace a built-in."""
    found = {canonical(entry.name): entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
    return {name: target for name, target in sorted(found.items()) if name not in BUILT_IN}


def available() -> list[str]:
    """The names that `create` knows."""
    return [*BUILT_IN, *registered()]


def target_of(name: str) -> str:
    """The `module:Class` behind a name that is not built in."""
    target = name if ":" in name else registered().get(canonical(name))
    if target is None:
        raise ValueError(unknown("allocator", name, available()))
    return target


def checked_class(found: object, name: str) -> type[Allocator]:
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
    if canonical(name) in BUILT_IN:
        return BUILT_IN[canonical(name)]
    target = target_of(name)
    try:
        return checked_class(pkgutil.resolve_name(target), name)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load allocator {name!r}: {error}") from error


@cache
def parameters_of(cls: type[Allocator]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(cls).parameters


def _named(cls: type[Allocator]) -> list[inspect.Parameter]:
    return [p for p in parameters_of(cls).values() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def check_parameter_name(cls: type[Allocator], key: str) -> None:
    known = dict.fromkeys(["block_size", *(parameter.name for parameter in _named(cls))])
    if key not in known and not any(p.kind == p.VAR_KEYWORD for p in parameters_of(cls).values()):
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
    """An allocator by name or class. `block_size` works even if its `__init__` does not list it.

    >>> from allocators import Exponential, Problem
    >>> problem = Problem(quality=[0.7, 0.3], backlog=[1050, 750], total=3000, utility=Exponential(1000))
    >>> create("grbea", block_size=1000).allocate(problem).resource
    array([1000., 2000.])
    """
    cls = find(name)
    check_parameters(cls, parameters)
    block_size = parameters.get("block_size")
    if "block_size" not in parameters_of(cls):
        parameters.pop("block_size", None)
    allocator = cls(**parameters)
    if block_size is not None:
        allocator.block_size = block_size
    return allocator
