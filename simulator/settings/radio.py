"""The sections `channel` and `network` of a scenario."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from allocators.backend import unknown
from simulator.settings.frame import Frame
from simulator.settings.profiles import PROFILES, steady_share
from simulator.settings.sections import AS_NUMBER, Real, Section, SettingError, Whole, is_own, one_of

FADINGS = ("rayleigh", "rice", "none")
TR38901_CARRIERS_GHZ = {"uma": (0.5, 100), "umi": (0.5, 100), "rma": (0.5, 30)}
CARRIERS_GHZ = TR38901_CARRIERS_GHZ | {"imt-uma": (2, 6), "imt-umi": (2, 6), "imt-rma": (0.45, 6)}
PATH_LOSSES = ("power-law", *CARRIERS_GHZ)
SPEED_OF_LIGHT_M_PER_S = 3e8  # as TR 38.901 rounds it
SHORTEST_M, LONGEST_M = 10, 5000  # where the standards' path losses hold
MOST_SAMPLES = 256
# Of the outermost antennas at the site and at the UE: 3GPP TS 38.101-4, Table B.2.3.1.2-1.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "medium-a": (0.3, 0.3874), "high": (0.9, 0.9)}
# In the shipped networks, these excesses in the variance of a subband's power move throughput by about 1% and 0.5%.
NOTABLE_EXCESS, HARMLESS_EXCESS = 0.035, 0.015
AXIS_SPELLINGS = {
    "drops": ("runs", "batch", "batches", "batchsize", "realizations", "realisations"),
    "slots": ("times", "timesteps", "timesamples", "frames", "subframes", "ttis", "snapshots", "snaps", "samples"),
    "ues": ("users", "uts"),
    "subbands": ("rbgs", "prbs", "rbs", "subcarriers", "carriers", "frequency", "frequencies", "freqs", "fftsize"),
    "receive": ("rx", "rxants", "rxantennas", "receiveantennas", "ueants", "ueantennas", "utants"),
    "transmit": ("tx", "txants", "txantennas", "transmitantennas", "bsants", "bsantennas", "ports"),
    "1": ("bs", "gnbs", "enbs"),  # an axis of length 1 that means nothing, such as that of a single base station
}
# Beside an axis of their antennas, as in Sionna, `rx` and `tx` count the devices: the UEs and the one base station.
_DEVICE_AXES = {"rx": "ues", "tx": "1"}
Distance = Annotated[float, Field(gt=0, le=1e8), AS_NUMBER]
Position = Annotated[list[Annotated[float, Field(ge=-1e8, le=1e8), AS_NUMBER]], Field(min_length=2, max_length=2)]
_MATRIX_TRACE_KEYS = {"matrix_trace", "trace_axes", "trace_variable", "trace_step_s", "random_start"}
_MATRIX_TRACE_KEYS |= {"tx_power_dbm", "noise_dbm", "noise_figure_db", "receive_antennas", "transmit_antennas"}
_FADING_KEYS = {"fading", "fading_parameters", "doppler_hz", "speed_kmh", "delay_profile", "delay_spread_ns"}
_FADING_KEYS |= {"samples_per_subband", "rice_factor_db", "angular_spread_deg"}


def _axis_name(word: str) -> tuple[str, str]:
    """An axis's name in AXIS_SPELLINGS, and the spelling that matched: `num_rx_ant` gives `receive` and `rxant`."""
    typed = re.sub("[-_]", "", word.lower())
    for spelling in (typed, re.sub("^(num|no|n)", "", typed)):
        for axis, others in AXIS_SPELLINGS.items():
            if {spelling, f"{spelling}s"} & {axis, *others}:
                return axis, spelling
    raise ValueError(unknown("axis", word, AXIS_SPELLINGS))


