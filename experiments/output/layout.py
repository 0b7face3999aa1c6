"""A table of text, its forms for the terminal, Markdown and LaTeX, and the colour of each allocator."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from experiments.output.escaping import for_latex, for_markdown, for_terminal

# Okabe and Ito's. Markers and dashes differ too, so the figures survive greyscale.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
SCHEDULER = "Scheduler"
"""The heading of the column that names the allocators, which the report marks with their colours."""
LATEX_PAGE_LINES = 50
# In characters at \footnotesize: a column of a two-column paper, and the text width of a one-column one.
LATEX_COLUMN_WIDTH, LATEX_TEXT_WIDTH = 58, 90
LATEX_HEADING_WIDTH, LATEX_LEAST_WRAPPED = 14, 22
LATEX_FLOATS_AT_ONCE = 12  # older LaTeX can hold back only 18
# LaTeX's \@nodocument is \relax once a document has begun, which is how the file knows that it is being included.
_LATEX_START = r"""% Compile this file as it is, or \input it into a paper that has \usepackage{booktabs}.
\expandafter\ifx\csname @nodocument\endcsname\relax\else
\def\TablesStandAlone{}
\documentclass{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{booktabs}
\begin{document}
\fi
"""
_LATEX_END = r"""\ifdefined\TablesStandAlone\else\expandafter\endinput\fi
\end{document}
"""


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are finished text. Each format escapes them for itself."""

    title: str
    """The caption, which says what the table shows."""
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """The first columns name the row; the others hold numbers."""
    note: str = ""
    best: frozenset[tuple[int, int]] = frozenset()
    """The (row, column) of the cells to set in bold."""
    colours: Sequence[str] = ()
    """Of each row's allocator."""
    metric: str = ""
    """The one metric that it shows, if it shows one."""
    method: str = ""
    """How the numbers were obtained. Markdown and LaTeX add it to the note, so that a table can stand alone."""

    @property
    def _full_note(self) -> str:
        return f"{self.method} {self.note}".strip()

    def text(self) -> str:
        """The table for a terminal, in aligned columns."""
        lines = [[for_terminal(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = [
            "  ".join(
                c.ljust(w) if i < self.labels else c.rjust(w) for i, (c, w) in enumerate(zip(line, widths, strict=True))
            )
            for line in lines
        ]
        return "\n".join([for_terminal(self.title), *map(str.rstrip, body), *textwrap.wrap(self.note, 100)]) + "\n"

    def markdown(self) -> str:
        """The table in Markdown, under a heading."""
        rule = ["---" if i < self.labels else "---:" for i in range(len(self.header))]
        lines = [[for_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        for row, column in self.best:
            lines[1 + row][column] = f"**{lines[1 + row][column]}**"
        body = "\n".join(f"| {' | '.join(line)} |" for line in (lines[0], rule, *lines[1:]))
        return (
            "\n\n".join(filter(None, [f"### {for_markdown(self.title)}", body, for_markdown(self._full_note)])) + "\n"
        )

    def _latex_widths(self) -> tuple[list[int], list[bool]]:
        """Each column's width in characters, and whether its cells wrap so that the table fits the page."""
        natural = [
            max(map(len, [*cells, *textwrap.wrap(heading, LATEX_HEADING_WIDTH, break_long_words=False), ""]))
            for heading, *cells in zip(self.header, *self.rows, strict=True)
        ]
        widths = list(natural)
        while sum(widths) + 2 * len(widths) > LATEX_TEXT_WIDTH and max(widths) > LATEX_LEAST_WRAPPED:
            widths[widths.index(max(widths))] -= 1
        return widths, [width < full for width, full in zip(widths, natural, strict=True)]

    def _latex_rows(self, widths: Sequence[int], wraps: Sequence[bool]) -> list[list[str]]:
        """The rows, divided into pages."""
        pages, lines_used = [list[str]()], 0
        for number, row in enumerate(self.rows):
            cells = []
            for column, cell in enumerate(map(for_latex, row)):
                cell = rf"\textbf{{\boldmath {cell}}}" if (number, column) in self.best else cell
                cells.append(rf"\raggedright {cell}" if wraps[column] else cell)
            lines = max(math.ceil(len(cell) / max(width, 1)) for cell, width in zip(row, widths, strict=True))
            if pages[-1] and lines_used + lines > LATEX_PAGE_LINES:
                pages, lines_used = [*pages, []], 0
            pages[-1].append(" & ".join(cells) + (r" \tabularnewline" if wraps[-1] else r" \\"))
            lines_used += lines
        return pages

    @property
    def latex_label(self) -> str:
        """The table's label, made of the caption's words, such as `tab:simulation-parameters`."""
        return "tab:" + "-".join(re.findall("[a-z0-9]+", self.title.lower()))

    def latex(self, label_suffix: str = "") -> str:
        """The table as a float to paste or \\input, or as several if it is long. It needs only the package booktabs.

        A table that is too wide for a column is a `table*`, which spans both columns of a two-column paper.
        """
        widths, wraps = self._latex_widths()
        total = sum(widths) + 2 * len(widths)
        environment, places = ("table", "!htbp") if total <= LATEX_COLUMN_WIDTH else ("table*", "!tp")
        columns = "".join(
            f"p{{{0.97 * width / total:.2f}\\linewidth}}" if wraps[column] else "l" if column < self.labels else "r"
            for column, width in enumerate(widths)
        )
        headings = []
        for column, (heading, width) in enumerate(zip(self.header, widths, strict=True)):
            parts = [for_latex(part) for part in textwrap.wrap(heading, max(width, 1), break_long_words=False)]
            stacked = r"\\".join(parts)
            side = "l" if column < self.labels else "r"
            headings.append(
                rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}" if parts[1:] else stacked
            )
        lines = []
        for page, rows in enumerate(self._latex_rows(widths, wraps)):
            lines += [
                rf"\begin{{{environment}}}[{places}]\centering\footnotesize % needs \usepackage{{booktabs}}",
                rf"\caption{{{for_latex(self.title)}{' (continued)' if page else ''}}}\smallskip",
                *([] if page else [rf"\label{{{self.latex_label}{label_suffix}}}"]),
                r"\makebox[\linewidth]{%",  # a table that is still too wide reaches into both margins alike
                rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
                r"\toprule",
                " & ".join(headings) + r" \\",
                r"\midrule",
                *rows,
                r"\bottomrule",
                r"\end{tabular}}",
                *([rf"\par\smallskip\parbox{{\linewidth}}{{{for_latex(self._full_note)}}}"] if self._full_note else []),
                rf"\end{{{environment}}}",
            ]
        return "\n".join(lines) + "\n"


def latex_document(tables: Sequence[TextTable]) -> str:
    """A document that compiles as it is, that a paper can \\input, and from which each table can be copied."""
    parts, uses = [], Counter[str]()
    for number, table in enumerate(tables):
        if number and number % LATEX_FLOATS_AT_ONCE == 0:
            parts.append("\\clearpage\n")
        uses[table.latex_label] += 1  # the parts of a long sweep have the same caption
        parts.append(table.latex(f":{uses[table.latex_label]}" if uses[table.latex_label] > 1 else ""))
    return "\n".join([_LATEX_START, *parts, _LATEX_END])


def with_interval(mean: float, ci_high: float, decimals: int | None = None) -> str:
    """A mean with the half-width of its interval, such as `8.320 ± 0.013`.

    Without `decimals`, it has as many digits as the interval supports.
    """
    if not math.isfinite(mean):
        return "n/a" if math.isnan(mean) else str(mean)
    half_width = ci_high - mean
    if decimals is None:
        if not 1e-7 * abs(mean) + 1e-14 < half_width < math.inf:
            return f"{0 if abs(mean) < 1e-13 else mean:.6g}" + (" (all runs)" if math.isfinite(half_width) else "")
        decimals = max(0, 1 - math.floor(math.log10(half_width)))
        if decimals > 7 or max(abs(mean), half_width) > 1e9:
            return (f"{mean:.7f}" if 1e-3 < abs(mean) < 1e9 else f"{mean:.3e}") + f" ± {half_width:.1e}"
    return f"{mean:.{decimals}f}" + (f" ± {half_width:.{decimals}f}" if math.isfinite(half_width) else "")


def colour(series: int) -> str:
    """The colour of the allocator with this number."""
    return COLOURS[series % len(COLOURS)]
