"""Decoding a file: its bytes as text in any encoding, and its cells as numbers with either decimal mark."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from experiments.errors import InputError

MEGABYTE = 2**20
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019\xa0\u2009\u202f](?=\d{3}(\D|$))")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_OTHER = {".": ",", ",": "."}


class Text(NamedTuple):
    """The decoded content of a file."""

    content: str
    guessed: bool
    """The file is in some legacy code page, and was read as Windows-1252."""


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The content of a file, which is refused if it is larger than the limit."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes // MEGABYTE} MB")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def decode(data: bytes, path: Path, encoding: str | None = None) -> Text:
    """The text, with plain line feeds."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: a workbook or an archive, not text; save it as CSV")
    if data.startswith((b"\x93NUMPY", b"MATLAB ", b"\x89HDF")) and b"\0" in data[:256]:
        raise InputError(f"{path}: holds arrays, not text; a channel's array must be an .npy, .npz or .mat by name too")
    known, guessed = _marked_encoding(data) or encoding, False
    try:
        content = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{path}: not valid {known}: {error}") from None
        content, guessed = data.decode("cp1252", errors="replace"), True
    content = content.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    content = content.rstrip("\x1a\0")  # old end-of-file marks
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(f"{path}:{line}: not a text file (it holds a NUL byte)")
    return Text(unicodedata.normalize("NFC", content), guessed)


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
    """The number in a cell, or ValueError. `file_mark` is the file's decimal mark, which settles what 1,234 means."""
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
