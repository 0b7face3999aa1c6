"""Every number of one simulated cell. The descriptions become the config reference and schema."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from allocators.plumbing.names import canonical, unknown

MAX_USERS = 100_000
MAX_FRAMES = 10**9
UTILITIES = {
    "logarithmic": "ln R, of the average rate R: proportional fairness",
    "alpha-fair": "R^(1 - alpha) / (1 - alpha), of the average rate R",
    "exponential": "1 - exp(-b / scale_bits), of the bits b served in the frame",
}


class SettingError(ValueError):
    """A value that is impossible beside the others. `key` is dotted, from the section that raised."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    if isinstance(value, str):
        try:
            return float(value) if "e" in value.lower() else value
        except ValueError:
            return value
    return value


def one_of(choices: Any) -> BeforeValidator:
    def match(value: Any) -> str:
        name = "none" if value is None else canonical(str(value))
        if name not in get_args(choices):
            raise ValueError(unknown("name", value, get_args(choices)))
        return name

    return BeforeValidator(match)


def _utility_name(value: Any) -> Any:
    if isinstance(value, str) and ":" in value:
        return value
    if canonical(str(value)) not in UTILITIES:
        raise ValueError(unknown("utility", value, [*UTILITIES, "module:name"]))
    return canonical(value)


Real = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Distance = Annotated[float, Field(gt=0, le=1e8), BeforeValidator(_number)]
Placement = Literal["area", "radius"]
Redraw = Literal["run", "frame"]
Fading = Literal["rayleigh", "none"]
TrafficModel = Literal["full-buffer", "on-off", "poisson", "constant"]
UtilityArgument = Literal["frame-bits", "average-rate"]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
    )

    def unused_keys(self) -> set[str]:
        """The keys that have no effect, given the others."""
        return set()


class Frame(Section):
    duration_s: Real = Field(default=0.005, ge=1e-6, le=1e3)
    """Length of a frame."""
    subchannels: Whole = Field(default=30, ge=1, le=10_000)
    """M. A frame has M x S x T resource units."""
    subcarriers: Whole = Field(default=25, ge=1, le=10_000)
    """S, subcarriers in a subchannel."""
    slots: Whole = Field(default=10, ge=1, le=10_000)
    """T, slots in a frame."""

    @property
    def total(self) -> float:
        return float(self.subchannels * self.subcarriers * self.slots)


