"""A config as one tree: keys spelt one way, `extends` and overrides applied."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from allocators.backend import canonical, nearest, unknown
from experiments.config.bands import standard_of_band
from experiments.config.carrier import SYMBOLS_PER_SLOT, Carrier
from experiments.config.model import FIXED_BY_CARRIER, LISTS, SHORTHAND, Config, dotted_keys, key_name, section_of
from experiments.errors import InputError
from experiments.files.text import Text, decode, read_bytes
from experiments.files.yaml_tree import MAX_CONFIG_BYTES, Node, Origin, from_python, parse_yaml

ConfigSource = str | Path | Mapping[str, Any]
Overrides = Mapping[str, Any] | Sequence[str]
MAX_EXTENDS = 16
USUAL_WORDS = {
    word: key
    for key, words in {
        "allocators": ("scheduler", "schedulers", "scheduling", "algorithm", "algorithms", "policy", "policies"),
        "users": ("ues", "num_users", "n_users", "num_ues"),
        "runs": ("drops", "repetitions", "trials", "iterations"),
        "frames": ("ttis", "steps", "num_frames", "num_slots", "n_slots"),
        "duration_s": ("duration", "sim_time", "sim_time_s", "simulation_time", "simulation_time_s", "time_s"),
        "warmup_s": ("warmup", "warm_up", "warm_up_s", "warmup_time"),
        "frequency_ghz": ("frequency", "fc", "fc_ghz", "carrier_frequency", "carrier_frequency_ghz"),
        "scs_khz": ("scs", "subcarrier_spacing"),
        "numerology": ("mu",),
        "tdd": ("duplex", "pattern"),
        "model": ("type", "kind"),
        "flows": ("bearers", "qos_flows", "applications"),
    }.items()
    for word in words
}
"""What other simulators call our keys."""
ALTERNATIVES = (("frames", "duration_s"), ("warmup_frames", "warmup_s"), ("carrier.scs_khz", "carrier.numerology"))
"""Pairs of keys that say the same thing. Whichever a config gives replaces both of those that it inherits."""
SUITED_TO_BANDWIDTH = ("channel.samples_per_subband", "channel.noise_dbm")
SUITED_TO_STANDARD = ("amc", "link.mcs_table", "link.round_trip_s", "link.harq_processes")
Replaced = dict[str, Node]
"""Inherited values that a config or an override replaced, by dotted key."""


def shipped_configs() -> dict[str, Path]:
    """The path of each config that comes with the package, by its name."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return dict(sorted((path.stem, path) for path in folder.glob("*.yaml")))


def _is_list_patch(node: Node) -> bool:
    """Whether a node addresses items of a list by number, as `groups.0.weight=2` does."""
    return isinstance(node.value, dict) and bool(node.value) and all(key.isdecimal() for key in node.value)


def _normalise_items(node: Node, item: Any) -> Node:
    if _is_list_patch(node):
        return node.holding({index: item(child) for index, child in node.value.items()})
    return node.holding([] if node.value is None else [item(child) for child in node.items()])


def normalise_allocator(node: Node) -> Node:
    """An item of `allocators` as a mapping, with the keys that all allocators share spelt one way."""
    if not isinstance(node.value, dict):
        return node.holding({"name": node})
    entry: dict[str, Node] = {}
    for key, child in node.value.items():
        name = key_name(key) if key_name(key) in ("name", "label", "block_size", "whole_subbands") else key
        if name in entry:
            raise child.fault(f"duplicate key '{name}', first given on line {entry[name].line}")
        if name.startswith("tune."):
            entry["tune"] = _merge(entry.get("tune"), child.holding({name.removeprefix("tune."): child}))
        else:
            entry[name] = child
    return node.holding(entry)


