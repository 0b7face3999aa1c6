"""The one reader of tables: users, AMC modes, SINR traces and logs, and packet traces."""

import csv
import difflib
import itertools
import re
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from experiments.errors import InputError, InputWarning
from experiments.files.table_edges import (
    MISSING,
    Header,
    find_start,
    footer_test,
    is_surely_footer,
    resembles_data,
    split_line,
)
from experiments.files.text import MEGABYTE, decimal_mark_of, decode, parse_number

MAX_TABLE_BYTES = 64 * MEGABYTE
HEADER_SEARCH_LINES = 100
TOTALS = frozenset({"total", "totals", "sum", "grand total"})


_Row = tuple[int, list[str]]
"""A row's line in the file, and its trimmed cells."""


def _line_range(lines: Sequence[int]) -> str:
    return f"line {lines[0]}" if len(lines) == 1 else f"{len(lines):,} lines from {lines[0]} to {lines[-1]}"


class Table:
    """A table's cells as trimmed text. Titles, comments and a footer are skipped, and counted in `notes`."""

    def __init__(self, data: bytes, path: Path, header: Header, encoding: str | None = None) -> None:
        self.path = path
        content, self.encoding_guessed = decode(data, path, encoding)
        if not content.strip():
            raise InputError(f"{path}: the file is empty")
        skipped_blank = len(content) - len(content.lstrip("\n"))
        *first_lines, rest = content[skipped_blank:].split("\n", HEADER_SEARCH_LINES)
        start = self._start = find_start([*first_lines, rest.partition("\n")[0]], header, path)
        self._delimiter, self.header_line = start.delimiter, skipped_blank + start.line_index + 1
        self._body = "\n".join([*first_lines[start.line_index :], rest])
        self.place = f"{path}:{self.header_line}"
        self.notes: list[str] = []
        """What a reader did to the rows, in sentences."""
        self.warnings: list[str] = []
        """What a reader could not know, and what the user can do about it."""
        self.columns = {name: index for index, name in enumerate(start.names) if name}
        for index, name in enumerate(start.names):
            if name and self.columns[name] != index and header.needed(name):
                raise InputError(f"{self.place}: the column '{name}' appears twice")
        self.lines: list[int] = []
        """Where each row stands in the file."""
        self._cells: dict[str, list[str]] = {name: [] for name in self.columns if header.needed(name)}
        self._width = max(self.columns.values()) + 1
        self._row_widths: list[int] = []
        self._comment_lines: set[int] = set()
        self._realigned_lines: set[int] = set()
        self._unended_line = content.rpartition("\n")[2].strip()
        first_row = self._read([index for name, index in self.columns.items() if header.is_time(name)])
        self._count_titles(dict(enumerate(first_lines[: start.line_index], start=skipped_blank + 1)), first_row)

    def _rows(self) -> Iterator[_Row]:
        """Every row below the header that is neither blank nor a comment."""
        lines: Iterable[str] = (match[0] for match in re.finditer(r".*\n?", self._body))
        if self._delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line = self.header_line
        try:
            if not self._start.is_data:
                next(reader)
            for raw in reader:
                if raw and "\n" in raw[-1] and self._body.count('"') % 2:
                    raise InputError(f"{self.path}:{line + 1}: a quote is never closed")
                line, cells = self.header_line + reader.line_num - 1, [cell.strip() for cell in raw]
                if not any(cells):
                    continue
                if cells[0].startswith("#") and (self._delimiter == " " or not any(cells[1:])):
                    self._comment_lines.add(line)
                elif self._delimiter == "\t" and any(cells[self._width :]):
                    yield line, self._without_stray_blanks(line, cells)
                else:
                    yield line, cells
        except csv.Error as error:
            raise InputError(f"{self.path}:{line + 1}: {error}") from None

    def _without_stray_blanks(self, line: int, cells: list[str]) -> list[str]:
        """A row that is too long because a logger wrote a tab twice. Its filled cells must match the names exactly."""
        filled = [cell for cell in cells if cell]
        if len(filled) != len(self.columns):
            return cells
        self._realigned_lines.add(line)
        by_place = dict(zip(sorted(self.columns.values()), filled, strict=True))
        return [by_place.get(place, "") for place in range(self._width)]

    def _read(self, time_places: list[int]) -> list[str]:
        """Keep the needed cells of all rows but the footer. Returns the first row."""
        first_row: list[str] = []
        last_row: list[str] = []
        footer: deque[_Row] = deque()
        may_be_footer: Callable[[list[str]], bool] | None = None
        for line, cells in self._rows():
            if may_be_footer and may_be_footer(cells):
                footer.append((line, cells))
                continue
            while footer:  # data follows, so these rows are no footer, and their cells are judged like any other
                self._keep(*footer.popleft())
            self._keep(line, cells)
            if not first_row:
                first_row = cells
                may_be_footer = footer_test(first_row, time_places) if time_places else None
            last_row = cells
        if not self.lines:
            raise InputError(f"{self.path}: no rows below the header")
        for name, cell in zip(self._start.names, last_row, strict=False):
            is_label = name == "user" or cell == next(filter(None, last_row))
            if is_label and cell.lower().rstrip(":") in TOTALS:
                raise self.fault(-1, name, f"{cell!r} looks like a row of totals; delete or rename it")
        self._count_footer(footer)
        if self._comment_lines:
            self.notes.append(f"Comments were skipped: {_line_range(sorted(self._comment_lines))}.")
        if self._realigned_lines:
            self.notes.append(f"Rows with a stray empty cell were read without it: {len(self._realigned_lines):,}.")
        if self._delimiter == " " and max(self._row_widths) < self._width:
            self.warnings.append(
                f"{self.place}: the header has {self._width} names, but no row has as many cells. "
                "If a name has a space in it, the columns are mixed up; write it with _ instead."
            )
        return first_row

    def _keep(self, line: int, cells: list[str]) -> None:
        width = len(cells)
        if width > self._width and any(cells[self._width :]):
            hint = "; with decimal commas, separate cells by semicolons" if self._delimiter == "," else ""
            where = "first row" if self._start.is_data else "header"
            raise InputError(f"{self.path}:{line}: more cells than the {self._width} of the {where}{hint}")
        self.lines.append(line)
        self._row_widths.append(width)
        for name, column in self._cells.items():
            index = self.columns[name]
            column.append(cells[index] if index < width else "")

    def _count_titles(self, above: dict[int, str], first_row: list[str]) -> None:
        titles = {line: cells for line, text in above.items() if any(cells := split_line(text, self._delimiter))}
        if titles:
            self.notes.insert(0, f"Titles above the table were skipped: {_line_range(list(titles))}.")
        if like_data := [line for line, cells in titles.items() if resembles_data(cells, first_row)]:
            self.warnings.append(
                f"{self.path}: the table starts at line {self.header_line}, so what looks like data above it was "
                f"skipped: {_line_range(like_data)}. If it is data, put the header above it."
            )

    def _count_footer(self, footer: Sequence[_Row]) -> None:
        if not footer:
            return
        self._unended_line = ""  # the last row of data has its line break
        label_of = {line: next(filter(None, cells)) for line, cells in footer}
        self.notes.append(f"A footer was skipped: {_line_range(list(label_of))}, from {label_of[footer[0][0]]!r:.40}.")
        if doubtful := next((line for line, cells in footer if not is_surely_footer(cells)), None):
            self.warnings.append(
                f"{self.path}:{doubtful}: this row begins with {label_of[doubtful]!r:.40}, and was skipped as part of "
                "a footer. If it is data, mend that cell."
            )

    def whole_rows(self, rows: Iterable[int]) -> dict[str, list[str]]:
        """Every column's cells in these rows, by its name. The file is parsed again, as most columns were not kept."""
        lines = [self.lines[row] for row in rows]
        wanted = set(lines)
        cells_of = {line: cells + [""] * self._width for line, cells in self._rows() if line in wanted}
        names = [name or f"column {place + 1}" for place, name in enumerate(self._start.names[: self._width])]
        return {name: [cells_of[line][place] for line in lines] for place, name in enumerate(names)}

    def drop_cut_row(self, logged_columns: Collection[str] = ()) -> None:
        """Leave out a last row that a stopped logger did not finish. Call this before any other row is left out.

        The signs are missing cells and a missing line break. People leave either out too, so both are needed, unless
        a known program wrote the table: `logged_columns` then names the columns whose values must be whole.
        """
        *above, last = self._row_widths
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

    def refusal(self, reason: str) -> InputError:
        """An error about the table as a whole. It says which rows were left out before, as that may be the cause."""
        return InputError(" ".join([f"{self.place}: {reason}.", *self.notes]))

    def fault(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: column '{column}': {message}")

    def require(self, column: str, holds: NDArray[np.bool_], rule: str, advice: str = "") -> None:
        if not holds.all():
            row = int(holds.argmin())
            problem = f"{rule}, got {self.text(column)[row]!r:.60}"
            raise self.fault(row, column, f"{problem}. {advice}" if advice else problem)
