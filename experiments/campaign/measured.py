"""The metrics of some users over all runs: those of a whole case, or of one group."""

import numpy as np
from numpy.typing import NDArray

from experiments.campaign.percentiles import POOLED, pool
from experiments.campaign.pieces import Arrays
from experiments.campaign.statistics import Interval, interval
from experiments.ranking import OF_THE_CEILING


class Measured:
    """A metric is the mean over the runs, unless it is a percentile over users: that is pooled.

    `per_run` has each metric by (runs,), and `of_users` the users' own values by (runs, users).
    """

    goal = ""
    """The metric that the campaign ranks by. A group has none."""

    def __init__(self, name: str, per_run: Arrays, of_users: Arrays) -> None:
        self.name, self.per_run = name, per_run
        self.pooled = {
            metric: pool(of_users[source], quantile)
            for metric, (source, quantile) in POOLED.items()
            if metric in per_run and source in of_users
        }
        self.intervals = {metric: interval(values) for metric, values in per_run.items()}
        self.intervals |= {metric: pooled.interval() for metric, pooled in self.pooled.items()}

    def mean(self, metric: str) -> float:
        """NaN if it was not measured."""
        return float(self.intervals[metric].mean) if metric in self.intervals else np.nan

    @property
    def hopeless_runs(self) -> NDArray[np.bool_]:
        """For each run with contracts, whether it is proven that nobody can keep the guarantees."""
        return self.per_run.get("guarantee_headroom", np.ones_like(self.per_run["contracts_kept"])) < 1

    @property
    def contracts_broken(self) -> float:
        """Their share in the runs that are not hopeless."""
        if "contracts_kept" not in self.per_run or self.hopeless_runs.all():
            return 0.0
        return float(1 - self.per_run["contracts_kept"][~self.hopeless_runs].mean())

    @property
    def ranking_metric(self) -> str:
        """The goal, but for contracts: only the share charges for shading one, and hopeless runs have no share."""
        if self.goal not in OF_THE_CEILING or "contracts_kept" not in self.per_run:
            return self.goal
        has_share = "ceiling_share" in self.per_run and self.hopeless_runs.mean() < 0.5
        return "ceiling_share" if has_share else "fair_throughput_mbps"

    def minus(self, other: "Measured", metric: str) -> Interval:
        """The paired difference. It is NaN unless both have the metric for each run."""
        if metric in self.pooled and metric in other.pooled:
            return self.pooled[metric].minus(other.pooled[metric]).interval()
        missing = np.full(1, np.nan)
        with np.errstate(invalid="ignore"):  # both may be infinite
            return interval(self.per_run.get(metric, missing) - other.per_run.get(metric, missing))
