"""Plots of a campaign's metrics and distributions. Each draws on `ax`, and returns it."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from allocators.backend import Floats, unknown
from experiments.campaign.stored import QUANTILES, StoredCampaign, StoredCase, all_numbers
from experiments.naming import describe_point, key_heading, series_name, show
from experiments.output.escaping import for_figure
from experiments.output.quantities import FLOOR, Quantity, Values, measured
from experiments.output.style import draw_series, error_lengths, legend_text, look

Where = Mapping[str, Any] | None
_CEILING_PARTS = {
    "ceiling_share": ("reached", "#56B4E9"),
    "scheduler_loss": ("not reached even without link losses", "#E69F00"),
    "link_loss": ("lost on the link, with these choices", "0.85"),
}
OUTLIER_SPREAD = 5  # a series that widens the axis this many times is left off it


class Series(NamedTuple):
    """One allocator's cases."""

    number: int
    name: str
    cases: list[StoredCase]


def _marked(name: str, cases: list[StoredCase]) -> str:
    """An allocator's name in a legend. One that breaks contracts is marked, or it would look best."""
    return f"{name}, breaks contracts" if any(case.contracts_broken for case in cases) else name


def select(campaign: StoredCampaign, ax: Axes, where: Where, along: str | None = None) -> list[Series]:
    """The cases to draw. The title says which were taken."""
    for key in [*(where or {}), *([along] if along else [])]:
        if key not in campaign.swept:
            raise ValueError(unknown("swept key", key, campaign.swept))
    first = campaign.cases[0].point
    fixed = {key: first[key] for key in campaign.varying_keys if key != along} | dict(where or {})
    by_name: dict[str, list[StoredCase]] = {}
    for case in campaign.cases:
        if all(case.point[key] == value for key, value in fixed.items()):
            by_name.setdefault(case.name, []).append(case)
    if not by_name:
        raise ValueError(f"the sweep has no point with {describe_point(fixed)}")
    set_title(ax, describe_point(fixed))
    return [Series(campaign.numbers[name], _marked(name, cases), cases) for name, cases in by_name.items()]


def set_title(ax: Axes, text: str) -> None:
    """Give the axes a title, wrapped to their width."""
    ax.set_title("\n".join(map(for_figure, textwrap.wrap(text, 40))))


def _label(ax: Axes, x_label: str, y_label: str) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    return ax


def _axis_label(quantity: Quantity) -> str:
    return textwrap.fill(for_figure(quantity.label), 40)


def _spans_decades(values: Any) -> bool:
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    return bool(known.size and known.min() > 0 and known.max() >= 40 * known.min())


def _swept_parameters(campaign: StoredCampaign) -> list[str]:
    """The allocators' parameters that go through several numbers."""
    values: dict[str, list[Any]] = {}
    for case in campaign.cases:
        for key, value in case.parameters.items():
            values.setdefault(key, []).append(value)
    return [key for key, taken in values.items() if all(type(value) in (int, float) for value in taken)]


def _shown(series: list[Series], quantity: Quantity) -> list[Series]:
    return [one for one in series if one.cases[0].name not in quantity.hidden] or series


def _levels(quantity: Quantity, cases: list[StoredCase]) -> Iterator[tuple[Floats, dict[str, Any]]]:
    """Each level's values for these cases, and its style."""
    for level in quantity.levels:
        style = {"color": "0.45", "linewidth": 1.6, "linestyle": "--" if level.label == FLOOR else "-", "zorder": 1.8}
        yield level.values(cases).mean, style | {"label": legend_text(level.label)}


