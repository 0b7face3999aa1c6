"""Picking a table's rows by their values, as in `cellId=2|3 and rnti!=7`."""

import re
from typing import NamedTuple

from experiments.errors import InputError
from experiments.files.table import Table
from experiments.files.table_edges import column_name
from experiments.naming import listing

MOST_NAMES = 8  # in a message


class _Condition(NamedTuple):
    """One part of a filter: a column holds one of these values, or none of them."""

    column: str
    is_negated: bool
    values: list[str]


def _comparable(cell: str) -> str | float:
    """DL is dl, and 1.0 is 1. Long identifiers stay text, since a float would round them."""
    text = cell.strip().lower()
    is_number = len(text) <= 15 and re.fullmatch(r"[+-]?\d+([.,]\d*)?", text)
    return float(text.replace(",", ".")) if is_number else text


class RowFilter:
    """The conditions in `text`, which a row must all meet. `key` is the config key that holds it, for messages."""

    def __init__(self, key: str, text: str | None) -> None:
        self._key, self._text = key, text
        self._conditions = [self._parse(part) for part in re.split(r"(?i)\s+and\s+", text)] if text else []
        self.columns = {condition.column for condition in self._conditions}

    def _parse(self, part: str) -> _Condition:
        match = re.fullmatch(r"([^=!<>]+)(==?|!=)([^=]*)", part)
        if not match:
            form = "write column=value or column!=value, and join several with `and`"
            raise InputError(f"{self._key} is {self._text!r:.200}; {form}")
        values = [value.strip().strip("'\"") for value in match[3].split("|")]
        return _Condition(column_name(match[1]), match[2] == "!=", values)

    def apply(self, table: Table) -> None:
        place, rows_before = f"{table.place}: {self._key}", len(table.lines)
        for earlier, (column, is_negated, values) in enumerate(self._conditions):
            if column not in table.columns:
                raise InputError(f"{place} names '{column}', but the columns are {', '.join(table.columns):.300}")
            held = {cell: _comparable(cell) for cell in dict.fromkeys(table.text(column))}
            wanted = set(map(_comparable, values))
            kept = [(held[cell] in wanted) != is_negated for cell in table.text(column)]
            if not any(kept):
                among = "in the rows that meet the conditions before it, " if earlier else ""
                raise InputError(f"{place} leaves no row; {among}'{column}' holds {listing(held, MOST_NAMES):.300}")
            absent = [value for value in values if _comparable(value) not in held.values()]
            if absent and not is_negated:
                table.warnings.append(f"{place}: no row has {listing(absent, MOST_NAMES)} in '{column}'.")
            table.keep_rows(kept)
        if self._conditions:
            table.notes.append(f"The filter {self._text} kept {len(table.lines):,} of {rows_before:,} rows.")
