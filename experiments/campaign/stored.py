"""A campaign's results, read back from its pieces. A *case* is one allocator at one point of the sweep."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import Floats
from experiments.campaign.folder import MANIFEST
from experiments.campaign.neglect import Service, measures_of
from experiments.campaign.pieces import Arrays, read_pieces
from experiments.campaign.statistics import CONFIDENCE, POOLED, Interval, interval, pool, ratio_interval
from experiments.errors import InputError
from experiments.naming import describe_point, show
from experiments.ranking import OF_THE_CEILING
from simulator.backend import FLAGS, METRICS

QUANTILES = np.linspace(0, 1, 401)
WITH_QUANTILES = ("throughput_mbps", "coupling_gain_db", "geometry_sinr_db", "geometry_sir_db")
OF_THE_UE = ("x_m", "y_m", "cell", "coupling_gain_db", "geometry_sinr_db", "geometry_sir_db")
"""What the figures of a network need of a UE. All its flows have the same value."""
LABELS_WITH_FLOWS = {
    "fair_throughput_mbps": "Fair throughput per flow (Mb/s)",
    "starved": "Share of flows starved",
    "out_of_reach": "Share of flows that nobody could serve",
}
"""For the metrics that count each flow, and not each UE."""


def parameter_name(key: str) -> str:
    """A tuned parameter's name in a sentence."""
    return "window" if key == "window_frames" else key


class PassedOver(NamedTuple):
    """The candidate that led a round of tuning on the goal, but ranked lower because of an objection."""

    allocator: str
    parameters: dict[str, Any]
    objection: str
    metric: str
    value: float
    """Its mean in that round."""
    first_value: float
    """That of the candidate which ranked first in that round."""


def describe_candidate(allocator: str | None, parameters: Mapping[str, Any]) -> str:
    """A candidate of tuning in words, such as `proportional-fair, window 500`."""
    settings = [f"{parameter_name(key)} {show(value)}" for key, value in parameters.items()]
    return ", ".join([allocator, *settings] if allocator else settings)


class Tuned(NamedTuple):
    """What tuning chose for a case, as the manifest records it."""

    strongest: bool
    allocator: str
    parameters: dict[str, Any]
    """Only those that were tuned."""
    tried: dict[str, dict[str, list[Any]]]
    """The values of each parameter, by allocator."""
    limits: dict[str, Any]
    """The limits on blocks and subbands that `strongest` took over from the user's scheduler."""
    at_edge: list[str]
    """The parameters whose chosen value is the least or the largest that was tried."""
    candidates: int
    training_runs: int
    passed_over: PassedOver | None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Tuned":
        """From a case's field `tuning`. Older releases wrote fewer keys."""
        given = {"limits": {}, **record}
        given["passed_over"] = PassedOver(**record["passed_over"]) if record.get("passed_over") else None
        return cls(*(given[field] for field in cls._fields))

    @property
    def open_edges(self) -> list[str]:
        """The parameters for which a value beyond those tried may be better.

        Of two values, one is always at the edge, which says nothing. Nothing lies below 0.
        """
        tried = self.tried.get(self.allocator, {})
        return [key for key in self.at_edge if len(tried.get(key, ())) > 2 and self.parameters.get(key) != 0]

    def choice(self) -> str:
        """The choice in words, such as `window 500`. Only `strongest` chooses the allocator too."""
        return describe_candidate(self.allocator if self.strongest else None, self.parameters)