class Channel(Section):
    placement: Annotated[Placement, one_of(Placement)] = "area"
    """Users are uniform over the disk's area, or their distance is uniform."""
    redraw: Annotated[Redraw, one_of(Redraw)] = "run"
    """Positions and shadowing are drawn once a run, or anew in every frame."""
    radius_m: Real = Field(default=1000, gt=0, le=1e8)
    """Radius of the cell."""
    min_distance_m: Real = Field(default=0, ge=0)
    """Nobody is placed closer than this."""
    distances_m: list[Distance] | None = Field(default=None, min_length=1)
    """Given distances instead of a random drop: one a user, or one for all."""
    tx_power_dbm: Real = Field(default=30, ge=-300, le=300)
    """Transmit power."""
    noise_dbm: Real = Field(default=-98, ge=-300, le=300)
    """Noise plus interference."""
    path_loss_exponent: Real = Field(default=3, ge=0, le=10)
    """The path loss is 10 x exponent x log10(distance / 1 m) dB."""
    extra_loss_db: Real = Field(default=0, ge=-300, le=300)
    """Added to the path loss: the loss at 1 m."""
    shadowing_std_db: Real = Field(default=0, ge=0, le=50)
    """Standard deviation of log-normal shadowing."""
    fading: Annotated[Fading, one_of(Fading)] = "rayleigh"
    """Fast fading, the same on all subchannels."""
    doppler_hz: Real | None = Field(default=None, ge=0, le=1e6)
    """Largest Doppler shift (Clarke's model). Without it, frames fade independently."""
    sinr_trace: str | None = None
    """CSV file of SINR in dB to replay instead of all the above: `frame`, then a column a user."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_distance_m > self.radius_m:
            raise SettingError("min_distance_m", f"{self.min_distance_m:g} is beyond radius_m, {self.radius_m:g}")
        return self

    def unused_keys(self) -> set[str]:
        if self.sinr_trace:
            return set(type(self).model_fields) - {"sinr_trace"}
        drop = {"placement", "radius_m", "min_distance_m"} if self.distances_m else set()
        return drop | ({"doppler_hz"} if self.fading == "none" else set())


class Traffic(Section):
    model: Annotated[TrafficModel, one_of(TrafficModel)] = "full-buffer"
    """How packets arrive."""
    rate_mbps: Real = Field(default=0.25, ge=0, le=1e6)
    """`poisson` and `constant`: the mean rate of one user."""
    mean_on_s: Real = Field(default=0.01, gt=0, le=1e9)
    """`on-off`: mean of the exponential ON period."""
    mean_off_s: Real = Field(default=0.03, ge=0, le=1e9)
    """`on-off`: mean of the exponential OFF period."""
    min_rate_mbps: Real = Field(default=1, ge=0, le=1e6)
    """`on-off`: each ON period draws its rate uniformly from here..."""
    max_rate_mbps: Real = Field(default=5, ge=0, le=1e6)
    """...to here."""
    packet_bytes: Whole = Field(default=1500, ge=1, le=10**9)
    """Size of every packet."""
    buffer_packets: Whole | None = Field(default=None, ge=1, le=10**12)
    """A packet that finds this many in its user's queue is dropped. No limit by default."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model == "on-off" and self.min_rate_mbps > self.max_rate_mbps:
            key = "min_rate_mbps" if "min_rate_mbps" in self.model_fields_set else "max_rate_mbps"
            low, high = self.min_rate_mbps, self.max_rate_mbps
            raise SettingError(key, f"min_rate_mbps, {low:g}, is above max_rate_mbps, {high:g}")
        return self

    def unused_keys(self) -> set[str]:
        if self.model == "full-buffer":
            return set(type(self).model_fields) - {"model"}
        bursts = {"mean_on_s", "mean_off_s", "min_rate_mbps", "max_rate_mbps"}
        return {"rate_mbps"} if self.model == "on-off" else bursts


class Group(Section):
    name: str = ""
    """Shown in the per-user results."""
    users: Whole | None = Field(default=None, ge=0, le=MAX_USERS)
    """Size of the group. One group may leave it out and take the rest of the top-level `users`."""
    weight: Real = Field(default=1, ge=1e-12, le=1e12)
    """Multiplies the utility of each member."""
    traffic: Traffic = Traffic()
    """Keys that differ from the top-level `traffic`."""


class UtilitySettings(Section):
    name: Annotated[str, BeforeValidator(_utility_name)] = "logarithmic"
    """`logarithmic`, `alpha-fair`, `exponential`, or a `CustomUtility` as `module:name` or `file.py:name`."""
    alpha: Real = Field(default=2, ge=1e-6, le=20)
    """`alpha-fair`: from near 0 (throughput) through 1 (logarithm) towards max-min fairness."""
    scale_bits: Real = Field(default=1000, ge=1e-12, le=1e15)
    """`exponential`: U = 1 - exp(-bits served in the frame / scale_bits)."""
    of: Annotated[UtilityArgument, one_of(UtilityArgument)] = "frame-bits"
    """The argument of a custom utility: the bits served in the frame, or the average rate R after it."""

    def unused_keys(self) -> set[str]:
        used = {"logarithmic": "", "alpha-fair": "alpha", "exponential": "scale_bits"}.get(self.name, "of")
        return {"alpha", "scale_bits", "of"} - {used}


class Average(Section):
    window_frames: Real = Field(default=100, gt=1, le=1e9)
    """w of equation (12): R becomes (1 - 1/w) R + bits served / (w M T)."""
    initial_rate: Real = Field(default=1, ge=1e-12, le=1e12)
    """R at the start, in bits per slot of a subchannel."""


