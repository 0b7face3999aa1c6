"""Draw the manual's figures from the product itself: `make figures`. Arguments name the ones to draw."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from published import CALIBRATION_DB, IMT_PERCENTILES, IMT_USER
from scipy import stats

import experiments
from allocators import Logarithmic, Problem, create
from experiments.output.layout import colour
from experiments.output.style import house_style

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
COLUMNS = {"coupling_gain_db": "Coupling gain (dB)", "geometry_sinr_db": "SINR (dB)", "geometry_sir_db": "SIR (dB)"}

CDF = experiments.plot_throughput_cdf


def metric(name: str, **options: object) -> Callable[..., object]:
    return partial(experiments.plot_metric, metric=name, **options)


GALLERY = {
    "5g-macro": [CDF, metric("fair_throughput_mbps")],
    "5g-mimo": [CDF, metric("throughput_mbps")],
    "video-voice-data": [metric("late_rate", group="video"), metric("throughput_mbps", group="data")],
    "xr-capacity": [metric("satisfied_share"), metric("late_rate")],
    "ftp-load": [metric("perceived_throughput_mbps"), metric("edge_perceived_throughput_mbps")],
    "slicing": [metric("contract_shortfall"), metric("ceiling_share")],
    "examples/lte_cell.yaml": [metric("mean_delay_ms")],
    "examples/alpha_fairness.yaml": [metric("throughput_mbps")],
    "examples/video_and_data.yaml": [metric("mean_delay_ms", group="video")],
}
"""The panels of each study's figure."""
SHORTENED = {"xr-capacity": {"runs": 16}, "ftp-load": {"runs": 4, "frames": 3000, "warmup_frames": 1000}}
"""Studies that take too long to draw in full. The gallery says so beside their figures."""


def results_of(config: str) -> experiments.Results:
    """A study's results. Its work is stored, so a second drawing need not repeat it."""
    source = ROOT / config if config.endswith(".yaml") else config
    out = ROOT / "results/gallery" / Path(config).stem
    return experiments.run(source, overrides=SHORTENED.get(config), out=out, figures=False)


def study(config: str) -> Figure:
    results, plots = results_of(config), GALLERY[config]
    figure, (axes,) = plt.subplots(
        1, len(plots), figsize=(2 + 3 * len(plots), 3.3), layout="constrained", squeeze=False
    )
    for ax, plot in zip(axes, plots, strict=True):
        plot(results, ax=ax)
        if ax.get_legend() and ax is not axes[0]:
            ax.get_legend().remove()
    if not axes[0].get_ylabel():  # the schedulers label the rows, and the first panel names them
        axes[-1].set_yticklabels([])
    return figure


def cells_and_networks() -> Figure:
    figure, axes = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained", sharey=True)
    for ax, config in zip(axes, ("nr-cell", "nr-uma", "lte-cell", "lte-uma"), strict=True):
        CDF(results_of(config), ax=ax).set_title(config)
        ax.get_legend().remove()
        ax.label_outer()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def starter() -> Figure:
    """The starter's scheduler before and after the tutorial's edit."""
    tutorial = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
    edit = tutorial.partition('title="the edit"\n')[2].partition("```")[0]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "experiments", "init", folder], check=True, capture_output=True)
        first = Path(folder, "my_scheduler.py").read_text()
        Path(folder, "edited.py").write_text(first.rpartition("    return")[0] + edit)
        mine = [
            {"name": "my_scheduler.py:MyScheduler", "label": "the first idea"},
            {"name": "edited.py:MyScheduler", "label": "after one edit"},
        ]
        changes = {"allocators": [*mine, "proportional-fair", "strongest"], "users": [8, 10, 12, 14]}
        results = experiments.run(Path(folder, "config.yaml"), overrides=changes)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.4), layout="constrained")
    experiments.plot_metric(results, "late_rate", ax=left).legend(frameon=False)
    experiments.plot_metric(results, "late_rate", ax=right, paired=True).legend().remove()
    return figure


