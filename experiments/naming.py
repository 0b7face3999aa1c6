"""How allocators, keys, points and commands are written in messages, tables and legends."""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import Any

_UNITS = {"m": "m", "s": "s", "ms": "ms", "ns": "ns", "db": "dB", "dbm": "dBm", "deg": "°", "kmh": "km/h"}
_UNITS |= {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "mbps": "Mb/s"}
_UNITS |= {"frames": "slots", "bits": "bits", "bytes": "bytes", "packets": "packets", "prbs": "PRBs"}
_KEY_NAMES = {
    "users": "UEs per cell",
    "frames": "slots per run",
    "amc": "AMC table",
    "warmup": "warm-up",
    "channel.radius": "cell radius",
    "channel.tx_power": "transmit power",
    "channel.carrier": "carrier frequency",
    "channel.speed": "UE speed",
    "channel.doppler": "Doppler shift",
    "channel.shadowing_std": "shadowing deviation",
    "carrier.frequency": "carrier frequency",
    "carrier.scs": "subcarrier spacing",
    "carrier.tdd": "TDD pattern",
    "carrier.rbg": "RBG size",
    "frame.duration": "slot duration",
    "frame.subchannels": "PRBs",
    "frame.slots": "data symbols",
    "frame.subband_subchannels": "PRBs per RBG",
    "frame.tdd_pattern": "TDD pattern",
    "network.site_distance": "inter-site distance",
    "link.model": "link model",
    "link.mcs_table": "MCS table",
    "link.target_bler": "target BLER",
    "link.outer_loop_step": "OLLA step",
    "link.round_trip": "HARQ round trip",
    "link.harq_processes": "HARQ processes",
    "link.report_period": "CQI period",
    "link.report_delay": "CQI delay",
    "link.max_layers": "maximum rank",
    "average.window": "averaging window",
    "utility.name": "utility",
    "traffic.model": "traffic model",
    "traffic.rate": "offered rate per UE",
    "traffic.deadline": "delay budget",
    "traffic.packet": "packet size",
    "traffic.file": "file size",
    "guaranteed": "guaranteed rate",
    "limit": "maximum rate",
    "five_qi": "5QI",
}
"""The field's word for each key, without its unit, where the key itself is not that word."""


def key_name_and_unit(dotted_key: str) -> tuple[str, str]:
    """A config key in words, such as ("cell radius", "m") for `channel.radius_m`. The unit may be empty."""
    if item := re.fullmatch(r"(group|flow)s\.(\d+)\.(.*)", dotted_key):
        name, unit = key_name_and_unit(item[3])
        return f"{name} of {item[1]} {item[2]}", unit
    stem, _, suffix = dotted_key.rpartition("_")
    stem, unit = (stem, _UNITS[suffix]) if stem and suffix in _UNITS else (dotted_key, "")
    return _KEY_NAMES.get(stem, stem.rpartition(".")[2].replace("_", " ")), unit


def capitalised(text: str) -> str:
    """The text with a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def key_heading(dotted_key: str) -> str:
    """A config key as the heading of a column or an axis, such as `Cell radius (m)`."""
    name, unit = key_name_and_unit(dotted_key)
    return capitalised(f"{name} ({unit})" if unit else name)


def point_in_words(values: Mapping[str, Any]) -> str:
    """A point of a sweep for a caption, such as `20 UEs per cell, cell radius 500 m`."""
    parts = []
    for key, value in values.items():
        name, unit = key_name_and_unit(key)
        parts.append(f"{show(value)} {name}" if name.startswith("UEs") else f"{name} {quantity(value, unit)}")
    return ", ".join(parts)


def show(value: Any) -> str:
    """A value as a config would have it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def quantity(value: Any, unit: str) -> str:
    """A value with its unit, if it has one, such as `3.5 GHz`."""
    text = f"{value:.6g}" if isinstance(value, float) else show(value)
    return f"{text}{'' if unit in ('', '°') else ' '}{unit}"


def describe_point(values: Mapping[str, Any]) -> str:
    """Keys and values as `--set` takes them, such as `users=20, channel.radius_m=500`."""
    return ", ".join(f"{key}={show(value)}" for key, value in values.items())


def listing(items: Iterable[object], most: int, separator: str = ", ") -> str:
    """The first few items as text, as in `a, b and 3 more`."""
    texts = list(map(str, items))
    shown = separator.join(texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def series_name(label: str, block_size: float | None, parameters: Mapping[str, Any], best_found: bool = False) -> str:
    """An allocator's name in tables and legends, with the settings that tell it from its namesakes."""
    settings = describe_point({**({} if block_size is None else {"B": block_size}), **parameters})
    details = ", ".join(filter(None, [settings, "best found" if best_found else ""]))
    return f"{label} ({details})" if details else label


def shell_command(*words: str) -> str:
    """A command line, quoted for this platform's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