def _axis_names(value: Any) -> list[str] | None:
    """The axes in `trace_axes`, each under its first name in AXIS_SPELLINGS. They may be a list or one text."""
    if value is None:
        return None
    words = re.findall(r"[^\s,;()\[\]]+", " ".join(map(str, value)) if isinstance(value, list) else str(value))
    found = [_axis_name(word) for word in words]
    of_antennas = {axis for axis, spelling in found if spelling not in _DEVICE_AXES}
    names = [_DEVICE_AXES.get(spelling, axis) if axis in of_antennas else axis for axis, spelling in found]
    for name in names:
        if name != "1" and names.count(name) > 1:
            raise ValueError(f"names the axis {name} twice")
    return names


class SinrTraceKeys(Section):
    """The keys of `channel` that name a measured trace, and say how to read it."""

    sinr_trace: str | None = None
    """SINR to [replay](traces.md) instead of the models above: an array, a table, or a pattern such as `ue*.csv`."""
    matrix_trace: str | None = None
    """An array of complex channel matrices to replay instead of the path loss and the fading."""
    trace_axes: Annotated[list[str] | None, BeforeValidator(_axis_names)] = None
    """The order of an array's axes, if it is not [drops,] slots, ues, subbands[, receive, transmit]."""
    trace_variable: str | None = None
    """The array to replay, in an .npz or .mat file that has several."""
    trace_step_s: Real | None = Field(default=None, ge=1e-9, le=1e9)
    """The time between an array's samples. Without it, there is one for each slot."""
    sinr_column: str | None = None
    """For a trace in a layout that is not recognised: the column with the SINR or the CQI."""
    sinr_unit: Annotated[str, one_of(["auto", "db", "linear", "cqi"])] = "auto"
    """The unit of `sinr_trace`. `auto` needs a recognised layout, or a column or variable whose name says it."""
    time_column: str | None = None
    """The trace's column with the time."""
    time_unit: Annotated[str, one_of(["auto", "s", "ms", "us", "ns", "frame", "slot"])] = "auto"
    """The unit of `time_column`. `auto` reads dates and clock times, or takes the unit from the column's name."""
    user_column: str | None = None
    """The column that tells the users of one file apart."""
    subband_column: str | None = None
    """The column with the number of the subband, RBG or PRB, if its name does not show it."""
    sinr_filter: str | None = None
    """Read only [some rows](traces.md#picking-rows) of the trace, as in `cellId=2 and rnti!=7`."""
    random_start: bool = False
    """In each run, every user starts at a random time in its trace, and wraps around at its end."""
    trace_fading: bool = False
    """Lay the fast fading of the keys above over the trace."""

    @property
    def is_replayed(self) -> bool:
        """Whether a trace, of SINR or of channel matrices, stands in for the path loss and the fading."""
        return bool(self.sinr_trace or self.matrix_trace)


