"""The figures of a result folder: each plot, with a panel for each point that it does not go along."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.campaign.stored import StoredCampaign, StoredCase
from experiments.naming import describe_point, listing
from experiments.output import plots, snapshots
from experiments.output.quantities import measured, over_baseline
from experiments.output.report import CEILING_PARTS, PAIRED, THROUGHPUT_CDF
from experiments.output.style import Drawing, Plan, add_legend, panels
from experiments.output.tables import is_constant, metrics_of
from experiments.output.verdict.bounds import has_parts
from experiments.output.verdict.standings import headline_cases, lead_metric
from simulator.backend import FLAGS

MOST_PANELS, MOST_TRACED_CASES = 6, 3
FAR = 5  # times the largest difference of a user's scheduler


def _finish(figure: Figure) -> None:
    first = figure.axes[0]
    if not first.get_ylabel():  # the allocators label the y axis, and each needs a row
        rows = first.get_gridspec().nrows  # type: ignore[union-attr]
        figure.set_size_inches(1.2 * figure.get_figwidth(), rows * min(0.3 * len(first.get_yticks()) + 1.2, 30))
    add_legend(figure)


def _by_point(campaign: StoredCampaign, keys: list[str], plot: Callable[..., Any], name: str, caption: str) -> Drawing:
    points = list(dict.fromkeys(tuple(case.point[key] for key in keys) for case in campaign.cases))
    if len(points) > MOST_PANELS:
        caption += f" {MOST_PANELS} of the {len(points)} points are shown."
        points = [points[i] for i in np.linspace(0, len(points) - 1, MOST_PANELS).round().astype(int)]
    figure, axes = panels(len(points))
    for ax, point in zip(axes, points, strict=True):
        plot(campaign, ax, dict(zip(keys, point, strict=True)))
    _finish(figure)
    return Drawing(name, caption, figure)


def _by_group(campaign: StoredCampaign, metric: str, groups: list[str]) -> Drawing:
    figure, axes = panels(min(len(groups), MOST_PANELS))
    others = describe_point({key: campaign.cases[0].point[key] for key in campaign.varying_keys[1:]})
    for ax, group in zip(axes, groups, strict=False):
        plots.metric_plot(campaign, ax, None, measured(campaign, metric, group), may_clip=True)
        plots.set_title(ax, group)
    _finish(figure)
    caption = f"{campaign.metrics[metric].label} of each group, with 95% intervals{others and ', at ' + others}."
    if len(groups) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} are shown."
    return Drawing(f"{metric}_by_group", caption, figure)


def _paired(campaign: StoredCampaign, metric: str) -> Drawing:
    """The figure of the gains over the baseline. Built-in schedulers that would flatten the user's own are left out."""
    quantity, better = over_baseline(campaign, metric), campaign.metrics[metric].better
    mean, _, high = quantity.values(campaign.cases)
    own = [case.is_users_own for case in campaign.cases]
    reach = np.nan_to_num(np.abs(mean) + np.nan_to_num(high - mean))[own].max(initial=0) or np.inf
    near = {case.name for case, gain in zip(campaign.cases, mean, strict=True) if not better * gain < -FAR * reach}
    far = [name for name in campaign.numbers if name not in near]
    caption = "Differences from the baseline, paired run by run, with 95% intervals."
    caption += " More is better." if better > 0 else " Less is better."
    if far:
        caption += f" Too far behind to show: {listing(far, 5)}."
    plot = partial(plots.metric_plot, quantity=quantity._replace(hidden=quantity.hidden.union(far)))
    return _by_point(campaign, campaign.varying_keys[1:], plot, PAIRED, caption)


def _plans_of_the_trace(campaign: StoredCampaign, cases: list[StoredCase]) -> Iterator[Plan]:
    users, place = cases[0].users, campaign.place(cases[0])
    if np.isin(np.arange(cases[0].point["users"]), users.ue[users.traced]).all():  # or the others would look idle
        yield partial(snapshots.schedule, cases[:MOST_PANELS], place)
    if "mcs" in next(cases[0].batches("trace"))[1]:  # a trace from before 1.3 lacks it
        first_listed = int(np.ravel(campaign.config.get("trace_users") or 0)[0])
        own_first = sorted(cases, key=lambda case: not case.is_users_own)
        yield partial(snapshots.one_ue, own_first[:MOST_TRACED_CASES], first_listed, place)


def plans_of(campaign: StoredCampaign) -> Iterator[Plan]:
    """A function for each figure. `to_picture` calls it under the house style, so only one figure is in memory."""
    keys, cases = campaign.varying_keys, campaign.cases
    metrics = [name for name in metrics_of(campaign) if name not in FLAGS and not is_constant(campaign, name)]
    lead = lead_metric(campaign)
    if any(found.intervals[lead].mean for found in campaign.differences if lead in found.intervals):
        yield partial(_paired, campaign, lead)
    for metric in (name for name in metrics if name != "late_rate_floor"):  # it is a line beside late_rate
        plot = partial(plots.metric_plot, quantity=measured(campaign, metric), may_clip=True)
        caption = f"{campaign.metrics[metric].label}, with 95% intervals."
        yield partial(_by_point, campaign, keys[1:], plot, metric, caption)
        groups = (group for case in cases if len(case.groups) > 1 for group in case.groups)
        if names := list(dict.fromkeys(group.name for group in groups if metric in group.intervals)):
            yield partial(_by_group, campaign, metric, names)
    at_each_point = partial(_by_point, campaign, keys)
    if "throughput_mbps" in cases[0].quantiles:
        yield partial(
            at_each_point, plots.throughput_cdf, THROUGHPUT_CDF, "CDF of UE throughput, over the UEs of all runs."
        )
    if any(case.delay_counts.any() for case in cases):
        yield partial(
            at_each_point, plots.delay_cdf, "delay_cdf", "CDF of packet delay, over the delivered packets of all runs."
        )
    if {"jain_index", "throughput_mbps"} <= set(metrics):
        caption = "Throughput against fairness, with 95% intervals."
        yield partial(at_each_point, plots.fairness_plot, "throughput_fairness", caption)
    if any(map(has_parts, cases)):
        caption = "The distance to the ceiling, in two parts. Neither is the room for a better scheduler on this link."
        yield partial(at_each_point, plots.ceiling_parts, CEILING_PARTS, caption)

    headline = headline_cases(campaign)
    network = next((case for case in (*headline, *cases) if "sites_m" in case.record), None)
    if network:
        yield partial(snapshots.network_map, network, campaign.place(network))
        yield partial(snapshots.geometry_cdf, network, campaign.place(network))
    if campaign.config["trace_runs"]:
        yield from _plans_of_the_trace(campaign, headline)