def _plot_along_parameter(ax: Axes, series: list[Series], quantity: Quantity, key: str) -> Axes:
    """Plot against an allocator's parameter.

    An allocator without the parameter is a level line, with its interval as a band.
    """
    curves: dict[str, Series] = {}
    for number, _, (case,) in series:
        others = {name: value for name, value in case.parameters.items() if name != key}
        name = series_name(
            case.columns["allocator"], case.columns["block_size"], others, case.record.get("best_found", False)
        )
        curves.setdefault(name, Series(number, name, [])).cases.append(case)
    for number, plain_name, cases in curves.values():
        name = _marked(plain_name, cases)
        cases.sort(key=lambda case: case.parameters.get(key, 0))
        values = quantity.values(cases)
        if key in cases[0].parameters:
            positions = [case.parameters[key] for case in cases]
            draw_series(ax, number, name, positions, values)
            ax.set_xscale("log" if _spans_decades(positions) else "linear")
        elif np.isfinite(values.mean[0]):
            style = look(number)
            ax.axhline(values.mean[0], label=legend_text(name), color=style["color"], linestyle=style["linestyle"])
            down, up = error_lengths(values)[:, 0]
            ax.axhspan(values.mean[0] - down, values.mean[0] + up, color=style["color"], alpha=0.12, linewidth=0)
    for (level,), style in _levels(quantity, series[0].cases):
        ax.axhline(level, **style)
    return _label(ax, for_figure(key_heading(key)), _axis_label(quantity))


def _name_rows(ax: Axes, series: list[Series]) -> None:
    ax.set_yticks(range(len(series)), [textwrap.fill(legend_text(one.name), 32) for one in series])
    ax.set_ylim(len(series) - 0.5, -0.5)


def _plot_by_allocator(ax: Axes, series: list[Series], quantity: Quantity) -> Axes:
    values = [quantity.values(one.cases) for one in series]
    for row, (one, found) in enumerate(zip(series, values, strict=True)):
        ax.errorbar(found.mean, [row], xerr=error_lengths(found), capsize=3, **look(one.number))
    _name_rows(ax, series)
    for (level,), style in _levels(quantity, series[0].cases):
        ax.axvline(level, **style)
    if not quantity.levels and _spans_decades([found.mean for found in values]):
        ax.set_xscale("log")
    return _label(ax, _axis_label(quantity), "")


def _set_x_axis(ax: Axes, key: str, ticks: list[Any]) -> None:
    if not all_numbers(ticks):
        ax.set_xticks(range(len(ticks)), [legend_text(show(value)) for value in ticks])
    elif _spans_decades(ticks):
        ax.set_xscale("log")
    elif len(ticks) <= 6 and np.all(np.diff(sorted(ticks)) > np.ptp(ticks) / 12):
        ax.set_xticks(ticks)
    elif all(isinstance(value, int) for value in ticks):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    ax.set_xlabel(for_figure(key_heading(key)))


def _leave_outlier_off(ax: Axes, series: list[Series], values: list[Values]) -> None:
    """Leave one series off the axis if it would flatten the others. A note then says where it lies."""
    means, lows, highs = np.array(values).transpose(1, 0, 2)
    if len(series) < 4 or not np.isfinite([means, highs]).all():
        return
    farthest = int(np.abs(means - np.median(means, axis=0)).max(axis=1).argmax())
    low, high = np.delete(lows, farthest, axis=0).min(), np.delete(highs, farthest, axis=0).max()
    if np.ptp(means) > OUTLIER_SPREAD * (high - low) > 0:
        ax.set_ylim(low - 0.08 * (high - low), high + 0.2 * (high - low))
        reach = f"{means[farthest].min():.3g} to {means[farthest].max():.3g}"
        note = f"{legend_text(series[farthest].name)} is off the scale: {reach}"
        colour = look(series[farthest].number)["color"]
        ax.text(0.02, 0.98, note, transform=ax.transAxes, va="top", fontsize=7.5, color=colour)


