"""A table of text, its forms for the terminal, Markdown and LaTeX, and the colour of each allocator."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from experiments.output.escaping import for_latex, for_markdown, for_terminal

LATEX_PAGE_ROWS = 45


@dataclass(frozen=True)
class TextTable:
    title: str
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

    def text(self) -> str:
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
        rule = ["---" if i < self.labels else "---:" for i in range(len(self.header))]
        lines = [[for_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        for row, column in self.best:
            lines[1 + row][column] = f"**{lines[1 + row][column]}**"
        body = "\n".join(f"| {' | '.join(line)} |" for line in (lines[0], rule, *lines[1:]))
        return "\n\n".join(filter(None, [f"### {for_markdown(self.title)}", body, for_markdown(self.note)])) + "\n"

    def latex(self) -> str:
        """Floats to \\input. They need no package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(for_latex, cells)) + r" \\"

        lines = []
        for first in range(0, len(self.rows), LATEX_PAGE_ROWS):
            lines += [
                r"\begin{table}[!ht]\centering\footnotesize",
                rf"\caption{{{for_latex(self.title)}}}\smallskip",
                r"\makebox[\linewidth]{%",  # a wide table reaches into both margins alike
                rf"\begin{{tabular}}{{{'l' * self.labels}{'r' * (len(self.header) - self.labels)}}}\hline",
                line(self.header) + r" \hline",
                *map(line, self.rows[first : first + LATEX_PAGE_ROWS]),
                r"\hline\end{tabular}}",
                rf"\par\smallskip\parbox{{\linewidth}}{{{for_latex(self.note)}}}",
                r"\end{table}",
            ]
        return "\n".join(lines) + "\n"


def latex_document(tables: Iterable[TextTable]) -> str:
    # LaTeX can hold only so many floats back, so pin each where it stands.
    body = "".join(table.latex().replace(r"\begin{table}[!ht]", r"\begin{table}[H]") for table in tables)
    return f"\\documentclass{{article}}\n\\usepackage{{float}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def with_interval(mean: float, ci_high: float, decimals: int | None = None) -> str:
    """`8.320 ± 0.013`. By default, as many digits as the interval supports."""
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


# Okabe and Ito's. Markers and dashes differ too, so the figures survive greyscale.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]
