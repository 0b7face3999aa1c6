"""Turning figures into PNG and PDF. It is most of a small run's time, so workers share it."""

import io
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from experiments.output.pictures import Picture
from experiments.output.style import house_style
from experiments.pool import first_done, local_pool, usable_cores

FIGURES_PER_WORKER = 3  # fewer are drawn before a worker has started


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure


def to_picture(drawing: Drawing) -> Picture:
    figure, png, pdf = drawing.figure, io.BytesIO(), io.BytesIO()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if axis.get_scale() != "linear":  # 0.01 reads better than a power of ten, and draws faster
            axis.set_major_formatter(lambda value, _: f"{value:g}")
    with house_style():
        # Lay it out once. Left to itself, Matplotlib would do so for each format, and draw everything twice.
        ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06).execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(drawing.name, drawing.caption, png.getvalue(), pdf.getvalue())


def render(drawings: Iterable[Drawing], workers: int | None) -> list[Picture]:
    """`drawings` is consumed in the house style."""
    with house_style():
        drawn = list(drawings)
    workers = min(workers or usable_cores(), len(drawn) // FIGURES_PER_WORKER)
    if workers > 1:
        with suppress(BrokenExecutor), local_pool(workers - 1) as pool:
            theirs = {i: pool.submit(to_picture, d) for i, d in enumerate(drawn) if i % workers}
            ours = {i: to_picture(d) for i, d in enumerate(drawn) if i not in theirs}
            return [ours[i] if i in ours else first_done([theirs[i]]).pop().result() for i in range(len(drawn))]
    return [to_picture(drawing) for drawing in drawn]
