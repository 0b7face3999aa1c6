"""The JSON Schema of a config, and the key tables of docs/reference/config.md. Both come from the models."""

import json
import sys
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from allocators.backend import registry
from experiments.config.model import LISTS, METRIC_NAMES, SHORTHAND, Config, Study, TranslatedKeys, section_of
from simulator import Scenario
from simulator.backend import AMC_TABLES

Schema = dict[str, Any]
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_NAME: Schema = {"type": "string", "examples": [*registry.BUILT_IN, "strongest", "my_file.py:MyScheduler"]}


def _one_or_many(schema: Schema, least: int = 1) -> Schema:
    return {"anyOf": [schema, {"type": "array", "items": schema, "minItems": least}]}


def _tidy(schema: Any) -> Any:
    if isinstance(schema, dict):
        return {_BOUNDS.get(key, key): _tidy(value) for key, value in schema.items() if key != "title"}
    return [_tidy(item) for item in schema] if isinstance(schema, list) else schema


def _fields(model: type[BaseModel]) -> dict[str, Schema]:
    properties = model.model_json_schema()["properties"]
    return {key: _tidy(properties[key]) for key in model.model_fields}


def _section(model: type[BaseModel]) -> Schema:
    block_size = _one_or_many({"type": ["number", "null"], "exclusiveMinimum": 0})
    mapping = {"name": _one_or_many(_NAME), "label": {"type": "string"}, "block_size": block_size}
    mapping["whole_subbands"] = _one_or_many({"type": "boolean"})
    mapping["tune"] = {"description": "true, or for each parameter the list of values to try."}
    mapping["refine"] = {"type": "boolean", "description": "Tuning may go beyond those values, and add training runs."}
    allocator = {"anyOf": [_NAME, {"type": "object", "properties": mapping}]}
    special = {
        "allocators": _one_or_many(allocator),
        "baseline": {"anyOf": [*allocator["anyOf"], {"type": "null"}]},
        "metrics": _one_or_many({"anyOf": [{"enum": METRIC_NAMES}, {"type": "string", "pattern": ":"}]}, least=0),
        "amc": _one_or_many({"type": "string", "examples": list(AMC_TABLES)}),
    }
    properties = {}
    for key, field in _fields(model).items():
        notes = {name: field.pop(name) for name in ("description", "default") if name in field}
        if inner := section_of(model, key):
            field = _section(inner)
            notes.pop("default", None)
            if key in SHORTHAND:
                field = {"anyOf": [field, field["properties"][SHORTHAND[key]]]}
            elif key in LISTS:
                field = _one_or_many(field, least=0)
        elif key in special:
            field = special[key]
        elif key == "distances_m":
            field = _one_or_many({"anyOf": [*field["anyOf"], field["anyOf"][0]["items"]]})
        elif model is not Config or key not in Study.model_fields:
            field = _one_or_many(field)
        properties[key] = notes | field
    return {"type": "object", "properties": properties, "additionalProperties": False}


def json_schema() -> Schema:
    """The JSON Schema of a config, with its lists for sweeps and its shorthands."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "ofdma-sim config"} | _section(Config)


def _allowed(field: Schema) -> str:
    field = field.get("anyOf", [field])[0]
    if "enum" in field:
        return ", ".join(f"`{name}`" for name in field["enum"])
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    bounds = [f"{sign} {field[name]:g}" for name, sign in signs.items() if name in field]
    kinds = {"integer": "whole", "string": "text", "array": "list", "object": "mapping"}
    return ", ".join(filter(None, [kinds.get(field.get("type", "")), *bounds]))


def _rows(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for key, field in _fields(model).items():
        inner = section_of(model, key)
        if inner is None or key in LISTS or prefix:
            default = "" if inner else f"`{json.dumps(field.get('default'))}`".replace('"', "").replace("``", "")
            yield f"| `{prefix}{key}` | {default} | {_allowed(field)} | {field['description']} |"
        if inner and not prefix:
            yield from _rows(inner, f"{key}.N." if key in LISTS else f"{key}.")


def reference_table() -> str:
    """The table of all keys, in Markdown."""
    header = ["| key | default | values | meaning |", "| --- | --- | --- | --- |"]
    return "\n".join([*header, *_rows(Study), *_rows(TranslatedKeys), *_rows(Scenario)]) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_table().encode())  # a legacy console has no code for some signs