class UserAxis:
    """What each place on a case's axis of users is: one flow of one UE. Without `flows`, a UE has one place.

    The record lists `groups` as [name, UEs], again for each cell. With `flows`, it lists the kinds of flow of one
    cell as [number of the group, name, the flow's own name]. Otherwise each group is one kind.
    """

    def __init__(self, record: Mapping[str, Any]) -> None:
        groups = record["groups"]
        count = len(groups) // record.get("cells", 1)
        kinds = record.get("flows") or [[number, name, ""] for number, (name, _) in enumerate(groups[:count])]
        of_group = [[index for index, kind in enumerate(kinds) if kind[0] == number] for number in range(count)]
        of_ue = [of_group[number % count] for number, (_, size) in enumerate(groups) for _ in range(size)]
        self.kind_names: list[str] = [name for _, name, _ in kinds]
        self.kind = np.array([index for indices in of_ue for index in indices], int)
        self.ue = np.repeat(np.arange(len(of_ue)), [len(indices) for indices in of_ue])
        self.group = [self.kind_names[index] for index in self.kind]
        """The name under which each is reported in the table `groups`."""
        self.flow = [kinds[index][2] for index in self.kind] if "flows" in record else None
        self.noun = "UE" if self.flow is None else "flow"
        self.traced = np.flatnonzero(np.isin(self.ue, record.get("trace_users", self.ue)))
        """The places that a trace has, in its order."""

    def members(self) -> dict[str, NDArray[np.bool_]]:
        """The places of each kind, by a name of its own."""
        names = self.kind_names
        return {
            name if name and names.count(name) == 1 else f"{name or 'group'} {number}": self.kind == number
            for number, name in enumerate(names)
        }

    def of_ues(self, of_flows: Arrays) -> Arrays:
        """From values by (runs, flows) to each UE's throughput and position, by (runs, UEs)."""
        if self.flow is None:
            return of_flows
        first = np.flatnonzero(np.diff(self.ue, prepend=-1))
        found = {name: of_flows[name][:, first] for name in OF_THE_UE if name in of_flows}
        if "throughput_mbps" in of_flows:
            found["throughput_mbps"] = np.add.reduceat(of_flows["throughput_mbps"], first, axis=1)
        return found


class Measured:
    """The metrics of some UEs over all runs: those of a whole case, or of one group.

    A metric is the mean over the runs, except for a percentile over UEs, which is pooled. `per_run` has each metric
    by
    (runs,). `of_users` has the UEs' own values, and `starved` marks those that got nothing, by (runs, UEs). With
    `flows`, these two are by flow, and a percentile takes the UEs' values from `of_ues` if that has them.
    """

    goal = ""
    """The metric that the campaign ranks by. A group has none."""

    def __init__(
        self, name: str, per_run: Arrays, of_users: Arrays, starved: Floats | None = None, of_ues: Arrays | None = None
    ) -> None:
        self.name, self.per_run = name, per_run
        samples = of_users | (of_ues or {})
        self.pooled = {
            metric: pool(samples[source], quantile)
            for metric, (source, quantile) in POOLED.items()
            if metric in per_run and source in samples
        }
        self.service = Service(measures_of(of_users, starved), {})
        self.intervals = {metric: interval(values) for metric, values in per_run.items()}
        self.intervals |= {metric: pooled.interval() for metric, pooled in self.pooled.items()}

    def mean(self, metric: str) -> float:
        """A metric's value, or NaN if it was not measured."""
        return float(self.intervals[metric].mean) if metric in self.intervals else np.nan

    @property
    def infeasible_runs(self) -> NDArray[np.bool_]:
        """For each run with contracts, whether it is proven that nobody can keep the guarantees."""
        return self.per_run.get("guarantee_headroom", np.ones_like(self.per_run["contracts_kept"])) < 1

    @property
    def contracts_broken(self) -> float:
        """The share of the contracts that are broken, in the runs in which they might all be kept."""
        if "contracts_kept" not in self.per_run or self.infeasible_runs.all():
            return 0.0
        return float(1 - self.per_run["contracts_kept"][~self.infeasible_runs].mean())

    @property
    def ranking_metric(self) -> str:
        """The metric that ranks: the goal, unless that is a fair throughput and there are contracts.

        Then it is `ceiling_share`, which alone charges for missing a contract within its tolerance. If the
        guarantees are
        infeasible in most runs, there is no ceiling, and it is `fair_throughput_mbps`.
        """
        if self.goal not in OF_THE_CEILING or "contracts_kept" not in self.per_run:
            return self.goal
        has_share = "ceiling_share" in self.per_run and self.infeasible_runs.mean() < 0.5
        return "ceiling_share" if has_share else "fair_throughput_mbps"

    def minus(self, other: "Measured", metric: str, confidence: float = CONFIDENCE) -> Interval:
        """The paired difference, over the runs in which both have the metric. It is NaN if there are none."""
        if metric in self.pooled and metric in other.pooled:
            return self.pooled[metric].minus(other.pooled[metric]).interval(confidence)
        missing = np.full(1, np.nan)
        with np.errstate(invalid="ignore"):  # both may be infinite
            return interval(self.per_run.get(metric, missing) - other.per_run.get(metric, missing), confidence)

    def over(self, other: "Measured", metric: str) -> Interval:
        """The paired ratio of a metric that cannot be negative, over the same runs as `minus`."""
        difference = self.minus(other, metric)
        if np.isnan(difference.mean):
            return difference
        if metric in self.pooled:
            return ratio_interval(self.intervals[metric], other.intervals[metric], difference)
        both = ~np.isnan(self.per_run[metric] + other.per_run[metric])
        return ratio_interval(interval(self.per_run[metric][both]), interval(other.per_run[metric][both]), difference)


