"""Turning figures into PNG and PDF."""

import io
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from experiments.output.pictures import Picture
from experiments.output.style import house_style


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure


Plan = Callable[[], Drawing]


def to_picture(plan: Plan) -> Picture:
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