def metric_plot(
    campaign: StoredCampaign, ax: Axes, where: Where, quantity: Quantity, x: str | None = None, may_clip: bool = False
) -> Axes:
    """Plot a quantity against the swept key or parameter `x`, or against the allocators if nothing is swept.

    `where` fixes the other swept keys. With `may_clip`, one series that is far from the others may be left off the
    axis.
    """
    parameters = _swept_parameters(campaign)
    along = x or next((key for key in (*campaign.varying_keys, *parameters) if key not in (where or {})), None)
    if along is not None and along in parameters:
        return _plot_along_parameter(ax, _shown(select(campaign, ax, where), quantity), quantity, along)
    series = _shown(select(campaign, ax, where, along), quantity)
    if along is None:
        return _plot_by_allocator(ax, series, quantity)
    ticks = list(dict.fromkeys(case.point[along] for one in series for case in one.cases))
    numeric, values = all_numbers(ticks), []
    place = {value: value if numeric else index for index, value in enumerate(ticks)}
    for number, name, cases in series:
        cases.sort(key=lambda case: place[case.point[along]])
        dodge = 0 if numeric else 0.5 * ((number + 0.5) / len(series) - 0.5)
        positions = [place[case.point[along]] + dodge for case in cases]
        values.append(quantity.values(cases))
        draw_series(ax, number, name, positions, values[-1], **({} if numeric else {"linestyle": ""}))
    for heights, style in _levels(quantity, series[0].cases):
        places = [place[case.point[along]] for case in series[0].cases]
        if numeric:
            ax.plot(places, heights, **style)
        else:
            ax.hlines(heights, np.subtract(places, 0.4), np.add(places, 0.4), **style)
    _set_x_axis(ax, along, ticks)
    if not quantity.levels and _spans_decades(np.concatenate([found.mean for found in values])):
        ax.set_yscale("log")
    elif may_clip and not quantity.levels:
        _leave_outlier_off(ax, series, values)
    ax.set_ylabel(_axis_label(quantity))
    return ax


def throughput_cdf(campaign: StoredCampaign, ax: Axes, where: Where) -> Axes:
    """Plot the CDF of UE throughput, over the UEs of all runs."""
    for number, name, (case,) in select(campaign, ax, where):
        if "throughput_mbps" not in case.quantiles:
            raise ValueError("no per-user results were stored; add `standard` to `metrics`")
        marks = slice(10 + 9 * number % 50, None, 60)
        ax.plot(case.quantiles["throughput_mbps"], QUANTILES, label=legend_text(name), markevery=marks, **look(number))
    return _label(ax, "UE throughput (Mb/s)", "CDF")


def delay_cdf(campaign: StoredCampaign, ax: Axes, where: Where) -> Axes:
    """Plot the CDF of packet delay, over the delivered packets of all runs."""
    if not any(case.delay_counts.size for case in campaign.cases):
        raise ValueError("no delays were measured: the buffers are full, or `metrics` leaves them out")
    for number, name, (case,) in select(campaign, ax, where):
        if (used := case.delay_counts > 0).any():
            delay_ms, share = (case.delay_bins_ms[used], case.delay_counts[used].cumsum() / case.delay_counts.sum())
            marks = sorted(set(np.searchsorted(share, np.arange(0.1 + 0.017 * (number % 9), 1, 0.17)) + 1))
            x, y = np.r_[delay_ms[0], delay_ms], np.r_[0, share]
            ax.step(x, y, where="post", label=legend_text(name), markevery=marks, **look(number))
            ax.set_xscale("log")
    return _label(ax, "Packet delay (ms)", "Share of delivered packets")


def fairness_plot(campaign: StoredCampaign, ax: Axes, where: Where) -> Axes:
    """Plot cell throughput against Jain's index."""
    fairness, throughput = measured(campaign, "jain_index"), measured(campaign, "throughput_mbps")
    for number, name, cases in select(campaign, ax, where):
        index = fairness.values(cases)
        style = {"xerr": error_lengths(index), "linestyle": "", "markersize": 6}
        draw_series(ax, number, name, index.mean, throughput.values(cases), **style)
    return _label(ax, _axis_label(fairness), _axis_label(throughput))


def ceiling_parts(campaign: StoredCampaign, ax: Axes, where: Where) -> Axes:
    """Plot each allocator's share of the ceiling, scheduler loss and link loss as one stacked bar."""
    series = select(campaign, ax, where)
    start = np.zeros(len(series))
    for metric, (label, shade) in _CEILING_PARTS.items():
        share = np.nan_to_num([100 * one.cases[0].mean(metric) for one in series])
        bars = ax.barh(range(len(series)), share, 0.7, start, color=shade, label=label)
        ax.bar_label(bars, [f"{part:.0f}" if part >= 5 else "" for part in share], label_type="center", fontsize=8)
        start += share
    _name_rows(ax, series)
    ax.set_xlim(0, 100)
    ax.grid(False)
    return _label(ax, "Share of the ceiling (%)", "")