def _of_kind(kind: str, arrays: Arrays) -> Arrays:
    return {name.partition(".")[2]: values for name, values in arrays.items() if name.startswith(kind + ".")}


class Description(NamedTuple):
    """How a metric is shown and ranked."""

    label: str
    better: int
    """1 if more is better, -1 if less is, and 0 if neither."""


def _catalogue(manifest: Mapping[str, Any]) -> dict[str, Description]:
    """The built-in metrics, and those that the results describe themselves. Flags come last."""
    found = {name: Description(metric.label, metric.better) for name, metric in METRICS.items()}
    for name, stored in manifest.get("metrics", {}).items():
        if not name.isidentifier():  # it becomes a figure's file name
            raise ValueError("not a metric's name")
        found[name] = Description(str(stored["label"]), int(stored["better"]))
    if any("flows" in record for record in manifest["cells"]):
        found |= {name: found[name]._replace(label=label) for name, label in LABELS_WITH_FLOWS.items()}
    return dict(sorted(found.items(), key=lambda item: item[0] in FLAGS))


class StoredCase(Measured):
    """The results of one allocator at one point, read from its pieces.

    It keeps each metric of each run. Most per-UE values are reduced to means and quantiles, because they can be
    many.
    """

    def __init__(self, folder: Path, record: dict[str, Any], runs: int, metrics: Mapping[str, Description]) -> None:
        self._folder, self._key, self._runs = folder, record["key"], runs
        self.record, self.metrics = record, metrics
        self.point: dict[str, Any] = dict(record["point"])
        self.is_baseline: bool = record["baseline"]
        self.is_users_own: bool = record.get("plug_in", False)
        self.tuning = Tuned.from_record(record["tuning"]) if "tuning" in record else None
        self.is_strongest = bool(self.tuning and self.tuning.strongest)
        self.parameters: dict[str, Any] = dict(record["parameters"])
        self.columns = {**self.point, "allocator": record["allocator"], "block_size": record["block_size"]}
        self.columns |= self.parameters
        self.users = UserAxis(record)
        if not re.fullmatch(r"[0-9a-f]+", self._key + (record["timing_key"] or "")):
            raise ValueError("not a key")

        parts: dict[str, list[Any]] = {}
        self.delay_bins_ms = self.delay_counts = np.zeros(0)
        for _, rows, arrays in self._pieces():
            for name, values in arrays.items():
                if name.startswith(("metric.", "user.", "group.", "check.")):
                    parts.setdefault(name, []).append(values[rows])
            if "delay.counts" in arrays:
                counts, self.delay_bins_ms = arrays["delay.counts"][rows].sum(axis=0), arrays["delay.bins_ms"]
                self.delay_counts = counts + self.delay_counts if self.delay_counts.size else counts
        whole = {name: np.concatenate(values) for name, values in parts.items()}
        of_users = _of_kind("user", whole)
        of_ues = self.users.of_ues(of_users)
        super().__init__(record["name"], _of_kind("metric", whole), of_users, whole.get("check.starved"), of_ues)
        self.checks = _of_kind("check", whole)
        """What the warnings are made from, by (runs, ...)."""
        self.per_user = {name: interval(values) for name, values in of_users.items()}
        self.first_run = {name: values[0].copy() for name, values in of_ues.items()}
        self.quantiles = {
            name: np.quantile(of_ues[name], QUANTILES)
            for name in WITH_QUANTILES
            if name in of_ues and np.isfinite(of_ues[name]).all()
        }
        per_group = _of_kind("group", whole)
        members = self.users.members() if per_group else {}
        self.groups = list(self._groups(members, per_group, of_users))
        if len(members) > 1:
            self.service.groups.update(members)
        self.service = self.service._replace(noun=self.users.noun)
        if record["timing_key"]:
            timings = [arrays["time_ms"] for _, arrays in read_pieces(folder, record["timing_key"], 1)]
            if not timings:
                raise self._incomplete("the timings")
            self.intervals["decision_time_ms"] = interval(timings[0])

    @staticmethod
    def _groups(members: Mapping[str, NDArray[np.bool_]], per_group: Arrays, of_users: Arrays) -> Iterator[Measured]:
        for number, (name, is_member) in enumerate(members.items()):
            of_group = {metric: values[:, number] for metric, values in per_group.items()}
            per_run = {metric: values for metric, values in of_group.items() if not np.isnan(values).all()}
            yield Measured(name, per_run, {value: of_all[:, is_member] for value, of_all in of_users.items()})

    def _incomplete(self, what: str) -> InputError:
        return InputError(
            f"{self._folder}: {what} of {self.record['name']} missing or damaged; "
            "repeat the command that made the folder, and it will compute what is missing"
        )

    def _pieces(self) -> Iterator[tuple[int, slice, Arrays]]:
        """Each piece with its first new run and the rows to take, so that every run comes once."""
        done = 0
        for runs, arrays in read_pieces(self._folder, self._key, self._runs):
            if runs.start <= done < runs.stop:
                stop = min(runs.stop, self._runs)
                arrays.pop("user.ue", None)  # a label, which `users` has too, and no value to average
                yield done, slice(done - runs.start, stop - runs.start), arrays
                done = stop
        if done < self._runs:
            raise self._incomplete(f"run {done}")

    def batches(self, kind: str) -> Iterator[tuple[int, Arrays]]:
        """The arrays `user`, `trace` or `grid`, piece by piece, with the number of the first run in them."""
        for first, rows, arrays in self._pieces():
            found = {name: values[rows] for name, values in _of_kind(kind, arrays).items()}
            if not any(map(len, found.values())):
                return
            yield first, found