def _unknown_key(key: str, model: type[BaseModel]) -> str:
    """The message for a key that its section lacks, with the key or the section that was probably meant."""
    homes: dict[str, list[str]] = {}
    for dotted in dotted_keys():
        homes.setdefault(dotted.rpartition(".")[2], []).append(dotted)
    homes |= {name: [name] for name in Config.model_fields}
    typed = key_name(key)
    in_carrier = {fixed.partition(".")[2]: own for fixed, own in FIXED_BY_CARRIER.items()}
    if model is Carrier and typed in in_carrier and typed not in Config.model_fields:
        return unknown("key", key, model.model_fields, guess=False, meant=in_carrier[typed])
    if typed in ("5qi", "qci", "fiveqi"):
        return f"unknown key {key!r:.80}. A flow or a group takes its 5QI as `five_qi`"
    of_groups, of_flows = section_of(Config, "groups"), section_of(Config, "flows")
    if of_groups and of_flows and typed in of_groups.model_fields and typed not in (*homes, "name"):
        home = f"a group, as in groups: [{{name: video, {typed}: ...}}]"
        home += ", or to a flow" if typed in of_flows.model_fields else ". A slice is a group with all its flows"
        return f"unknown key {key!r:.80} here. It belongs to {home}"
    meant = typed if typed in homes else USUAL_WORDS.get(typed) or nearest(typed, model.model_fields, likeness=0.7)
    meant = meant or nearest(typed, homes, likeness=0.75)
    if meant is None or meant in model.model_fields:
        return unknown("key", key, model.model_fields, guess=False, meant=meant)
    if homes[meant] == [meant]:
        return f"unknown key {key!r:.80} here. '{meant}' belongs at the top level, without an indent"
    return f"unknown key {key!r:.80} here. Did you mean {' or '.join(map(repr, homes[meant]))}?"


def _is_one_split(node: Node) -> bool:
    """Whether a list is the three parts of one S slot, as `[10, 2, 2]` is, and not a sweep."""
    symbols = [item.value for item in node.items()]
    return len(symbols) == 3 and all(type(count) is int for count in symbols) and sum(symbols) == SYMBOLS_PER_SLOT


def _normalise(node: Node, model: type[BaseModel], title: str) -> Node:
    """A section with its keys spelt one way, and with dotted keys and shorthands expanded. Unknown keys raise."""
    if node.value is None:
        return node.holding({})
    if not isinstance(node.value, dict):
        if title not in SHORTHAND or any(isinstance(item.value, dict) for item in node.items()):
            raise node.fault(f"{title} must be a mapping of `key: value` lines, got {node.plain()!r:.60}")
        return node.holding({SHORTHAND[title]: node})
    found: dict[str, Node] = {}
    for typed, given in node.value.items():
        first, dot, rest = typed.partition(".")
        key, child = key_name(first), given.holding({rest: given}) if dot else given
        if key not in model.model_fields:
            raise child.fault(_unknown_key(typed, model))
        if key in ("allocators", *LISTS) and dot:
            index, _, inner = rest.partition(".")
            child = given.holding({index: given.holding({inner: given}) if inner else given})
        section = section_of(model, key)
        if key == "allocators":
            child = _normalise_items(child, normalise_allocator)
        elif key in LISTS:
            child = _normalise_items(child, lambda item, s=section, k=key: _normalise(item, s, f"a {k[:-1]}"))
        elif key == "metrics":
            child = child.holding(child.items())
        elif key == "baseline" and child.value is not None:
            child = normalise_allocator(child)
        elif key == "special_slot" and _is_one_split(child):
            child = child.holding(":".join(map(str, child.plain())))
        elif section and not (key == "carrier" and child.value is None):  # `carrier: null` removes an inherited one
            child = _normalise(child, section, key)
        if key in found and not (section and isinstance(child.value, dict) and _apart(found[key], child)):
            raise child.fault(f"duplicate key '{typed}', first given on line {found[key].line}")
        found[key] = _merge(found[key], child) if key in found else child
    return node.holding(found)