class _ChannelModelKeys(Section):
    """The keys of `channel` for the drop, the link budget and the fading."""

    placement: Annotated[str, one_of(["area", "radius"])] = "area"
    """Users are uniform over the disk's area, or their distance is uniform."""
    redraw: Annotated[str, one_of(["run", "frame"])] = "run"
    """Positions and shadowing are drawn once per run, or anew in every frame."""
    radius_m: Real = Field(default=1000, gt=0, le=1e8)
    """Radius of the cell, or of the disk around each of `network.site_positions_m`."""
    min_distance_m: Real = Field(default=0, ge=0)
    """Nobody is placed closer than this to a site."""
    distances_m: list[Distance] | None = Field(default=None, min_length=1)
    """Given distances instead of a random drop: one per user, or one for all."""
    tx_power_dbm: Real = Field(default=30, ge=-300, le=300)
    """Transmit power of a cell, over the whole band."""
    noise_dbm: Real = Field(default=-98, ge=-300, le=300)
    """Noise over the whole band, plus any interference that is not simulated."""
    noise_figure_db: Real | None = Field(default=None, ge=0, le=100)
    """If given, the noise is -174 dBm/Hz over the bandwidth, plus this, in place of `noise_dbm`."""
    bandwidth_mhz: Real | None = Field(default=None, gt=0, le=1e6)
    """For the noise and the spectral efficiency. By default, what the frame's subcarriers occupy."""
    carrier_ghz: Real | None = Field(default=None, gt=0, le=1e4)
    """Carrier frequency, for `speed_kmh` and the standards' path losses."""
    path_loss: Annotated[str, one_of(PATH_LOSSES)] = "power-law"
    """A power law, or a standard's model with line of sight and shadowing: TR 38.901, or M.2135 for `imt-`."""
    path_loss_exponent: Real = Field(default=3, ge=0, le=10)
    """`power-law`: the path loss is 10 x exponent x log10(distance / 1 m) dB."""
    extra_loss_db: Real = Field(default=0, ge=-300, le=300)
    """Added to the path loss. For the power law, it is the loss at 1 m."""
    shadowing_std_db: Real = Field(default=0, ge=0, le=50)
    """`power-law`: standard deviation of log-normal shadowing."""
    indoor_share: Real = Field(default=0, ge=0, le=1)
    """The path losses of TR 38.901, and `imt-umi`: the share of users who are indoors."""
    car_share: Real = Field(default=0, ge=0, le=1)
    """The standards' path losses: the share of the outdoor users who sit in a car, which loses 9 dB on average."""
    high_loss_share: Real = Field(default=0.5, ge=0, le=1)
    """`uma` and `umi`: the share of indoor users behind a high-loss wall."""
    transmit_antennas: Whole = Field(default=1, ge=1, le=256)
    """A cell's antenna ports, for single-user MIMO: up to 4, or up to 256 with `matrix_trace`."""
    receive_antennas: Whole = Field(default=1, ge=1, le=64)
    """A UE's antennas. With one transmit antenna, they are combined at maximum ratio into one layer."""
    antenna_correlation: Annotated[str, one_of(CORRELATIONS)] = "low"
    """Between the antennas at each end, as in TS 38.101-4. With `low` they fade independently."""
    fading: Annotated[str, one_of(FADINGS, or_own=True)] = "rayleigh"
    """Fast fading, or [your own](../guides/parts.md) as `file.py:Class`."""
    rice_factor_db: Real | None = Field(default=None, ge=-100, le=100)
    """`rice`: the K-factor. Without it, only links with a line of sight have a specular part."""
    fading_parameters: dict[str, Any] = Field(default={})
    """The further arguments of your own fading model."""
    delay_profile: Annotated[str, one_of(["flat", "independent", *PROFILES])] = "flat"
    """All subbands fade alike, each on its own, or as this multipath profile makes them."""
    delay_spread_ns: Real = Field(default=100, gt=0, le=1e6)
    """The TDL profiles: the RMS delay spread."""
    samples_per_subband: Whole = Field(default=1, ge=1, le=MOST_SAMPLES)
    """A multipath profile is sampled at this many frequencies in each subband, which merge into one SINR."""
    doppler_hz: Real | None = Field(default=None, ge=0, le=1e6)
    """Largest Doppler shift (Clarke's model). Without it or `speed_kmh`, frames fade independently."""
    speed_kmh: Real | None = Field(default=None, ge=0, le=1e5)
    """With `carrier_ghz`, another way to give the Doppler shift. Users do not move."""
    angular_spread_deg: Real | None = Field(default=None, gt=0, le=360)
    """RMS azimuth spread of arrival at the UE, for the Doppler spectrum. Without it, paths come from all directions."""


