"""The look and the layout that all figures share."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from experiments.output.escaping import for_figure
from experiments.output.palette import colour

MARKERS = "os^vDP<>Xph"
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
LEGEND_ENTRIES = 30
LETTER_INCHES = 0.068  # a generous mean width at the size of labels
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.usetex": False,
    "axes.titley": 1.0,  # a fixed place saves measuring the axes in every drawing
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def look(series: int) -> dict[str, Any]:
    return {
        "color": colour(series),
        "marker": MARKERS[series % len(MARKERS)],
        "linestyle": DASHES[series % len(DASHES)],
        "markersize": 4.5,
        "markerfacecolor": "none",
        "linewidth": 1.1,
    }


def legend_text(name: str) -> str:
    """Matplotlib hides a label that starts with an underscore."""
    text = for_figure(name if len(name) <= 60 else name[:57] + "...")
    return " " + text if text.startswith("_") else text


def error_lengths(mean: ArrayLike, ci_high: ArrayLike) -> Any:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(np.subtract(ci_high, mean)), posinf=0)


def draw_series(
    ax: Axes, series: int, name: str, x: ArrayLike, mean: ArrayLike, ci_high: ArrayLike, **style: Any
) -> None:
    bars = error_lengths(mean, ci_high)
    ax.errorbar(x, mean, bars, label=legend_text(name), capsize=2, elinewidth=0.8, **(look(series) | style))


def panels(count: int) -> tuple[Figure, Sequence[Axes]]:
    """Call `arrange` once they are drawn."""
    figure = Figure()
    return figure, [figure.add_axes((0.1, 0.1, 0.8, 0.8)) for _ in range(count)]


def _take_legend(axes: Sequence[Axes]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= {label: handle for handle, label in zip(handles, labels, strict=True) if label not in entries}
    return entries


def arrange(figure: Figure, axes: Sequence[Axes], width: float = 0, height: float = 0, right: float = 0.2) -> None:
    """Set the panels in a grid, with one legend below them. Sizes are in inches, of one panel and its right margin.

    Margins are worked out from the length of the labels. Matplotlib's own layout measures every one
    of them, several times, which takes longer than the drawing.
    """
    columns = 2 if len(axes) == 4 else min(len(axes), 3)
    rows = -(-len(axes) // columns)
    width, height = width or (4.3 if len(axes) == 1 else 2.7), height or (2.7 if len(axes) == 1 else 2.3)
    named_ticks = [
        label
        for ax in axes
        if not ax.get_ylabel()
        for label in ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    ]
    for ax in axes:
        ax.set_ylabel(textwrap.fill(ax.get_ylabel(), int(14 * height)))
    extra_label_lines = max(ax.get_ylabel().count("\n") for ax in axes)
    left = max(0.85 + 0.16 * extra_label_lines, 0.25 + LETTER_INCHES * max(map(len, named_ticks), default=0))
    top = 0.15 + 0.17 * max(ax.get_title().count("\n") + 1 for ax in axes)
    step_x, step_y = left + width + right, top + height + 0.55

    entries = _take_legend(axes)
    labels = list(entries)[:LEGEND_ENTRIES]
    title = f"first {len(labels)} of {len(entries)}" if len(entries) > len(labels) else None
    entry_width = 0.65 + 0.062 * max(map(len, labels), default=0)
    all_width = max(columns * step_x, entry_width)
    legend_columns = max(1, min(len(labels), int(all_width / entry_width)))
    legend_height = 0.18 * (-(-len(labels) // legend_columns) + bool(title)) + 0.12 * bool(labels)
    all_height = rows * step_y + legend_height
    figure.set_size_inches(all_width, all_height)
    for index, ax in enumerate(axes):
        row, column = divmod(index, columns)
        x, y = column * step_x + left, all_height - row * step_y - top - height
        ax.set_position((x / all_width, y / all_height, width / all_width, height / all_height))
        ax.xaxis.set_label_coords(0.5, -0.29 / height)
        ax.yaxis.set_label_coords(-0.6 / width, 0.5)
    if labels:
        handles = [entries[label] for label in labels]
        figure.legend(
            handles, labels, loc="lower center", ncols=legend_columns, frameon=False, handlelength=3, title=title
        )
