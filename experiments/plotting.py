"""The public plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from matplotlib.axes import Axes

from experiments.campaign.results import Results, campaign_of
from experiments.output import plots
from experiments.output.plots import Where


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # here, as it starts a window system that files do not need

    return plt.subplots(layout="constrained")[1]


def _with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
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
) -> Axes:
    """Draw a metric with its 95% intervals. If nothing is swept, the allocators are the axis.

    Args:
        results: from `run` or `load`.
        metric: the name of a measured metric.
        x: the swept key or allocator parameter to go along. By default, the one with the most values.
        where: values of the other swept keys, such as {"users": 20}. By default, each one's first.
        ax: the axes to draw on. By default, those of a new figure.
        group: the name of a group, to draw its users' metric instead of the cell's.
    """
    return _with_legend(plots.metric_plot(campaign_of(results), _axes(ax), where, metric, x=x, group=group))


def plot_throughput_cdf(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Draw the distribution of user throughput in Mb/s, over the users of all runs. Arguments: see `plot_metric`."""
    return _with_legend(plots.throughput_cdf(campaign_of(results), _axes(ax), where))


def plot_delay_cdf(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Draw the distribution of delay in ms, over the delivered packets of all runs. Arguments: see `plot_metric`."""
    return _with_legend(plots.delay_cdf(campaign_of(results), _axes(ax), where))


def plot_fairness(results: Results, *, where: Where = None, ax: Axes | None = None) -> Axes:
    """Draw cell throughput against Jain's index, with the 95% intervals of both. Arguments: see `plot_metric`."""
    return _with_legend(plots.fairness_plot(campaign_of(results), _axes(ax), where))