class ChannelSettings(SinrTraceKeys, _ChannelModelKeys):
    """The section `channel`: where users are, and their path loss, shadowing and fading, or a trace of SINR."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.matrix_trace and self.sinr_trace:
            raise SettingError("matrix_trace", "sinr_trace names a channel too; set one of them to null")
        if self.matrix_trace and self.trace_fading:
            raise SettingError("trace_fading", "channel matrices have their fading in them; it is for sinr_trace")
        if self.min_distance_m > self.radius_m:
            raise SettingError("min_distance_m", f"{self.min_distance_m:g} is beyond radius_m, {self.radius_m:g}")
        if self.speed_kmh is not None and self.doppler_hz is not None:
            raise SettingError("doppler_hz", "speed_kmh gives the Doppler shift too; set one of them to null")
        if self.speed_kmh is not None and self.carrier_ghz is None:
            raise SettingError("speed_kmh", "needs carrier_ghz to give a Doppler shift")
        if self.has_standard_loss:
            self._check_validity()
        if self.fading == "rice" and self.rice_factor_db is None and (self.trace_fading or not self.is_replayed):
            if not self.has_standard_loss:
                raise SettingError("fading", "rice needs rice_factor_db, or a path_loss that draws a line of sight")
            if self.redraw == "frame":
                raise SettingError("fading", "rice needs rice_factor_db if the line of sight is redrawn in each frame")
        return self

    def _check_validity(self) -> None:
        model, (lowest_ghz, highest_ghz) = self.path_loss, CARRIERS_GHZ[self.path_loss]
        if self.indoor_share and model in ("imt-uma", "imt-rma"):
            raise SettingError("indoor_share", f"must be 0: the {model} path loss has no walls, only car_share")
        if self.carrier_ghz is None or not lowest_ghz <= self.carrier_ghz <= highest_ghz:
            key = "path_loss" if self.carrier_ghz is None else "carrier_ghz"
            raise SettingError(key, f"the {model} path loss needs carrier_ghz, from {lowest_ghz} to {highest_ghz}")
        holds = f"the {model} path loss holds from {SHORTEST_M} to {LONGEST_M} m"
        if self.distances_m:
            if not SHORTEST_M <= min(self.distances_m) <= max(self.distances_m) <= LONGEST_M:
                raise SettingError("distances_m", holds)
        elif self.min_distance_m < SHORTEST_M:
            raise SettingError("min_distance_m", f"must be {SHORTEST_M} or more: {holds}")
        elif self.radius_m > LONGEST_M:
            raise SettingError("radius_m", holds)

    @property
    def is_3gpp(self) -> bool:
        """Whether the path loss is one of TR 38.901."""
        return self.path_loss in TR38901_CARRIERS_GHZ and not self.is_replayed

    @property
    def has_standard_loss(self) -> bool:
        """Whether the path loss is one of TR 38.901 or M.2135, which draw a line of sight."""
        return self.path_loss in CARRIERS_GHZ and not self.is_replayed

    @property
    def is_selective(self) -> bool:
        """Whether subbands may fade differently."""
        fades = self.fading != "none" and (self.trace_fading or not self.is_replayed)
        return fades and (self.delay_profile != "flat" or is_own(self.fading))

    @property
    def has_multipath(self) -> bool:
        """Whether the fading follows one of the multipath profiles."""
        return self.is_selective and self.delay_profile in PROFILES and not is_own(self.fading)

    @property
    def samples(self) -> int:
        """The samples that are drawn for each subband: one, unless the fading changes within it."""
        return self.samples_per_subband if self.has_multipath else 1

    @property
    def largest_doppler_hz(self) -> float | None:
        """`doppler_hz`, or speed x carrier / c."""
        if self.speed_kmh is None or self.carrier_ghz is None:
            return self.doppler_hz
        return self.speed_kmh / 3.6 * 1e9 * self.carrier_ghz / SPEED_OF_LIGHT_M_PER_S

    def unused_keys(self) -> set[str]:
        unused = set[str]()
        if self.sinr_trace:
            fading = {*_FADING_KEYS, "receive_antennas"} if self.trace_fading else ()
            unused |= self._all_keys_but("carrier_ghz", "bandwidth_mhz", *SinrTraceKeys.model_fields, *fading)
        elif self.matrix_trace:
            unused |= self._all_keys_but("carrier_ghz", "bandwidth_mhz", *_MATRIX_TRACE_KEYS)
        else:
            unused |= SinrTraceKeys.model_fields.keys() - {"sinr_trace", "matrix_trace"}
        for applies, keys in (
            (self.distances_m, {"placement", "radius_m", "min_distance_m"}),
            (self.fading == "none", _FADING_KEYS - {"fading"}),
            (self.fading == "none" or self.transmit_antennas == self.receive_antennas == 1, {"antenna_correlation"}),
            (not is_own(self.fading), {"fading_parameters"}),
            (not self.delay_profile.startswith("tdl"), {"delay_spread_ns"}),
            (self.fading != "rice", {"rice_factor_db"}),
            (not self.has_multipath, {"samples_per_subband"}),
            (self.largest_doppler_hz is None or is_own(self.fading), {"angular_spread_deg"}),
            (self.noise_figure_db is not None, {"noise_dbm"}),
            (self.has_standard_loss, {"path_loss_exponent", "shadowing_std_db"}),
            (not self.has_standard_loss, {"indoor_share", "car_share"}),
            (not self.is_3gpp or self.path_loss == "rma" or not self.indoor_share, {"high_loss_share"}),
            (not self.has_standard_loss and self.speed_kmh is None, {"carrier_ghz"}),
        ):
            unused |= keys if applies else set()
        return unused


class Network(Section):
    """The section `network`: the sites, their sectors' antennas, and the interference between cells."""

    sites: Whole | None = Field(default=None, ge=1, le=19)
    """1, 7 or 19 sites on a hexagonal grid. Without it or `site_positions_m`, there is one cell."""
    site_distance_m: Real = Field(default=500, gt=0, le=1e8)
    """Between neighbouring sites of the grid."""
    wrap_around: bool = True
    """The grid repeats on all sides, so that no cell lies at an edge."""
    site_positions_m: list[Position] | None = Field(default=None, min_length=1, max_length=1000)
    """Sites at these [x, y], in place of the grid."""
    sectors: Whole = Field(default=3, ge=1, le=3)
    """Cells at a site: 3 with `antenna`, facing 30, 150 and 270 degrees, or 1 with 0 dBi all round."""
    antenna: Annotated[str, one_of(["tr38901", "m2135"])] = "tr38901"
    """A sector's antenna: the column of elements of 3GPP TR 38.901, or the 17 dBi pattern of ITU-R M.2135."""
    antenna_elements: Whole = Field(default=10, ge=1, le=256)
    """Elements in a sector's vertical column, half a wavelength apart."""
    tilt_deg: Real = Field(default=12, ge=-90, le=90)
    """The antenna's tilt below the horizon."""
    interference: Annotated[str, one_of(["full-load", "scheduled"])] = "full-load"
    """The neighbours send on all subbands all the time, or only what they scheduled in that frame."""
    faded_interferers: Whole = Field(default=4, ge=0, le=1000)
    """How many of a user's strongest interferers fade. The others count with their mean power."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sites not in (None, 1, 7, 19):
            raise SettingError("sites", f"must be 1, 7 or 19, got {self.sites}; site_positions_m takes any number")
        if self.sectors == 2:
            raise SettingError("sectors", "must be 1 or 3, got 2")
        if self.sites and self.site_positions_m:
            raise SettingError("site_positions_m", "`sites` places the sites too; set one of them to null")
        positions = [tuple(position) for position in self.site_positions_m or []]
        if len(set(positions)) < len(positions):
            raise SettingError("site_positions_m", "two sites stand at the same place")
        return self

    def check_channel(self, channel: ChannelSettings) -> None:
        """Raise SettingError, with a key from the top of the scenario, if the channel cannot be a network's."""
        if not self.is_on:
            return
        for key in ("distances_m", "sinr_trace", "matrix_trace"):
            if getattr(channel, key):
                raise SettingError(f"channel.{key}", "is for a single cell: a network drops its own users")
        if channel.redraw == "frame":
            raise SettingError("channel.redraw", "the users of a network do not move; use `run`")
        if self.sites and channel.min_distance_m >= self.site_distance_m / 2:
            raise SettingError("channel.min_distance_m", "must be below half of network.site_distance_m")
        if self.sites and channel.has_standard_loss and self.site_distance_m / math.sqrt(3) > LONGEST_M:
            raise SettingError("network.site_distance_m", f"the {channel.path_loss} path loss holds to {LONGEST_M} m")

    @property
    def is_on(self) -> bool:
        """False for the single cell."""
        return bool(self.sites or self.site_positions_m)

    @property
    def cells(self) -> int:
        """Sites x sectors; 1 for the single cell."""
        return (self.sites or len(self.site_positions_m or [])) * self.sectors or 1

    @property
    def is_coupled(self) -> bool:
        """Whether a cell's SINR depends on what the others schedule."""
        return self.cells > 1 and self.interference == "scheduled"

    def reach_m(self, channel: ChannelSettings) -> float:
        """The farthest that a user can be from its nearest site."""
        return self.site_distance_m / 3**0.5 if self.sites else channel.radius_m

    def longest_link_m(self, channel: ChannelSettings) -> float:
        """The farthest that a user can be from any site."""
        if self.wrap_around and self.sites in (7, 19):
            return self.site_distance_m * math.sqrt(self.sites / 3)
        if self.site_positions_m:
            span_m = max(math.dist(one, other) for one in self.site_positions_m for other in self.site_positions_m)
        else:
            span_m = self.site_distance_m * {1: 0, 7: 2, 19: 4}[self.sites or 1]
        return span_m + self.reach_m(channel)

    def unused_keys(self) -> set[str]:
        if not self.is_on:
            return self._all_keys_but("sites", "site_positions_m")
        grid = set() if self.sites else {"site_distance_m", "wrap_around"}
        if self.sectors == 1:
            return grid | {"antenna", "antenna_elements", "tilt_deg"}
        return grid | {"antenna_elements"} if self.antenna == "m2135" else grid

    def unused_channel_keys(self) -> set[str]:
        """The keys of `channel` that this network makes pointless."""
        return {"placement", "radius_m"} if self.sites else {"placement"} if self.is_on else set()