def frame() -> Figure:
    """The same three users, spread over the band and then by subband."""
    slots, quality = 10, [[1.0, 0.8, 0.2, 0.3], [0.3, 0.2, 0.9, 0.4], [0.4, 0.5, 0.3, 0.7]]
    problem = Problem.from_subbands(quality, slots, utility=Logarithmic(0))
    figure, axes = plt.subplots(1, 2, figsize=(7, 2.6), layout="constrained", sharey=True)
    for ax, name, title in zip(axes, ("gea", "optimal"), ("Spread over the band", "Allocated by RBG"), strict=True):
        allocation, start = create(name).allocate(problem), np.zeros(problem.subbands)
        for user, held in enumerate(allocation.grid):
            bars = ax.barh(
                range(problem.subbands), held, 1, start, color=colour(user + 1), alpha=0.6, edgecolor="white"
            )
            labels = [f"{value:.1f}" if width > 1 else "" for value, width in zip(quality[user], held, strict=True)]
            ax.bar_label(bars, labels, label_type="center")
            bars.set_label(f"user {user}")
            start += held
        ax.set(title=f"{title}: {allocation.served.sum():.0f} served", xlabel="OFDM symbols", yticks=range(4))
        ax.grid(visible=False)
    axes[0].set_ylabel("RBG")
    axes[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def water_filling() -> Figure:
    quality, offset, backlog = (
        np.array([1, 0.5, 0.8, 0.2]),
        np.array([2, 2, 0.8, 2]),
        np.array([np.inf, np.inf, 2, np.inf]),
    )
    problem = Problem(quality, total=10.5, backlog=backlog, utility=Logarithmic(offset))
    floor, resource = offset / quality, create("optimal").allocate(problem).resource
    figure, ax = plt.subplots(figsize=(6, 2.8), layout="constrained")
    names = ["good\nchannel", "weaker\nchannel", "short\nqueue", "poor\nchannel"]
    ax.bar(names, floor, color="0.75", label="floor: offset / quality")
    ax.bar_label(
        ax.bar(names, resource, bottom=floor, color=colour(1), alpha=0.6, label="resource"),
        label_type="center",
        fmt=lambda height: f"{height:g}" if height else "",
    )
    ax.axhline(floor[0] + resource[0], color=colour(1), linestyle="--", label="water level")
    ax.set_ylabel("REs")
    ax.grid(visible=False)
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def subband_gain() -> Figure:
    results = results_of("subband-gain")
    figure, axes = plt.subplots(1, 2, figsize=(7, 2.8), layout="constrained", sharey=True)
    for ax, profile in zip(axes, ("ped-b", "veh-a"), strict=True):
        experiments.plot_metric(results, "throughput_mbps", x="users", where={"channel.delay_profile": profile}, ax=ax)
        ax.axhline(6.75, color="0.5", linestyle=":", label="everyone in the top mode")
        ax.set_title(profile.title())
    axes[0].legend([], frameon=False)
    axes[1].legend(frameon=False)
    return figure


def calibration() -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(8, 2.7), layout="constrained", sharey=True)
    for series, (name, published) in enumerate(CALIBRATION_DB.items()):
        users = experiments.run(f"3gpp-{name.lower()}-calibration", overrides={"runs": 400}).user_runs
        for ax, (column, label) in zip(axes, COLUMNS.items(), strict=True):
            percentiles = np.linspace(1, 99, 99)
            ax.plot(np.percentile(users[column], percentiles), percentiles, color=colour(series), label=f"{name}, ours")
            at, value_db = published[column]
            ax.plot(value_db, at, "o", color=colour(series), fillstyle="none", ms=4, label=f"{name}, 3GPP")
            ax.set_xlabel(label)
            print(name, column, np.percentile(users[column], [5, 50, 95]).round(1))
    axes[0].set_ylabel("Percentile")
    axes[2].legend(frameon=False)
    return figure


def dropped_over_the_area(config: str, strata: int = 10) -> np.ndarray:
    """UE throughputs in Mb/s as if 570 UEs were dropped over all 57 cells, and not 10 in each.

    A UE then shares its cell with a binomial number of others. At full load no cell depends on another's UEs, so each
    quantile of that number can be simulated as a network of its own. Every quantile gives equally many samples.
    """
    samples = []
    for stratum, others in enumerate(stats.binom(569, 1 / 57).ppf((np.arange(strata) + 0.5) / strata)):
        users = experiments.run(
            config, overrides={"users": 1 + int(others), "runs": 1, "seed": stratum}, workers=1
        ).user_runs
        samples.append(np.quantile(users.throughput_mbps, (np.arange(1000) + 0.5) / 1000))
    return np.concatenate(samples)


def throughput() -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained", sharey=True)
    percentiles = np.linspace(1, 99, 99)
    for ax, (name, (least, most)) in zip(axes, IMT_USER.items(), strict=True):
        config = f"imt-{name.lower()}-calibration"
        ax.fill_betweenx(IMT_PERCENTILES, least, most, color="0.8", label="the partners' range")
        for throughput_mbps, dashes, label in (
            (dropped_over_the_area(config), "-", "ours, UEs over the area"),
            (
                experiments.run(config, workers=1).user_runs.throughput_mbps.to_numpy(),
                "--",
                "ours, 10 UEs in each cell",
            ),
        ):
            efficiency = throughput_mbps / 10
            ax.plot(np.percentile(efficiency, percentiles), percentiles, dashes, color=colour(1), label=label)
            print(name, label, (10 * efficiency.mean()).round(3), np.percentile(efficiency, [5, 50, 95]).round(4))
        ax.set(title=name, xlabel="UE throughput (b/s/Hz)", xlim=(0, 0.35))
    axes[0].set_ylabel("Percentile")
    axes[2].legend(frameon=False, loc="lower right", fontsize="small")
    return figure


def save(figure: Figure, name: str) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    path = HERE / f"{name}.png"
    figure.savefig(path, dpi=120)
    plt.close(figure)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MEDIANCUT).save(path, optimize=True)


FIGURES: dict[str, Callable[[], Figure]] = {
    draw.__name__: draw
    for draw in (starter, frame, water_filling, subband_gain, calibration, throughput, cells_and_networks)
} | {Path(config).stem: partial(study, config) for config in GALLERY}

if __name__ == "__main__":
    with house_style():
        for name in sys.argv[1:] or FIGURES:
            save(FIGURES[name](), name)
