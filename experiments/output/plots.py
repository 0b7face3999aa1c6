"""Plots of a campaign. Each draws on `ax`, or on a new figure, and returns the axes.

`where` picks the values of swept keys that the plot does not go along, such as {"users": 20}.
The default is each key's first value; the title says which were taken.
"""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from allocators.plumbing.names import unknown
from experiments.campaign.results import Results
from experiments.campaign.stored import QUANTILES, StoredCell
from experiments.naming import describe_point, series_name, show
from experiments.output.escaping import for_figure
from experiments.output.style import draw_series, error_lengths, legend_text, look
from experiments.output.tables import all_numbers, varying_keys
from simulator.catalogue import METRICS

Where = Mapping[str, Any] | None
Series = dict[tuple[int, str], list[StoredCell]]
_UNITS = {"m": "m", "s": "s", "db": "dB", "dbm": "dBm", "hz": "Hz", "mbps": "Mb/s"}


def _select(results: Results, ax: Axes | None, where: Where, along: str | None = None) -> tuple[Axes, Series]:
    """The axes, and the cells to draw by (style number, name)."""
    for key in [*(where or {}), *([along] if along else [])]:
        if key not in results._swept:
            raise ValueError(unknown("swept key", key, results._swept))
    first = results._cells[0].point
    fixed = {key: first[key] for key in varying_keys(results) if key != along} | dict(where or {})
    numbers = {name: number for number, name in enumerate(dict.fromkeys(cell.name for cell in results._cells))}
    series: Series = {}
    for cell in results._cells:
        if all(cell.point[key] == value for key, value in fixed.items()):
            series.setdefault((numbers[cell.name], cell.name), []).append(cell)
    if not series:
        raise ValueError(f"the sweep has no point with {describe_point(fixed)}")
    if ax is None:
        import matplotlib.pyplot as plt  # here, as it starts a window system that files do not need

        ax = plt.subplots(layout="constrained")[1]
    ax.set_title("\n".join(map(for_figure, textwrap.wrap(describe_point(fixed), 42))))
    return ax, series


def _require(results: Results, *metrics: str) -> None:
    measured = dict.fromkeys(name for cell in results._cells for name in cell.intervals)
    for metric in metrics:
        if metric not in measured:
            raise ValueError("not measured: " + unknown("metric", metric, measured))


def _finish(ax: Axes, x_label: str, y_label: str) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _values(cells: list[StoredCell], metric: str) -> Any:
    """Means and upper limits; NaN where a cell lacks the metric."""
    pairs = [cell.intervals[metric][:3:2] if metric in cell.intervals else (np.nan, np.nan) for cell in cells]
    return np.array(pairs, dtype=float).T


def _spans_decades(values: Any) -> bool:
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    return bool(known.size and known.min() > 0 and known.max() >= 40 * known.min())


def swept_parameters(results: Results) -> list[str]:
    """The allocators' parameters that go through several numbers."""
    values: dict[str, list[Any]] = {}
    for cell in results._cells:
        for key, value in cell.parameters.items():
            values.setdefault(key, []).append(value)
    return [key for key, taken in values.items() if all(type(value) in (int, float) for value in taken)]


def _plot_along_parameter(ax: Axes, series: Series, metric: str, key: str) -> Axes:
    """An allocator without the parameter is a level line, with its interval as a band."""
    curves: dict[str, list[StoredCell]] = {}
    for (cell,) in series.values():
        others = {name: value for name, value in cell.parameters.items() if name != key}
        curves.setdefault(series_name(cell.columns["allocator"], cell.columns["block_size"], others), []).append(cell)
    for number, (name, cells) in enumerate(curves.items()):
        cells.sort(key=lambda cell: cell.parameters.get(key, 0))
        mean, high = _values(cells, metric)
        if key in cells[0].parameters:
            positions = [cell.parameters[key] for cell in cells]
            draw_series(ax, number, name, positions, mean, high)
            ax.set_xscale("log" if _spans_decades(positions) else "linear")
        elif np.isfinite(mean[0]):
            style, length = look(number), error_lengths(mean, high)[0]
            ax.axhline(mean[0], label=legend_text(name), color=style["color"], linestyle=style["linestyle"])
            ax.axhspan(mean[0] - length, mean[0] + length, color=style["color"], alpha=0.12, linewidth=0)
    return _finish(ax, for_figure(key), METRICS[metric])


