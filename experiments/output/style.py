"""The look and layout that all figures share, and their rendering to PNG and PDF."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.typing import ArrayLike

from allocators.backend import Floats
from experiments.output.escaping import for_figure
from experiments.output.layout import colour
from experiments.output.quantities import Values
from experiments.output.report import Picture

MARKERS = "os^vDP<>Xph"
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
LEGEND_ENTRIES = 30
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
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
    """A context in which figures get the common fonts, grid and axes."""
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def look(series: int) -> dict[str, Any]:
    """The colour, marker and dashes of the allocator with this number, as arguments of a plot."""
    return {
        "color": colour(series),
        "marker": MARKERS[series % len(MARKERS)],
        "linestyle": DASHES[series % len(DASHES)],
        "markersize": 4.5,
        "markerfacecolor": "none",
        "linewidth": 1.1,
    }


def legend_text(name: str) -> str:
    """A name as a legend's label: escaped and shortened. Matplotlib would hide one that starts with an underscore."""
    text = for_figure(name if len(name) <= 60 else name[:57] + "...")
    return " " + text if text.startswith("_") else text


def error_lengths(values: Values) -> Floats:
    """How far each interval reaches down and up, by (2, values). An unknown or endless one gets no bar."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs([values.mean - values.ci_low, values.ci_high - values.mean]), posinf=0)


def draw_series(ax: Axes, series: int, name: str, x: ArrayLike, values: Values, **style: Any) -> None:
    """One allocator's curve with its error bars, in the look of this series number."""
    bars = error_lengths(values)
    ax.errorbar(x, values.mean, bars, label=legend_text(name), capsize=2, elinewidth=0.8, **(look(series) | style))


def panels(count: int) -> tuple[Figure, Sequence[Axes]]:
    """A grid of axes, with room for their labels. Call `add_legend` once they are drawn."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size_inches = (5.4, 3.5) if count == 1 else (3.7 * columns, 3.1 * rows)
    figure = Figure(figsize=size_inches, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def add_legend(figure: Figure) -> None:
    """One legend for all panels, below them. The figure grows to hold it."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if not entries:
        return
    labels = list(entries)[:LEGEND_ENTRIES]
    title = f"first {len(labels)} of {len(entries)}" if len(entries) > len(labels) else None
    make = partial(figure.legend, [entries[label] for label in labels], labels, title=title, loc="outside lower center")
    one_column = make()
    columns = max(1, int(0.9 * figure.bbox.width / one_column.get_window_extent().width))
    one_column.remove()
    figure.set_figheight(figure.get_figheight() + make(ncols=columns).get_window_extent().height / figure.dpi)


class Drawing(NamedTuple):
    """A figure that is not rendered yet, with the stem of its file names and its caption."""

    name: str
    caption: str
    figure: Figure


Plan = Callable[[], Drawing]


def to_picture(plan: Plan) -> Picture:
    """Draw a planned figure in the common style, and render it as PNG and PDF."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with house_style():
        name, caption, figure = plan()
        for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            if axis.get_scale() != "linear":  # 0.01 reads better than a power of ten, and draws faster
                axis.set_major_formatter(lambda value, _: f"{value:g}")
        # Lay it out once. Left to itself, Matplotlib would do so for each format, and draw everything twice.
        ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06).execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue())
