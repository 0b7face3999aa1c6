"""The public plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Callable

from matplotlib.axes import Axes

from experiments.campaign.results import Results, campaign_of
from experiments.output import plots
from experiments.output.plots import Where
from experiments.output.quantities import measured, over_baseline


def _draw(plot: Callable[..., Axes], results: Results, ax: Axes | None, where: Where, **options: object) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # here, as it starts a window system that files do not need

        _, ax = plt.subplots(layout="constrained")
    if plot(campaign_of(results), ax, where, **options).get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def plot_metric(
    results: Results,
    metric: str = "utility_sum",
    *,
    x: str | None = None,
    where: Where = None,
    ax: Axes | None = None,
    group: str | None = None,
    paired: bool = False,
) -> Axes:
    """Draw a metric with its 95% intervals. If nothing is swept, the allocators are the axis.

    Args:
        results: from `run` or `load`.
        metric: the name of a measured metric.
        x: the swept key or allocator parameter to go along. By default, the one with the most values.
        where: values of the other swept keys, such as {"users": 20}. By default, each one's first.
        ax: the axes to draw on. By default, those of a new figure.
        group: the name of a group, to draw its users' metric instead of the cell's.
        paired: draw the difference from the baseline, run by run, which removes the variation between drops.
    """
    if paired and group is not None:
        raise ValueError("differences are paired for all users, not for a group")
    campaign = campaign_of(results)
    quantity = over_baseline(campaign, metric) if paired else measured(campaign, metric, group)
    return _draw(plots.metric_plot, results, ax, where, quantity=quantity, x=x)


def plot_throughput_cdf(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Draw the distribution of user throughput in Mb/s, over the users of all runs. Arguments: see `plot_metric`."""
    return _draw(plots.throughput_cdf, results, ax, where)


def plot_delay_cdf(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Draw the distribution of delay in ms, over the delivered packets of all runs. Arguments: see `plot_metric`."""
    return _draw(plots.delay_cdf, results, ax, where)


def plot_fairness(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Draw cell throughput against Jain's index, with the 95% intervals of both. Arguments: see `plot_metric`."""
    return _draw(plots.fairness_plot, results, ax, where)