def plot_metric(
    results: Results, metric: str = "utility_sum", *, x: str | None = None, where: Where = None, ax: Axes | None = None
) -> Axes:
    """A metric with its 95% intervals against `x`, a swept key or allocator parameter.

    If nothing is swept, the allocators are the axis.
    """
    _require(results, metric)
    parameters = swept_parameters(results)
    along = x or next((key for key in (*varying_keys(results), *parameters) if key not in (where or {})), None)
    if along in parameters:
        return _plot_along_parameter(*_select(results, ax, where), metric, str(along))
    ax, series = _select(results, ax, where, along)
    logarithmic = _spans_decades(np.concatenate([_values(cells, metric)[0] for cells in series.values()]))
    if along is None:
        for row, ((number, _), cells) in enumerate(series.items()):
            mean, high = _values(cells, metric)
            ax.errorbar(mean, [row], xerr=error_lengths(mean, high), capsize=3, **look(number))
        ax.set_yticks(range(len(series)), [legend_text(name) for _, name in series])
        ax.set(ylim=(len(series) - 0.5, -0.5), xscale="log" if logarithmic else "linear")
        return _finish(ax, METRICS[metric], "")
    ticks = list(dict.fromkeys(cell.point[along] for cells in series.values() for cell in cells))
    numeric = all_numbers(ticks)
    place = {value: value if numeric else index for index, value in enumerate(ticks)}
    for (number, name), cells in series.items():
        ordered = sorted(cells, key=lambda cell: place[cell.point[along]])
        dodge = 0 if numeric else 0.5 * ((number + 0.5) / len(series) - 0.5)
        positions = [place[cell.point[along]] + dodge for cell in ordered]
        draw_series(ax, number, name, positions, *_values(ordered, metric), **({} if numeric else {"linestyle": ""}))
    if not numeric:
        ax.set_xticks(range(len(ticks)), [legend_text(show(value)) for value in ticks])
    elif _spans_decades(ticks):
        ax.set_xscale("log")
    elif len(ticks) <= 6 and np.all(np.diff(sorted(ticks)) > np.ptp(ticks) / 12):
        ax.set_xticks(ticks)
    elif all(isinstance(value, int) for value in ticks):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    ax.set_yscale("log" if logarithmic else "linear")
    stem, _, unit = along.rpartition("_")
    return _finish(ax, f"{stem} ({_UNITS[unit]})" if unit in _UNITS else along, METRICS[metric])


def plot_throughput_cdf(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """The distribution of user throughput, over the users of all runs."""
    ax, series = _select(results, ax, where)
    for (number, name), (cell,) in series.items():
        if cell.throughput_quantiles_mbps is None:
            raise ValueError("no per-user results were stored; add `standard` to `metrics`")
        marks = slice(10 + 9 * number % 50, None, 60)
        ax.plot(cell.throughput_quantiles_mbps, QUANTILES, label=legend_text(name), markevery=marks, **look(number))
    return _finish(ax, "User throughput (Mb/s)", "Share of users")


def plot_delay_cdf(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """The distribution of delay, over the delivered packets of all runs."""
    if not any(cell.delay_counts.size for cell in results._cells):
        raise ValueError("no delays were measured: the buffers are full, or `metrics` leaves them out")
    ax, series = _select(results, ax, where)
    for (number, name), (cell,) in series.items():
        if (used := cell.delay_counts > 0).any():
            delay_ms, share = (cell.delay_bins_ms[used], cell.delay_counts[used].cumsum() / cell.delay_counts.sum())
            marks = sorted(set(np.searchsorted(share, np.arange(0.1 + 0.017 * (number % 9), 1, 0.17)) + 1))
            x, y = np.r_[delay_ms[0], delay_ms], np.r_[0, share]
            ax.step(x, y, where="post", label=legend_text(name), markevery=marks, **look(number))
            ax.set_xscale("log")
    return _finish(ax, "Packet delay (ms)", "Share of delivered packets")


def plot_fairness(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Cell throughput against Jain's index, with the 95% intervals of both."""
    _require(results, "jain_index", "throughput_mbps")
    ax, series = _select(results, ax, where)
    for (number, name), cells in series.items():
        fairness, high = _values(cells, "jain_index")
        style = {"xerr": error_lengths(fairness, high), "linestyle": "", "markersize": 6}
        draw_series(ax, number, name, fairness, *_values(cells, "throughput_mbps"), **style)
    return _finish(ax, METRICS["jain_index"], METRICS["throughput_mbps"])