def _apart(first: Node, second: Node) -> bool:
    return isinstance(first.value, dict) and not first.value.keys() & second.value.keys()


def _merge(base: Node | None, over: Node) -> Node:
    """`over` laid over `base`. Sections merge key by key; lists and scalars are replaced."""
    if _is_list_patch(over) and not (base and _is_list_patch(base)):
        items = list(base.value) if base and isinstance(base.value, list) else []
        for index, child in over.value.items():
            if int(index) >= len(items):
                raise child.fault(f"no item {index} in a list of {len(items)}; items count from 0")
            items[int(index)] = _merge(items[int(index)], child)
        return (base or over).holding(items)  # still the list that was typed there
    if not isinstance(over.value, dict):
        return over
    kept = base.value if base and isinstance(base.value, dict) else {}
    merged = {key: node if key == "baseline" else _merge(kept.get(key), node) for key, node in over.value.items()}
    return (base if base and isinstance(base.value, dict) and over.origin.name.startswith("--set") else over).holding(
        kept | merged
    )


def node_at(root: Node, dotted_key: str) -> Node | None:
    """The node of a key that was given, if only as null."""
    node: Node | None = root
    for key in dotted_key.split("."):
        node = node.value.get(key) if node and isinstance(node.value, dict) else None
    return node


def _value_at(root: Node, dotted_key: str) -> Any:
    node = node_at(root, dotted_key)
    return node and node.plain()


def _outdated_by_carrier(base: Node, over: Node) -> list[str]:
    """The inherited keys that give way to the carrier of `over`."""
    outdated = list(FIXED_BY_CARRIER)
    if _value_at(base, "carrier") is None:
        outdated += SUITED_TO_BANDWIDTH
    if _value_at(over, "carrier.band") is not None:
        outdated.append("carrier.frequency_ghz")
    if (_stated_standard(over) or _standard_of(base)) != _standard_of(base):
        outdated += [*SUITED_TO_STANDARD, "carrier.scs_khz", "carrier.numerology"]
        outdated += ["carrier.tdd", "carrier.special_slot"] if _value_at(base, "carrier") else []
    return outdated


def _stated_standard(root: Node) -> str | None:
    """The standard that a config's carrier names, by itself or by its band."""
    standard, band = _value_at(root, "carrier.standard"), _value_at(root, "carrier.band")
    if standard:
        return canonical(str(standard))
    return standard_of_band(band) if band else None


def _standard_of(root: Node) -> str:
    """`nr` or `lte`. Without a carrier, LTE's CQI table marks a config as one of LTE."""
    by_table = "lte" if canonical(str(_value_at(root, "amc"))) == "lte" else "nr"
    return _stated_standard(root) or by_table


def _give_way(base: Node, over: Node, replaced: Replaced) -> None:
    """Remove the keys of `base` that `over` states in other terms, so that merging them contradicts nothing."""
    pairs = [*ALTERNATIVES, *(pair[::-1] for pair in ALTERNATIVES)]
    outdated = [other for key, other in pairs if _value_at(over, key) is not None]
    if _value_at(over, "carrier") is not None:
        outdated += _outdated_by_carrier(base, over)
        if _value_at(base, "carrier") is None:  # what the carrier leaves open stays as it was
            kept = {} if _value_at(over, "carrier.band") else {"standard": base.holding(_standard_of(base))}
            for key in ("channel.carrier_ghz", "channel.bandwidth_mhz"):
                if (node := node_at(base, key)) and node.value is not None:
                    kept[FIXED_BY_CARRIER[key]] = node
            base.value["carrier"] = over.value["carrier"].holding(kept)
    for dotted_key in outdated:
        if node := node_at(base, dotted_key):
            section, _, key = dotted_key.rpartition(".")
            del (base.value[section] if section else base).value[key]
            replaced[dotted_key] = node
    if isinstance(_value_at(over, "allocators"), list) and "allocators" in base.value:
        replaced["allocators"] = base.value["allocators"]


