"""Figures of single runs: the UE positions in a network, the time-frequency allocation, and one UE over time."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from allocators.backend import Floats
from experiments.campaign.pieces import Arrays
from experiments.campaign.stored import QUANTILES, StoredCase
from experiments.output.plots import set_title
from experiments.output.report import ONE_UE
from experiments.output.style import Drawing, add_legend, look, panels

SHOWN_FRAMES, BAND_PIXELS = 60, 300
MOST_KEYED_USERS = 20
UE_SLOTS = 600  # with more, the marks of single slots would merge


def network_map(case: StoredCase, place: str) -> Drawing:
    """The sites, and the UEs of run 0 coloured by their geometry SINR."""
    figure, (ax,) = panels(1)
    users, sites_m = case.first_run, np.array(case.record["sites_m"])
    dots = ax.scatter(users["x_m"], users["y_m"], c=users["geometry_sinr_db"], s=9, linewidths=0)
    ax.plot(sites_m[:, 0], sites_m[:, 1], "^", color="#D55E00", markersize=5)
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.grid(False)
    figure.colorbar(dots, label="Geometry SINR (dB)")
    set_title(ax, place)
    figure.set_figheight(4.2)
    caption = "The UEs of run 0 by their SINR without fading at full load, and the sites."
    return Drawing("network_map", caption, figure)


def geometry_cdf(case: StoredCase, place: str) -> Drawing:
    """The CDFs of the geometry SINR and SIR, over the UEs of all runs."""
    figure, (ax,) = panels(1)
    for number, (name, label) in enumerate({"geometry_sinr_db": "SINR", "geometry_sir_db": "SIR"}.items()):
        if name in case.quantiles:  # the outermost few would widen the axis
            dashes = look(number)["linestyle"]
            ax.plot(case.quantiles[name][2:-2], QUANTILES[2:-2], label=label, color="0.2", linestyle=dashes)
    ax.set(xlabel="Geometry (dB)", ylabel="CDF", ylim=(0, 1))
    set_title(ax, place)
    add_legend(figure)
    return Drawing("geometry_cdf", "Distribution of SINR and SIR without fading at full load, over all runs.", figure)


def _holders(grids: Floats, subband_size: Floats) -> Floats:
    """From (frames, users, subbands) to the user at each (height in the band, frame); NaN where it is idle."""
    heights = (np.arange(BAND_PIXELS) + 0.5) / BAND_PIXELS * subband_size.sum()
    subband = np.searchsorted(subband_size.cumsum(), heights)
    into_subband = heights - (subband_size.cumsum() - subband_size)[subband]
    holder = (grids.cumsum(axis=1)[:, :, subband] <= into_subband).sum(axis=1)
    return np.where(holder < grids.shape[1], holder, np.nan).T


def _draw_schedule(ax: Axes, case: StoredCase, colours: mpl.colors.Colormap) -> int:
    """Draw one case's allocation. Returns the number of UEs."""
    users, size = case.point["users"], case.record.get("subband_size")
    _, arrays = next(case.batches("grid" if size else "trace"))
    grids = (arrays["grid"] if size else arrays["resource"][..., None])[0]
    first_flows = np.flatnonzero(np.diff(case.users.ue, prepend=-1))
    grids = np.add.reduceat(grids, first_flows, axis=1)[:, :users]
    first = max(len(grids) - SHOWN_FRAMES, 0)
    subband_size = np.array(size or [case.record.get("total") or max(grids.sum(axis=1).max(), 1)])
    top = subband_size.sum() / subband_size[0]
    extent = (first - 0.5, len(grids) - 0.5, -0.5 if size else 0, top - 0.5 if size else 1)
    image = _holders(grids[first:], subband_size) % colours.N
    shown = ax.imshow(image, colours, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
    shown.set_clim(-0.5, colours.N - 0.5)
    ax.set(xlabel="Slot", ylabel="RBG" if size else "Share of the PRBs")
    ax.yaxis.set_major_locator(mpl.ticker.MaxNLocator(5, integer=bool(size)))
    ax.grid(False)
    set_title(ax, case.name)
    return int(users)


def schedule(cases: list[StoredCase], place: str) -> Drawing:
    """The allocation of each case in the last slots of run 0, by UE."""
    figure, axes = panels(len(cases))
    colours = mpl.colormaps["tab10" if cases[0].point["users"] <= 10 else "tab20"]
    users = max(_draw_schedule(ax, case, colours) for ax, case in zip(axes, cases, strict=True))
    for user in range(users if users <= MOST_KEYED_USERS else 0):
        axes[0].plot([], [], "s", color=colours(user), label=f"UE {user}")
    add_legend(figure)
    cell = ", cell 0" if "cells" in cases[0].record else ""
    repeats = f" Colours repeat after {MOST_KEYED_USERS} UEs." if users > MOST_KEYED_USERS else ""
    caption = f"The allocation at the end of run 0{cell}{place and ', ' + place}. White is idle."
    return Drawing("schedule", caption + repeats, figure)


def _log_of(case: StoredCase, ue: int) -> Arrays:
    """A traced UE's columns in the last slots of run 0, with their numbers as `slot`."""
    _, arrays = next(case.batches("trace"))
    column = int(np.flatnonzero(case.users.ue[case.users.traced] == ue)[0])
    log = {name: values[0, :, column] for name, values in arrays.items()}
    return {name: values[-UE_SLOTS:] for name, values in (log | {"slot": np.arange(len(log["mcs"]))}).items()}


def _draw_ue(axes: Sequence[Axes], log: Arrays) -> None:
    """Draw a UE's log on axes for the SINR, the rank if it has an axis, the CQI, the MCS and the PRBs."""
    slots, (sinr, *ranks, cqi, mcs, prbs) = log["slot"], axes
    for rank in ranks:
        rank.plot(slots, log["rank"], drawstyle="steps-post", color="0.15", linewidth=1)
        rank.set(yticks=[1, 2, 3, 4], ylim=(0.7, 4.3))
    sinr.plot(slots, log["sinr_db"], drawstyle="steps-post", color="0.15", linewidth=1)
    cqi.plot(slots, log["cqi"], drawstyle="steps-post", color="0.15", linewidth=1)
    cqi.set(yticks=[0, 5, 10, 15], ylim=(-1, 16))
    decoded, failed = log["acknowledged"] == 1, log["acknowledged"] == 0
    mcs.plot(slots[decoded], log["mcs"][decoded], ".", color="#0072B2", markersize=3, label="decoded (ACK)")
    mcs.plot(slots[failed], log["mcs"][failed], "x", color="#D55E00", markersize=4, label="failed (NACK)")
    mcs.yaxis.set_major_locator(mpl.ticker.MaxNLocator(5, integer=True, min_n_ticks=1))
    again, edges = log["retransmitted_prbs"], np.append(slots, slots[-1] + 1) - 0.5
    prbs.stairs(again + log["prbs"], edges, fill=True, color="0.6", label="new block")
    prbs.stairs(again, edges, fill=True, color="#D55E00", label="retransmission")
    prbs.set_xlabel("Slot")
    if not (decoded | failed).any():
        mcs.text(0.5, 0.5, "not scheduled", transform=mcs.transAxes, ha="center", color="0.4")


def one_ue(cases: list[StoredCase], ue: int, place: str) -> Drawing:
    """One UE's SINR, CQI, MCS, failures and PRBs in the last slots of run 0, with a column for each case."""
    logs = [_log_of(case, ue) for case in cases]
    heights = {"Reported SINR (dB)": 1.7, "Wideband CQI": 1.3, "MCS": 1.7, "PRBs": 1.7}
    if any((log["rank"] > 1).any() for log in logs):  # the SINR falls when the power is split among more layers
        heights = {"SINR per layer (dB)": 1.7, "Rank": 0.8, "Wideband CQI": 1.3, "MCS": 1.7, "PRBs": 1.7}
    figure = Figure(figsize=(max(7, 3.9 * len(cases)), sum(heights.values())), layout="constrained")
    ratios = list(heights.values())
    grid = figure.subplots(len(heights), len(cases), sharex=True, sharey="row", squeeze=False, height_ratios=ratios)
    for axes, case, log in zip(grid.T, cases, logs, strict=True):
        _draw_ue(axes, log)
        set_title(axes[0], case.name)
    for ax, label in zip(grid[:, 0], heights, strict=True):
        ax.set_ylabel(label)
    add_legend(figure)
    caption = f"UE {ue} at the end of run 0{place and ', ' + place}: its CSI reports and its transport blocks."
    return Drawing(ONE_UE, caption, figure)
