"""A program written against a release keeps working: names, members, arguments, flags and keys stay.

Each `names-*.json` was written by its version. Never regenerate one: a release adds a file of its own.
"""

import inspect
import json
from pathlib import Path

import pytest
from pydantic import BaseModel

import allocators
import experiments
import simulator.env
from experiments.cli import main

each_release = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("names-*.json")), ids=lambda p: p.stem
)


def arguments(function):
    def shown(default):
        return repr(default) if isinstance(default, int | float | str | None) else "..."

    return [
        [p.name, p.kind.name, None if p.default is p.empty else shown(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def examples():
    """Instances, whose attributes a class does not list."""
    utilities = [allocators.Exponential(1), allocators.Logarithmic(1), allocators.AlphaFair(1)]
    problem = allocators.Problem([1], total=1, utility=utilities[0])
    allocation = allocators.create("optimal").allocate(problem)
    results = experiments.load(Path(__file__).parents[1] / "experiments" / "data" / "format-1")
    return [*utilities, allocators.CustomUtility(abs, abs), problem, allocation, results]


def settings(model, prefix=""):
    for key, value in model:
        if isinstance(value, BaseModel):
            yield from settings(value, f"{prefix}{key}.")
        else:
            yield f"key {prefix}{key} = {value!r}"


def surface():
    """Every public name, with its arguments if it has any."""
    found = {}
    for package in (allocators, simulator, simulator.env, experiments):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            is_plain = callable(thing) and not (
                isinstance(thing, type) and issubclass(thing, BaseException | BaseModel)
            )
            found[path] = arguments(thing) if is_plain else []
            if isinstance(thing, type):
                instances = [example for example in examples() if type(example) is thing]
                members = {*dir(thing), *getattr(thing, "__annotations__", ()), *(m for i in instances for m in dir(i))}
                for member in sorted(members - {*dir(BaseModel), *dir(Exception)}):
                    value = getattr(thing, member, None)
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = arguments(value) if inspect.isfunction(value) else []
    for name in allocators.available():
        needs_blocks = name in ("sa", "rbea", "grbea", "mea+sa", "gea+sa", "pf-mux")
        found[f"allocator {name}"] = arguments(type(allocators.create(name, block_size=1 if needs_blocks else None)))
    for name, command in main.commands.items():
        found |= {f"command {name} {option}": [] for parameter in command.params for option in parameter.opts}
    return found | {setting: [] for setting in settings(simulator.Scenario())}


@pytest.fixture(scope="module")
def today():
    return surface()


@each_release
def test_no_name_is_gone(today, release):
    assert set(json.loads(release.read_text())) - set(today) == set()


@each_release
def test_every_released_call_still_fits(today, release):
    for name, released in json.loads(release.read_text()).items():
        positional = [argument for argument in released if argument[1].startswith("POSITIONAL")]
        assert today[name][: len(positional)] == positional, name
        assert all(argument in today[name] for argument in released), name
        added = [argument for argument in today[name] if argument not in released]
        assert all(default is not None or kind == "VAR_KEYWORD" for _, kind, default in added), name
