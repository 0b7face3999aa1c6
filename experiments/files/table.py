"""The one reader of tables: users, SINR traces and AMC modes."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from experiments.errors import InputError, InputWarning
from experiments.files.numbers import decimal_mark_of, parse_number
from experiments.files.text import MEGABYTE, decode

MAX_TABLE_BYTES = 64 * MEGABYTE
HEADER_SEARCH_LINES = 100
DELIMITERS = ";\t|,"


def _column_name(cell: str) -> str:
    """`Min SINR (dB)` is `min_sinr_db`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def _find_header(lines: list[str], required: Sequence[str], path: Path) -> tuple[int, str]:
    """The index of the header line, and its delimiter. Of several candidates, the widest."""
    candidates = []
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            if set(required) <= set(map(_column_name, cells)):
                candidates.append((len(cells), index, delimiter))
    if not candidates:
        first = next(line for line in lines if line.strip())
        raise InputError(
            f"{path}: no header row with the column{'s' * (len(required) > 1)} {' and '.join(required)}, "
            f"separated by commas, semicolons or tabs; the file starts {first!r:.80}"
        )
    return max(candidates, key=lambda candidate: candidate[0])[1:]


class Table:
    """A table's cells as trimmed text. Rows above the header, and blank rows, are skipped."""

    def __init__(self, data: bytes, path: Path, required: Sequence[str], encoding: str | None = None) -> None:
        self.path = path
        content, self.encoding_guessed = decode(data, path, encoding)
        if not content.strip():
            raise InputError(f"{path}: the file is empty")
        skipped_blank = len(content) - len(content.lstrip("\n"))
        *above, rest = content[skipped_blank:].split("\n", HEADER_SEARCH_LINES)
        index, self._delimiter = _find_header([*above, rest.partition("\n")[0]], required, path)
        self.header_line = skipped_blank + index + 1
        self.lines: list[int] = []
        self._rows: list[list[str]] = []
        self._read("\n".join([*above[index:], rest]))

    def _read(self, body: str) -> None:
        reader = csv.reader(io.StringIO(body), delimiter=self._delimiter, skipinitialspace=True)
        line = self.header_line
        try:
            header = [_column_name(cell) for cell in next(reader)]
            self.columns = {name: index for index, name in enumerate(header) if name}
            for index, name in enumerate(header):
                if name and self.columns[name] != index:
                    raise InputError(f"{self.path}:{line}: the column '{name}' appears twice")
            width = max(self.columns.values()) + 1
            for raw in reader:
                if raw and "\n" in raw[-1] and body.count('"') % 2:
                    raise InputError(f"{self.path}:{line + 1}: a quote is never closed")
                line, cells = self.header_line + reader.line_num - 1, [cell.strip() for cell in raw]
                if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                    continue
                if any(cells[width:]):
                    hint = "; with decimal commas, separate cells by semicolons" * (self._delimiter == ",")
                    raise InputError(f"{self.path}:{line}: more cells than the {width} of the header{hint}")
                self.lines.append(line)
                self._rows.append(cells + [""] * (width - len(cells)))
        except csv.Error as error:
            raise InputError(f"{self.path}:{line + 1}: {error}") from None
        if not self._rows:
            raise InputError(f"{self.path}: no rows below the header")

    def expect_only(self, known: Sequence[str]) -> None:
        """Refuse a misspelt column, which would silently take its default; mention any other."""
        absent = [name for name in known if name not in self.columns]
        for name in self.columns:
            if name in known:
                continue
            near = difflib.get_close_matches(name, absent, cutoff=0.75) or [a for a in absent if a in name]
            place = f"{self.path}:{self.header_line}"
            if near:
                raise InputError(f"{place}: unknown column '{name}'. Did you mean '{near[0]}'?")
            warnings.warn(f"{place}: the column '{name}' is ignored", InputWarning, stacklevel=2)

    def text(self, column: str) -> list[str]:
        index = self.columns[column]
        return [row[index] for row in self._rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        numeric = re.compile(r"[\d\s.,%'+\u2212-]+([eE][+-]?\d+)?")
        skipped = self.columns.get("user")
        cells = (cell for row in self._rows for index, cell in enumerate(row) if index != skipped)
        return decimal_mark_of(cell for cell in cells if numeric.fullmatch(cell))

    @cached_property
    def _plain(self) -> bool:
        """Commas separate cells and do nothing else, so a point is a decimal point."""
        return self._delimiter == "," and not any("," in "".join(row) for row in self._rows)

    def numbers(self, column: str, empty: float | None = None) -> NDArray[np.float64]:
        """A column of numbers; `empty` stands for an empty cell, which is otherwise a fault."""
        cells = self.text(column)
        if self._plain and not re.search(r"[^\d.eE+-]", "".join(cells)):
            try:
                return np.array(cells, dtype=float)  # traces have millions of cells
            except ValueError:
                pass
        values = np.empty(len(cells))
        comma_separated = self._delimiter == "," or len(self.columns) == 1
        for row, cell in enumerate(cells):
            try:
                use_default = empty is not None and not cell
                values[row] = empty if use_default else parse_number(cell, self._decimal_mark, comma_separated)
            except ValueError as error:
                raise self.fault(row, column, str(error)) from None
        return values

    def fault(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: column '{column}': {message}")

    def require(self, column: str, holds: NDArray[np.bool_], rule: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            raise self.fault(row, column, f"{rule}, got {self.text(column)[row]!r:.60}")
