"""The one reader of tables: users, AMC modes, SINR traces and logs, and packet traces."""

import csv
import difflib
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments.errors import InputError, InputWarning
from experiments.files.numbers import decimal_mark_of, parse_number
from experiments.files.text import MEGABYTE, decode

MAX_TABLE_BYTES = 64 * MEGABYTE
HEADER_SEARCH_LINES = 100
DELIMITERS = ";\t|,"
MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "null", "none"})
"""How logs and spreadsheets write that there is no value, in lower case."""


class Header(NamedTuple):
    """What to look for."""

    wording: str
    fits: Callable[[list[str]], bool]
    """Whether a row with these column names is the header."""
    needed: Callable[[str], bool] = lambda name: True
    """Other columns are not kept, which saves memory on a long log."""
    stand_in: Callable[[list[str]], list[str] | None] = lambda cells: None
    """For a file without a header: the column names, if these cells can be its first row."""
    may_use_spaces: bool = False


def column_name(cell: str) -> str:
    """`Min SINR (dB)` is `min_sinr_db`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


class _Start(NamedTuple):
    line_index: int
    delimiter: str
    names: list[str]
    is_data: bool


def _split(line: str, delimiter: str) -> list[str]:
    try:
        spaced = line.replace("\t", " ").strip() if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _find_start(lines: list[str], header: Header, path: Path) -> _Start:
    """Of several lines that could be the header, the widest."""
    for delimiters, is_data in ((DELIMITERS, False), (" ", False), (DELIMITERS + " ", True)):
        candidates = []
        for (index, line), delimiter in itertools.product(enumerate(lines), delimiters):
            if delimiter == " " and not header.may_use_spaces:
                continue
            cells = _split(line.lstrip("%# ") if delimiter == " " else line, delimiter)
            names = header.stand_in(cells) if is_data else list(map(column_name, cells))
            if names and (is_data or header.fits(names)):
                candidates.append(_Start(index, delimiter, names, is_data))
        if candidates:
            return max(candidates, key=lambda start: len(start.names))
    first = next(line for line in lines if line.strip())
    raise InputError(
        f"{path}: no header row with {header.wording}, "
        f"separated by commas, semicolons or tabs; the file starts {first!r:.80}"
    )


class Table:
    """A table's cells as trimmed text. Rows above the header, and blank rows, are skipped."""

    def __init__(self, data: bytes, path: Path, header: Header, encoding: str | None = None) -> None:
        self.path = path
        content, self.encoding_guessed = decode(data, path, encoding)
        if not content.strip():
            raise InputError(f"{path}: the file is empty")
        skipped_blank = len(content) - len(content.lstrip("\n"))
        *above, rest = content[skipped_blank:].split("\n", HEADER_SEARCH_LINES)
        start = _find_start([*above, rest.partition("\n")[0]], header, path)
        self._delimiter, self.header_line = start.delimiter, skipped_blank + start.line_index + 1
        self.columns = {name: index for index, name in enumerate(start.names) if name}
        for index, name in enumerate(start.names):
            if name and self.columns[name] != index and header.needed(name):
                raise InputError(f"{path}:{self.header_line}: the column '{name}' appears twice")
        self.lines: list[int] = []
        """Where each row stands in the file."""
        self._cells: dict[str, list[str]] = {name: [] for name in self.columns if header.needed(name)}
        self._read("\n".join([*above[start.line_index :], rest]), start)

    def _read(self, body: str, start: _Start) -> None:
        lines: Iterable[str] = (match[0] for match in re.finditer(r".*\n?", body))
        if self._delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line, width = self.header_line, max(self.columns.values()) + 1
        kept = [(self.columns[name], cells) for name, cells in self._cells.items()]
        try:
            if not start.is_data:
                next(reader)
            for raw in reader:
                if raw and "\n" in raw[-1] and body.count('"') % 2:
                    raise InputError(f"{self.path}:{line + 1}: a quote is never closed")
                line, cells = self.header_line + reader.line_num - 1, [cell.strip() for cell in raw]
                if not any(cells) or (cells[0].startswith("#") and (self._delimiter == " " or not any(cells[1:]))):
                    continue
                if any(cells[width:]):
                    hint = "; with decimal commas, separate cells by semicolons" if self._delimiter == "," else ""
                    raise InputError(f"{self.path}:{line}: more cells than the {width} of the header{hint}")
                self.lines.append(line)
                for index, column in kept:
                    column.append(cells[index] if index < len(cells) else "")
        except csv.Error as error:
            raise InputError(f"{self.path}:{line + 1}: {error}") from None
        if not self.lines:
            raise InputError(f"{self.path}: no rows below the header")

    def keep_rows(self, kept: Sequence[bool]) -> None:
        self.lines = list(itertools.compress(self.lines, kept))
        self._cells = {name: list(itertools.compress(cells, kept)) for name, cells in self._cells.items()}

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
        return self._cells[column]

    @cached_property
    def _decimal_mark(self) -> str | None:
        numeric = re.compile(r"[\d\s.,%'+\u2212-]+([eE][+-]?\d+)?")
        cells = {cell for name, column in self._cells.items() if name != "user" for cell in column}
        return decimal_mark_of(cell for cell in cells if numeric.fullmatch(cell))

    @cached_property
    def _plain(self) -> bool:
        """No cell has a comma, and a point is known to be a decimal point."""
        if any("," in "".join(column) for column in self._cells.values()):
            return False
        return self._delimiter in ", " or self._decimal_mark == "."

    def numbers(self, column: str, empty: float | None = None, *, missing: bool = False) -> NDArray[np.float64]:
        """A column of numbers. An empty cell is a fault, unless `empty` stands for it or `missing` makes it NaN."""
        cells = self.text(column)
        if not re.search(r"[^\d.eE+-]", "".join(cells)) and self._plain:
            with suppress(ValueError):  # traces have millions of cells
                return np.array(cells, dtype=float)
        known = {} if empty is None else {"": empty}
        comma_separated = self._delimiter in ", " or len(self.columns) == 1
        for row, cell in enumerate(cells):
            if cell not in known:
                try:
                    is_missing = missing and cell.lower() in MISSING
                    known[cell] = np.nan if is_missing else parse_number(cell, self._decimal_mark, comma_separated)
                except ValueError as error:
                    raise self.fault(row, column, str(error)) from None
        return np.array([known[cell] for cell in cells])

    def fault(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: column '{column}': {message}")

    def require(self, column: str, holds: NDArray[np.bool_], rule: str, advice: str = "") -> None:
        if not holds.all():
            row = int(holds.argmin())
            problem = f"{rule}, got {self.text(column)[row]!r:.60}"
            raise self.fault(row, column, f"{problem}. {advice}" if advice else problem)
