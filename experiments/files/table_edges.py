"""Where a table's data begins and ends: its header, the titles above it, and the footer below its last row."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from experiments.errors import InputError

DELIMITERS = ";\t|,"
MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "null", "none"})
"""How logs and spreadsheets write that there is no value, in lower case."""
DIRECTION_WORDS = frozenset({"dl", "downlink", "pdsch", "ul", "uplink", "pusch", "pucch"})
_NUMBER_OR_TIME = re.compile(r"[+\u2212-]?([.,]?\d[\d\s.,:/_'+\u2212eETZ-]*|inf)", re.IGNORECASE)
_STATISTIC = re.compile(
    r"count|min|max|av[eg]|mean|median|st\w*\.? ?dev|std|var|sum|total|[\d.]+ ?(%|th)\W*(perc|tile)", re.IGNORECASE
)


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
    is_time: Callable[[str], bool] = lambda name: False
    """Whether a column holds times. Only a table with times can have a footer: elsewhere it could be a typing error."""
    may_be_unknown: bool = False
    """Whether any row of names above numbers may be the header. The reader then asks for the keys that it needs."""


class TableStart(NamedTuple):
    """The line at which a table starts: its header, or its first row if it has none."""

    line_index: int
    delimiter: str
    names: list[str]
    is_data: bool


def column_name(cell: str) -> str:
    """A header cell in its one spelling: `Min SINR (dB)` is `min_sinr_db`."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a clock time."""
    return bool(_NUMBER_OR_TIME.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)))


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line."""
    try:
        spaced = line.replace("\t", " ").strip() if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _header_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a header. Between spaces, a unit in brackets belongs to the name before it: `Size [Bit]`."""
    return split_line(re.sub(r"\s+(?=[\[(])", "", line.lstrip("%# ")) if delimiter == " " else line, delimiter)


