"""The figures of a result folder: each plot, with a panel for each point that it does not go along."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from experiments.campaign.results import Results
from experiments.output import plots
from experiments.output.rendering import Drawing
from experiments.output.style import panels, share_legend
from experiments.output.tables import metrics_in, varying_keys
from simulator.catalogue import FLAGS, METRICS

MOST_PANELS = 6
FIGURE_NAMES = [*METRICS, "throughput_cdf", "delay_cdf", "throughput_fairness"]


def _drawing(results: Results, keys: list[str], plot: Callable[..., Any], name: str, caption: str) -> Drawing:
    points = list(dict.fromkeys(tuple(cell.point[key] for key in keys) for cell in results._cells))
    if len(points) > MOST_PANELS:
        caption += f" {MOST_PANELS} of the {len(points)} points are shown."
        points = [points[i] for i in np.linspace(0, len(points) - 1, MOST_PANELS).round().astype(int)]
    figure, axes = panels(len(points))
    for ax, point in zip(axes, points, strict=True):
        plot(results, where=dict(zip(keys, point, strict=True)), ax=ax)
    share_legend(figure)
    if not figure.legends:  # the allocators label an axis instead
        figure.set_figheight(max(2.2, min(0.28 * len(axes[0].get_yticks()) + 0.9, 30)))
    return Drawing(name, caption, figure)


def drawings_of(results: Results) -> Iterator[Drawing]:
    keys, cells = varying_keys(results), results._cells
    metrics = [name for name in metrics_in([(cell, cell.intervals) for cell in cells]) if name not in FLAGS]
    for metric in metrics:
        if any(metric in cell.intervals and abs(cell.intervals[metric].mean) > 0 for cell in cells):
            plot = partial(plots.plot_metric, metric=metric)
            yield _drawing(results, keys[1:], plot, metric, f"{METRICS[metric]}, with 95% intervals.")
    if cells[0].throughput_quantiles_mbps is not None:
        yield _drawing(results, keys, plots.plot_throughput_cdf, "throughput_cdf", "Distribution of user throughput.")
    if any(cell.delay_counts.any() for cell in cells):
        yield _drawing(results, keys, plots.plot_delay_cdf, "delay_cdf", "Distribution of packet delay.")
    if {"jain_index", "throughput_mbps"} <= set(metrics):
        caption = "Throughput against fairness, with 95% intervals."
        yield _drawing(results, keys, plots.plot_fairness, "throughput_fairness", caption)