def _locate(name: str, folders: Sequence[Path], itself: Path | None = None) -> Path:
    shipped = shipped_configs()
    try:
        for path in (folder / name for folder in folders):
            if path.exists() and not path.is_dir() and not (itself and path.samefile(itself)):
                return path
    except OSError as error:
        raise InputError(f"{name!r:.80}: cannot be read: {error.strerror}") from None
    stem = canonical(name).removesuffix(".yaml")
    if stem in shipped:
        return shipped[stem]
    raise InputError(f"no such file: {name}, and {unknown('shipped config', name, shipped)}")


def _read(path: Path, chain: tuple[Path, ...], replaced: Replaced) -> Node:
    shipped = path.resolve() in {known.resolve() for known in shipped_configs().values()}
    origin = Origin(path.name if shipped else str(path), (path.parent,), shipped=shipped)
    root = parse_yaml(decode(read_bytes(path, MAX_CONFIG_BYTES), path), origin)
    if root.value in (None, {}):
        raise InputError(f"{path}: the config is empty")
    return _extend(_normalise(root, Config, "a config"), (*chain, path.resolve()), replaced)


def _extend(root: Node, chain: tuple[Path, ...], replaced: Replaced) -> Node:
    """The config merged with the one that it `extends`. `chain` holds the files that led here."""
    parent = root.value.pop("extends", None)
    if parent is None or parent.value is None:
        return _merge(None, root)
    if not isinstance(parent.value, str):
        raise parent.fault("extends: expected the name of one config")
    try:
        # A file called scenario1.yaml may extend the shipped config of that name.
        itself = chain[-1] if chain and chain[-1].stem in shipped_configs() else None
        path = _locate(parent.value, parent.origin.folders, itself)
    except InputError as error:
        raise parent.fault(f"extends: {error}") from None
    if path.resolve() in chain or len(chain) >= MAX_EXTENDS:
        raise parent.fault(f"extends: goes round in a circle, or through more than {MAX_EXTENDS} files")
    base = _read(path, chain, replaced)
    base.value.pop("title", None)  # it describes the parent's question
    _give_way(base, root, replaced)
    return _merge(base, root)


def parse_assignment(assignment: str, folders: tuple[Path, ...]) -> tuple[str, Node]:
    """A `key=value` from the command line, with the value in YAML."""
    key, equals, value = assignment.partition("=")
    origin = Origin(f"--set {key:.80}", folders, has_lines=False)
    if not equals or not key.strip():
        raise InputError(f"{origin.name}: expected key=value")
    return key.strip(), parse_yaml(Text(value, False), origin)


def load_document(source: ConfigSource, overrides: Overrides = (), replaced: Replaced | None = None) -> Node:
    """The tree of a config, merged with all that it extends and with the overrides. `replaced` is filled on the way."""
    replaced = {} if replaced is None else replaced
    if isinstance(source, Mapping):
        given = from_python(source, Origin("config", (Path(),), has_lines=False))
        root = _extend(_normalise(given, Config, "a config"), (), replaced)
    else:
        root = _read(_locate(str(source), [Path()]), (), replaced)
    folders = (Path(), *root.origin.folders)
    if isinstance(overrides, Mapping):
        changes = [(k, from_python(v, Origin(f"--set {k}", folders, False), k)) for k, v in overrides.items()]
    else:
        changes = [parse_assignment(assignment, folders) for assignment in overrides]
    patches = []
    for key, node in changes:
        if key_name(key) == "extends":
            raise node.fault("extends can only be given in the config itself")
        patches.append(_normalise(node.holding({key: node}), Config, "a config"))
    for patch in patches:  # before any is merged, as overrides do not give way to each other
        _give_way(root, patch, replaced)
    for patch in patches:
        root = _merge(root, patch)
    if _value_at(root, "carrier") is None:
        root.value.pop("carrier", None)
    return root
