"""Escaping, so that users' text stays text in every format. HTML is escaped by the template engine."""

import re
from typing import TYPE_CHECKING, Any, cast

from experiments.naming import show

if TYPE_CHECKING:  # every command imports this file, and few need pandas
    import pandas as pd

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after a row's \\, [ and * would be read as its options
    "*": "{*}",
    "±": r"$\pm$",
    "†": r"\dag{}",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
}


_LATEX_LETTERS = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿŁłŒœČčŠšŽž")


def for_terminal(text: str) -> str:
    """The text on one line, without control characters."""
    return "".join(char if char.isprintable() else " " if char.isspace() else "?" for char in text)


def for_latex(text: str) -> str:
    """The text with everything escaped that LaTeX would interpret, or that pdfLaTeX cannot set."""

    def escape(char: str) -> str:
        if char in _LATEX or char.isascii():
            return _LATEX.get(char, char)
        # pdfLaTeX stops at a character that it has no font for; the code point compiles anywhere.
        return char if char in _LATEX_LETTERS else rf"\textlangle{{}}U+{ord(char):04X}\textrangle{{}}"

    escaped = "".join(map(escape, for_terminal(text))).replace("--", "-{}-")
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", escaped)  # a minus sign, not a hyphen


def for_markdown(text: str) -> str:
    """The text with everything escaped that Markdown or HTML would interpret."""
    text = for_terminal(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)


def for_figure(text: str) -> str:
    """The text with its dollar signs escaped, which Matplotlib would take for mathematics."""
    return for_terminal(text).replace("$", r"\$")


def for_spreadsheet(value: object) -> object:
    """The value, with a leading apostrophe if a spreadsheet would run it as a formula."""
    dangerous = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{value}" if dangerous else value


def _csv_field(value: object) -> str:
    text = str(for_spreadsheet(value))
    return '"' + text.replace('"', '""') + '"' if re.search('[",\r\n]', text) else text


def _csv_column(column: "pd.Series[Any]") -> list[str]:
    """Each cell's text. Most columns repeat a few values, so each distinct one is converted once."""
    codes, values = column.factorize()
    if column.name == "block_size":
        texts = [show(float(size)) for size in values]
    elif column.dtype.kind == "f":
        texts = [repr(value + 0.0) for value in cast("list[float]", values.tolist())]  # -0.0 and 0.0 are one value
    else:
        texts = list(map(str if column.dtype.kind in "biu" else _csv_field, values.tolist()))
    texts.append("")  # a missing value has the code -1
    return [texts[code] for code in codes.tolist()]


def to_csv(table: "pd.DataFrame", *, header: bool = True) -> str:
    """A table as CSV text that is safe to open in a spreadsheet. It is several times as fast as pandas' writer."""
    rows = zip(*(_csv_column(column) for _, column in table.items()), strict=True)
    lines = [",".join(map(_csv_field, table.columns))] if header else []
    return "\n".join([*lines, *map(",".join, rows), ""])
