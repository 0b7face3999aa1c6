"""The one reader of tables: users, AMC modes, SINR traces and logs, and packet traces."""

import csv
import difflib
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from experiments.errors import InputError, InputWarning
from experiments.files.text import MEGABYTE, decimal_mark_of, decode, parse_number

MAX_TABLE_BYTES = 64 * MEGABYTE
HEADER_SEARCH_LINES = 100
DELIMITERS = ";\t|,"
MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "null", "none"})
"""How logs and spreadsheets write that there is no value, in lower case."""
TOTALS = frozenset({"total", "totals", "sum", "grand total"})


class Header(NamedTuple):
    """How a reader recognises the header row of its table, and which columns it needs."""

    wording: str
    """The columns that are looked for, for the message if there is no header."""
    fits: Callable[[list[str]], bool]
    """Whether a row with these column names is the header."""
    needed: Callable[[str], bool] = lambda name: True
    """Other columns are not kept, which saves memory on a long log."""
    stand_in: Callable[[list[str]], list[str] | None] = lambda cells: None
    """For a file without a header: the column names, if these cells can be its first row."""
    may_use_spaces: bool = False


def column_name(cell: str) -> str:
    """A header cell in its one spelling: `Min SINR (dB)` is `min_sinr_db`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


class _Start(NamedTuple):
    """The line at which a table starts: its header, or its first row if it has none."""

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


def _header_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a header. Between spaces, a unit in brackets belongs to the name before it: `Size [Bit]`."""
    return _split(re.sub(r"\s+(?=[\[(])", "", line.lstrip("%# ")) if delimiter == " " else line, delimiter)


def _find_start(lines: list[str], header: Header, path: Path) -> _Start:
    """Of several lines that could be the header, the widest."""
    for delimiters, is_data in ((DELIMITERS, False), (" ", False), (DELIMITERS + " ", True)):
        candidates = []
        for (index, line), delimiter in itertools.product(enumerate(lines), delimiters):
            if delimiter == " " and not header.may_use_spaces:
                continue
            cells = _header_cells(line, delimiter)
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
        self.place = f"{path}:{self.header_line}"
        self.notes: list[str] = []
        """What a reader did to the rows, in sentences."""
        self.warnings: list[str] = []
        """What a reader could not know, and what the user can do about it."""
        self._widths: list[int] = []
        self._unended_line = content.rpartition("\n")[2].strip()
        self.columns = {name: index for index, name in enumerate(start.names) if name}
        for index, name in enumerate(start.names):
            if name and self.columns[name] != index and header.needed(name):
                raise InputError(f"{self.place}: the column '{name}' appears twice")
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
        last_row: list[str] = []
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
                self._widths.append(len(cells))
                last_row = cells
                for index, column in kept:
                    column.append(cells[index] if index < len(cells) else "")
        except csv.Error as error:
            raise InputError(f"{self.path}:{line + 1}: {error}") from None
        if not self.lines:
            raise InputError(f"{self.path}: no rows below the header")
        for name, cell in zip(start.names, last_row, strict=False):
            is_label = name == "user" or cell == next(filter(None, last_row))
            if is_label and cell.lower().rstrip(":") in TOTALS:
                raise self.fault(-1, name, f"{cell!r} looks like a row of totals; delete or rename it")
        if self._delimiter == " " and max(self._widths) < width:
            advice = "If a name has a space in it, the columns are mixed up; write it with _ instead."
            self.warnings.append(f"{self.place}: the header has {width} names, but no row has as many cells. {advice}")

    def drop_cut_row(self, logged_columns: Collection[str] = ()) -> None:
        """Leave out a last row that a stopped logger did not finish. Call this before any other row is left out.

        The signs are missing cells and a missing line break. People leave either out too, so both are needed, unless
        a known program wrote the table: `logged_columns` then names the columns whose values must be whole.
        """
        *above, last = self._widths
        if not above:
            return
        is_unended, is_short = bool(self._unended_line), last < min(above)
        last_column = next((name for name in self._cells if self.columns[name] == last - 1), "")
        lengths = [len(cell) for cell in self._cells.get(last_column, [])[-9:]]
        ends_in_value = is_unended and bool(lengths) and lengths[-1] < min(lengths[:-1])
        is_cut = (is_short and (is_unended or bool(logged_columns))) or (
            ends_in_value and last_column in logged_columns
        )
        if is_cut or self._unended_line.count('"') % 2:
            self.notes.append(f"Line {self.lines[-1]} is cut off, and was left out.")
            self.keep_rows([True] * len(above))
        elif ends_in_value:
            self.notes.append(f"Line {self.lines[-1]} has no line break and may be cut off, but was kept.")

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
            if near:
                raise InputError(f"{self.place}: unknown column '{name}'. Did you mean '{near[0]}'?")
            warnings.warn(f"{self.place}: the column '{name}' is ignored", InputWarning, stacklevel=2)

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
