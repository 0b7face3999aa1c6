"""The look that all figures share, and their files."""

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

# Okabe and Ito's colours. Markers and dashes differ too, so the figures survive greyscale.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
MARKERS = "os^vDP<>Xph"
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
LEGEND_ENTRIES = 30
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
}


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def look(series: int) -> dict[str, Any]:
    return {
        "color": COLOURS[series % len(COLOURS)],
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


def panels(count: int, columns: int = 3) -> tuple[Figure, Sequence[Axes]]:
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    width, height = (4.2, 3.1) if count == 1 else (3.1, 2.7)
    figure = Figure(figsize=(width * columns + 1.7, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def share_legend(figure: Figure) -> None:
    """One legend beside all panels, with the figure grown to hold it."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= {label: handle for handle, label in zip(handles, labels, strict=True) if label not in entries}
        if own := ax.get_legend():
            own.remove()
    labels = list(entries)[:LEGEND_ENTRIES]
    title = f"first {len(labels)} of {len(entries)}" if len(entries) > len(labels) else None
    handles = [entries[label] for label in labels]
    if labels:
        figure.legend(handles, labels, loc="outside right center", frameon=False, handlelength=3, title=title)
    width, height = figure.get_size_inches()
    longest = max(map(len, labels), default=0)
    figure.set_size_inches(width + 0.065 * max(longest - 16, 0), max(height, 0.19 * len(labels) + 0.5))