def resembles_data(cells: Sequence[str], data_row: Sequence[str]) -> bool:
    """Whether a line has numbers in all the places where a row of the table has them, or holds several numbers only."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    if len(filled) > 1 and all(map(is_numeric, filled)):
        return True
    numeric_places = [place for place, cell in enumerate(data_row) if is_numeric(cell)]
    own = [cells[place] for place in numeric_places if place < len(cells) and cells[place].lower() not in MISSING]
    return 2 * len(own) > len(numeric_places) and all(map(is_numeric, own))


def _named_header(lines: list[str], fits: Callable[[list[str]], bool], delimiters: str) -> TableStart | None:
    """Of the lines that could be the header, the one with the most names. A title may mention a column too."""
    candidates = []
    for (index, line), delimiter in itertools.product(enumerate(lines), delimiters):
        names = list(map(column_name, _header_cells(line, delimiter)))
        if names and fits(names):
            candidates.append(TableStart(index, delimiter, names, is_data=False))
    return max(candidates, key=lambda start: sum(map(bool, start.names)), default=None)


def _unknown_header(lines: list[str], delimiters: str) -> TableStart | None:
    """The first line of words that stands right above a row of as many cells, with numbers among them."""
    for (index, (line, below)), delimiter in itertools.product(enumerate(itertools.pairwise(lines)), delimiters):
        cells, row = _header_cells(line, delimiter), list(filter(None, split_line(below, delimiter)))
        is_words = not any(map(is_numeric, cells)) and not line.startswith("#")
        if is_words and 1 < len(row) == sum(map(bool, cells)) and sum(map(is_numeric, row)) > 1:
            return TableStart(index, delimiter, list(map(column_name, cells)), is_data=False)
    return None


def _is_odd_row(cells: Sequence[str], data_row: Sequence[str]) -> bool:
    """Whether a line above a table without a header is a row with a damaged or unknown cell, rather than a title."""
    if not cells or re.match(r"#(?![A-Z/0]+[!?]?$)", cells[0]):  # a comment, and no error of a spreadsheet
        return False
    numbers = sum(is_numeric(cell) and is_numeric(below) for cell, below in zip(cells, data_row, strict=False))
    is_as_wide = sum(map(bool, cells)) <= sum(map(bool, data_row)) <= len(cells)
    return resembles_data(cells, data_row) or (is_as_wide and 2 * numbers >= sum(map(is_numeric, data_row)))


def _first_row(lines: list[str], header: Header, delimiters: str) -> TableStart | None:
    """The first row of a table without a header."""
    for (index, line), delimiter in itertools.product(enumerate(lines), delimiters):
        cells = split_line(line, delimiter)
        if cells and not line.startswith("#") and (names := header.stand_in(cells)):
            while index and _is_odd_row(split_line(lines[index - 1], delimiter), cells):
                index -= 1
            return TableStart(index, delimiter, names, is_data=True)
    return None


def _with_direction_column(start: TableStart, lines: list[str]) -> TableStart:
    """Call a column of DL and UL `direction` if the header gives it no name, as that of older ns3-mmwave does."""
    below = (split_line(line, start.delimiter) for line in lines[start.line_index + 1 :])
    row, names = next(filter(any, below), []), list(start.names)
    for place, cell in enumerate(row):
        if cell.lower() not in DIRECTION_WORDS or "direction" in names:
            continue
        if place == 0 and names[0] and len(row) > len(names):  # the header's leading blank was trimmed away
            names.insert(0, "direction")
        elif place < len(names) and not names[place]:
            names[place] = "direction"
    return start._replace(names=names)


def find_start(lines: list[str], header: Header, path: Path) -> TableStart:
    """Where the table starts, among the first lines of a file."""
    space = " " if header.may_use_spaces else ""
    if start := _named_header(lines, header.fits, DELIMITERS) or _named_header(lines, header.fits, space):
        return _with_direction_column(start, lines) if any(map(header.is_time, start.names)) else start
    first_row = _first_row(lines, header, DELIMITERS + space)
    is_known_layout = first_row is not None and any(name[:1].isalpha() for name in first_row.names)
    unknown = _unknown_header(lines, DELIMITERS + space) if header.may_be_unknown and not is_known_layout else None
    if start := unknown or first_row:
        return start
    first = next(line for line in lines if line.strip())
    raise InputError(
        f"{path}: no header row with {header.wording}, "
        f"separated by commas, semicolons or tabs; the file starts {first!r:.80}"
    )


def footer_test(first_row: Sequence[str], time_places: Sequence[int]) -> Callable[[Sequence[str]], bool]:
    """The test of whether a row may belong to the footer of the table that has this first row.

    Such a row has a statistic's name for a time, or begins with a word and either has no time or has the word where
    the table has numbers.
    """
    is_number_at = list(map(is_numeric, first_row))
    first_place = next(place for place, cell in enumerate(first_row) if cell)
    # Nearly every row of data is known at once by a digit at each end of these cells. Logs have millions of rows.
    time_place = time_places[0]
    number_place = first_place if is_number_at[first_place] else time_place
    least_width = max(time_place, number_place) + 1

    def may_be_footer(cells: Sequence[str]) -> bool:
        time, number = (cells[time_place], cells[number_place]) if len(cells) >= least_width else ("", "")
        if (time[:1] + time[-1:]).isdigit() and (number[:1] + number[-1:]).isdigit():
            return False
        times = [cells[place] for place in time_places if place < len(cells)]
        if any(map(_STATISTIC.match, times)):
            return True
        place, label = next((place, cell) for place, cell in enumerate(cells) if cell)
        if is_numeric(label) or label.lower() in MISSING:
            return False
        if place >= len(first_row) or is_number_at[place]:
            return True
        return not any(map(is_numeric, times)) and not label.lower().startswith(tuple(DIRECTION_WORDS))

    return may_be_footer


def is_surely_footer(cells: Sequence[str]) -> bool:
    """Whether such a row names a statistic or has no number. Any other could be a row of data with a typing error."""
    return any(map(_STATISTIC.search, cells)) or not any(map(is_numeric, cells))
