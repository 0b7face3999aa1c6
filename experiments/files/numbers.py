"""Numbers as spreadsheets write them, with either decimal mark."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019\xa0\u2009\u202f](?=\d{3}(\D|$))")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_OTHER = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    cell = cell.translate(_FULL_WIDTH)
    return _SPACED_GROUP.sub("", cell.replace("\u2212", "-").replace("\u221e", "inf"))


def _decimal_mark(number: str) -> str | None:
    """The decimal mark, if this number alone shows it."""
    last = max(number.rfind("."), number.rfind(","))
    if last < 0 or _ONE_GROUP.fullmatch(number):
        return None
    return number[last] if number.count(number[last]) == 1 else _OTHER[number[last]]


def decimal_mark_of(cells: Iterable[str]) -> str | None:
    """The decimal mark on which all the unambiguous cells agree."""
    marks = {_decimal_mark(_tidy(cell)) for cell in cells if "." in cell or "," in cell} - {None}
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, file_mark: str | None, comma_separated: bool) -> float:
    """`file_mark` settles what 1,234 means. Raises ValueError with the reason."""
    number = _tidy(cell)
    percent = number.endswith("%")
    number = number.removesuffix("%").rstrip()
    mark = _decimal_mark(number) or file_mark or "."
    if _ONE_GROUP.fullmatch(number) and not file_mark and not (comma_separated and "." in number):
        whole = re.sub("[.,]", "", number)
        raise ValueError(f"{cell!r} is ambiguous: write {whole} or {number}0")
    whole, _, fraction = number.partition(mark)
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{_OTHER[mark]}]\d{{3}})+", whole):
        whole = whole.replace(_OTHER[mark], "")
    plain = f"{whole}.{fraction}" if mark in number else whole
    if not _PLAIN.fullmatch(plain):
        raise ValueError(f"{cell!r:.60} is not a number" if cell else "the cell is empty")
    return float(plain) / 100 if percent else float(plain)