def _excess_variance(channel: ChannelSettings, frame: Frame, samples: int) -> tuple[float, float]:
    """How much too high this many samples make the variance of a subband's power, and the true variance."""
    factor_db, width_hz = channel.rice_factor_db, float(frame.subband_width_hz[0])
    steady = float(steady_share(factor_db)) if channel.fading == "rice" and factor_db is not None else 0.0
    return PROFILES[channel.delay_profile].excess_variance(channel.delay_spread_ns, steady, width_hz, samples)


def samples_needed(channel: ChannelSettings, frame: Frame, least: int = 1) -> int:
    """The fewest `samples_per_subband` that follow a multipath profile closely enough, or else the most allowed."""
    counts = range(least, MOST_SAMPLES)
    return next((n for n in counts if _excess_variance(channel, frame, n)[0] < HARMLESS_EXCESS), MOST_SAMPLES)


def _sampling_warnings(channel: ChannelSettings, frame: Frame) -> Iterator[str]:
    excess, variance = _excess_variance(channel, frame, channel.samples)
    if excess < NOTABLE_EXCESS:
        return
    samples, width_hz = samples_needed(channel, frame, channel.samples + 1), float(frame.subband_width_hz[0])
    is_enough = _excess_variance(channel, frame, samples)[0] < HARMLESS_EXCESS
    advice = f"Set channel.samples_per_subband to {samples}" if is_enough else "Lower frame.subband_subchannels"
    yield (
        f"The fading changes within a subband of {width_hz / 1e6:.3g} MHz more than its samples show: the variance of "
        f"a subband's power is {excess / variance:.0%} too high, which overstates the gain from choosing subbands. "
        f"{advice}."
    )


def radio_warnings(channel: ChannelSettings, network: Network, frame: Frame) -> Iterator[str]:
    """A sentence for each setting of the radio that lies outside what its model was made for."""
    if channel.has_multipath:
        yield from _sampling_warnings(channel, frame)
    if channel.has_standard_loss and network.is_on and (farthest_m := network.longest_link_m(channel)) > LONGEST_M:
        yield (
            f"Interferers are up to {farthest_m / 1e3:.1f} km away, but the {channel.path_loss} path loss holds to "
            f"{LONGEST_M / 1e3:g} km. It is extrapolated for them; move the sites closer to avoid that."
        )
