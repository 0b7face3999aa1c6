"""YAML as a tree in which every value knows where it was typed.

PyYAML only parses here. Its constructors never run, so no tag can run code, and scalars follow
YAML 1.2: `1e6` is a number, `010` is ten, and `on`, `off` and `no` are words.
"""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import yaml

from experiments.errors import InputError
from experiments.files.text import MEGABYTE, Text

MAX_CONFIG_BYTES = MEGABYTE
MAX_DEPTH = 20
MAX_VALUES = 200_000  # with aliases expanded
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".inf": np.inf, ".nan": np.nan}
_INTEGER = re.compile(r"[+-]?[0-9]{1,40}(_[0-9]{3}){0,10}")
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_CHANNEL_KEY = re.compile(r"(sinr|matrix).trace$", re.IGNORECASE)
_CORE_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")}
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Origin:
    """Where a value came from: a config file, a Python dict or the command line."""

    name: str
    folders: tuple[Path, ...]
    """Where relative file names are looked for."""
    has_lines: bool = True
    shipped: bool = False


@dataclass(frozen=True)
class Node:
    """A value of a config, with the place where it was typed."""

    value: Any
    """A scalar, a list of nodes, or a dict of nodes."""
    origin: Origin
    line: int = 1

    def holding(self, value: Any) -> "Node":
        return Node(value, self.origin, self.line)

    @property
    def place(self) -> str:
        return f"{self.origin.name}:{self.line}" if self.origin.has_lines else self.origin.name

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def items(self) -> list["Node"]:
        """A list's items; anything else stands for a list of one."""
        return self.value if isinstance(self.value, list) else [self]


class InlineArray:
    """A channel that a config in Python gives as an array. It is one value, and no list to sweep."""

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values)
        self._checksum = zlib.crc32(self.values.tobytes())  # it tells the arrays of a sweep apart in the results

    def __repr__(self) -> str:
        return f"array-{self._checksum:08x}"


def from_python(value: Any, origin: Origin, key: str = "", depth: int = 0) -> Node:
    """The tree of a config that was given as dicts and lists. `key` is the one that holds `value`."""
    if depth > MAX_DEPTH:
        raise InputError(f"{origin.name}: nested deeper than the limit of {MAX_DEPTH}")
    if _CHANNEL_KEY.search(key) and hasattr(value, "__array__") and np.asarray(value).dtype.kind not in "OU":
        return Node(InlineArray(value), origin)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = {str(name): from_python(item, origin, str(name), depth + 1) for name, item in value.items()}
    elif isinstance(value, list | tuple | range):
        value = [from_python(item, origin, key, depth + 1) for item in value]
    return Node(str(value) if isinstance(value, PurePath) else value, origin)


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if (event.tag or "").endswith(":str") or (event.style and not event.tag):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


class _Builder:
    """The builder of a tree from the parser's events. It stops as soon as a limit is passed."""

    def __init__(self, text: Text, origin: Origin) -> None:
        self._events, self._origin, self._guessed = yaml.parse(text.content, _PARSER), origin, text.guessed
        self._anchors: dict[str, tuple[Node, int, int]] = {}
        self._values = self._deepest = 0

    def document(self) -> Node:
        roots = [self._node(next(self._events), 0) for e in self._events if isinstance(e, yaml.DocumentStartEvent)]
        roots = [root for root in roots if root.value is not None]
        if len(roots) > 1:
            raise roots[1].fault("a second YAML document; a config is one")
        return roots[0] if roots else Node(None, self._origin)

    def _node(self, event: Any, depth: int) -> Node:
        here = Node(None, self._origin, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise here.fault(f"the alias *{event.anchor} names no finished anchor")
            node, values, height = self._anchors[event.anchor]
            self._count(here, values, depth + height)
            return node
        if event.tag is not None and event.tag not in _CORE_TAGS:
            raise here.fault(f"the YAML tag {event.tag!r} is not supported")
        values_before, deepest_before, self._deepest = self._values, self._deepest, depth
        self._count(here, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            if self._guessed and not event.value.isascii():
                raise here.fault(f"{event.value!r:.60} is in an unknown code page; save the file as UTF-8")
            node = here.holding(_scalar(event))
        else:
            children = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            node = here.holding(children if isinstance(event, yaml.SequenceStartEvent) else _mapping(children))
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - values_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _count(self, here: Node, values: int, depth: int) -> None:
        self._values, self._deepest = self._values + values, max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise here.fault(f"nested deeper than the limit of {MAX_DEPTH}")
        if self._values > MAX_VALUES:
            raise here.fault(f"more than the limit of {MAX_VALUES} values, with aliases expanded")


def _mapping(children: list[Node]) -> dict[str, Node]:
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, node in zip(children[::2], children[1::2], strict=True):
        if isinstance(key.value, list | dict):
            raise key.fault("a key must be a plain word")
        name = str(key.value)
        if name == "<<":
            for source in node.items():
                if not isinstance(source.value, dict):
                    raise key.fault("<< can only merge mappings")
                merged = source.value | merged
        elif name in own:
            raise key.fault(f"duplicate key '{name}', first given on line {own[name].line}")
        else:
            own[name] = key.holding(node.value)
    return merged | own


def parse_yaml(text: Text, origin: Origin) -> Node:
    """The tree of a config's text."""
    # Word processors and web pages slip in no-break spaces, which YAML would make part of a key.
    content = text.content.replace("\xa0", " ")
    try:
        return _Builder(Text(content, text.guessed), origin).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabbed = "\t" in "".join(content.split("\n")[line : line + 1])
        began = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        advice = "; indent with spaces, not tabs" if tabbed else ""
        problem = f"not valid YAML: {error.problem}{began}{advice}"
        raise Node(None, origin, line + 1).fault(problem) from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.search(r"[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", content)
        line = content.count("\n", 0, odd.start() if odd else 0) + 1
        raise Node(None, origin, line).fault("not valid YAML: it holds a control character") from None