class Scenario(Section):
    """One cell, for one choice of every setting."""

    seed: Whole = Field(default=1, ge=0, lt=2**64)
    """Fixes every random number."""
    frames: Whole = Field(default=1000, ge=1, le=MAX_FRAMES)
    """Frames in a run, the warm-up included."""
    warmup_frames: Whole = Field(default=0, ge=0)
    """The first frames, which are simulated but not measured."""
    users: Whole = Field(default=10, ge=1, le=MAX_USERS)
    """Users in the cell. If left out: as many as the groups, distances or trace have."""
    amc: str = "paper"
    """Table of modes: `paper`, `lte`, `nr`, or a CSV file with the columns `min_sinr_db` and `efficiency`."""
    frame: Frame = Frame()
    channel: Channel = Channel()
    traffic: Traffic = Traffic()
    utility: UtilitySettings = UtilitySettings()
    average: Average = Average()
    groups: list[Group] = Field(default=[], max_length=1000)
    """Consecutive users with their own traffic and weight."""

    @model_validator(mode="before")
    @classmethod
    def _inherit_traffic(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        common, groups = given.get("traffic", {}), given.get("groups")
        if not (isinstance(common, dict) and isinstance(groups, list)):
            return given
        inherited = [
            {**group, "traffic": {**common, **group.get("traffic", {})}}
            if isinstance(group, dict) and isinstance(group.get("traffic", {}), dict)
            else group
            for group in groups
        ]
        return {**given, "groups": inherited}

    @model_validator(mode="after")
    def _count_users(self) -> Self:
        if "users" not in self.model_fields_set:
            sizes, distances_m = [group.users for group in self.groups], self.channel.distances_m or []
            if sizes and None not in sizes:
                key, users = "groups", sum(size or 0 for size in sizes)
            else:
                key, users = "channel.distances_m", len(distances_m) if len(distances_m) > 1 else self.users
            if not 1 <= users <= MAX_USERS:
                raise SettingError(key, f"must make 1 to {MAX_USERS} users, not {users}")
            vars(self)["users"] = users  # the model is frozen to everybody else
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.warmup_frames >= self.frames:
            raise SettingError("warmup_frames", f"leaves none of the {self.frames} frames to measure")
        if self.channel.distances_m and len(self.channel.distances_m) not in (1, self.users):
            count = len(self.channel.distances_m)
            raise SettingError("channel.distances_m", f"has {count} distances for {self.users} users")
        sizes = [group.users for group in self.groups]
        counted = sum(size or 0 for size in sizes)
        if sizes.count(None) > 1:
            raise SettingError("groups", "only one group may leave out `users`")
        if sizes and (counted > self.users or (None not in sizes and counted < self.users)):
            raise SettingError("groups", f"the groups hold {counted} users, but `users` is {self.users}")
        for index, (_, group) in enumerate(self.members()):
            key, traffic = f"groups.{index}.traffic" if self.groups else "traffic", group.traffic
            peak_mbps = traffic.max_rate_mbps if traffic.model == "on-off" else traffic.rate_mbps
            if peak_mbps * self.frame.duration_s > 8 * traffic.packet_bytes:
                raise SettingError(key, "more than a million packets a frame and user; use larger packets")
            if traffic.model == "on-off" and traffic.mean_on_s + traffic.mean_off_s < self.frame.duration_s / 1e3:
                raise SettingError(key, "more than 1000 ON periods a frame; use the `constant` model")
        return self

    def members(self) -> list[tuple[slice, Group]]:
        """Each group with its users. Without `groups`, all users are one."""
        rest, first, found = self.users - sum(group.users or 0 for group in self.groups), 0, []
        for group in self.groups or [Group(traffic=self.traffic)]:
            size = rest if group.users is None else group.users
            found.append((slice(first, first + size), group))
            first += size
        return found

    @property
    def has_queues(self) -> bool:
        return any(g.traffic.model != "full-buffer" and s.stop > s.start for s, g in self.members())