class Difference(NamedTuple):
    """A case minus the baseline at its point, run by run."""

    case: StoredCase
    baseline: StoredCase
    intervals: dict[str, Interval]


def all_numbers(values: Any) -> bool:
    """Whether the values of a swept key can lie on a numeric axis."""
    return all(isinstance(value, int | float) for value in values)


class StoredCampaign:
    """All cases of a result folder, as its manifest lists them."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        try:
            self.config: dict[str, Any] = dict(manifest["config"])
            self.runs: int = manifest["runs"]
            self.goal: str = manifest.get("goal", "")
            self.metrics = _catalogue(manifest)
            """The label and direction of each metric, in the order of the tables."""
            self.cases = [StoredCase(folder, record, self.runs, self.metrics) for record in manifest["cells"]]
            self.swept = list(self.cases[0].point)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"{folder / MANIFEST}: damaged; repeat the command that made the folder") from None
        for case in self.cases:
            case.goal = self.goal
        self.numbers = {name: number for number, name in enumerate(dict.fromkeys(case.name for case in self.cases))}
        """Each allocator's number, which gives it the same look everywhere."""

    @cached_property
    def varying_keys(self) -> list[str]:
        """The keys that take more than one value. The first is the one that tables and plots go along."""
        values = {key: {case.point[key] for case in self.cases} for key in self.swept}
        varying = [key for key in values if len(values[key]) > 1]
        return sorted(varying, key=lambda key: (not all_numbers(values[key]), -len(values[key])))

    def place(self, case: StoredCase) -> str:
        """A case's point as text, by the keys that vary."""
        return describe_point({key: case.point[key] for key in self.varying_keys})

    def setting(self, case: StoredCase, key: str) -> Any:
        """The value of the key `section.name` at a case's point."""
        section, _, name = key.partition(".")
        return case.point.get(key, self.config.get(section, {}).get(name))

    @cached_property
    def _by_point(self) -> dict[str, list[StoredCase]]:
        found: dict[str, list[StoredCase]] = {}
        for case in self.cases:
            found.setdefault(repr(case.point), []).append(case)
        return found

    def rivals(self, case: StoredCase) -> list[StoredCase]:
        """All cases at a case's point, itself included."""
        return self._by_point[repr(case.point)]

    def reference(self, case: StoredCase) -> StoredCase | None:
        """What a case is compared with: the config's `baseline`, or else `strongest`."""
        rivals = self.rivals(case)
        choices = [one for one in rivals if one.is_baseline] or [one for one in rivals if one.is_strongest]
        return choices[0] if choices else None

    @cached_property
    def differences(self) -> list[Difference]:
        """Each case that has a baseline, minus that baseline."""
        found = []
        for case in self.cases:
            if (baseline := self.reference(case)) and baseline is not case:
                shared = [name for name in case.per_run if name in baseline.per_run and name not in FLAGS]
                found.append(Difference(case, baseline, {name: case.minus(baseline, name) for name in shared}))
        return found
