"""The section `traffic` of a scenario. The keys of all models stand side by side in it."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from simulator.settings.sections import Real, Section, SettingError, Whole, is_own, one_of


class PacketTraceKeys(Section):
    """The keys of `traffic` that name a packet trace, and say how to replay it."""

    packet_trace: str | None = None
    """`trace`: the file with each packet's time and size."""
    time_column: str | None = None
    """`trace`: the column with the time, if its name does not show it. Without a header, its number from 1."""
    time_unit: Annotated[str, one_of(["auto", "s", "ms", "us", "ns"])] = "auto"
    """`trace`: the unit of the times. `auto` takes it from the layout or the column's name."""
    size_column: str | None = None
    """`trace`: the column with the packet's size, by name or by number like `time_column`."""
    size_unit: Annotated[str, one_of(["auto", "bytes", "bits", "kbytes", "kbits"])] = "auto"
    """`trace`: the unit of the sizes. `auto` takes it from the layout or the column's name."""
    packet_filter: str | None = None
    """`trace`: read only [some rows](traces.md#picking-rows) of the file, as in `destination=192.0.2.9`."""
    random_start: bool = True
    """`trace`: each user starts at a random time in the trace, or else all at its beginning."""


KEYS_OF_MODEL = {
    "on-off": ("packet_bytes", "mean_on_s", "mean_off_s", "min_rate_mbps", "max_rate_mbps"),
    "poisson": ("packet_bytes", "rate_mbps"),
    "constant": ("packet_bytes", "rate_mbps"),
    "ftp3": ("file_bytes", "rate_mbps"),
    "xr": ("pictures_per_s", "rate_mbps"),
    "video": ("pictures_per_s", "rate_mbps", "packet_bytes", "gop_pictures", "intra_ratio"),
    "voip": (),
    "trace": tuple(PacketTraceKeys.model_fields),
}


class _QueueKeys(Section):
    """The keys of `traffic` that apply to every model."""

    model: Annotated[str, one_of(["full-buffer", *KEYS_OF_MODEL], or_own=True)] = "full-buffer"
    """How packets arrive. [Your own model](../guides/parts.md) is `file.py:Class`."""
    buffer_packets: Whole | None = Field(default=None, ge=1, le=10**12)
    """A packet that finds this many in its user's queue is dropped. No limit by default."""
    deadline_s: Real | None = Field(default=None, gt=0, le=1e9)
    """The packet delay budget: the longest delay that is on time. By default the 5QI's, or none."""
    late: Annotated[str, one_of(["drop", "deliver"])] = "drop"
    """What happens to a queued packet that can no longer be on time."""
    satisfied_on_time: Real = Field(default=0.99, ge=0, lt=1)
    """A user is satisfied if more than this share of its packets is on time."""


class _ModelKeys(Section):
    """The keys of `traffic` that only some models read."""

    rate_mbps: Real = Field(default=0.25, ge=0, le=1e6)
    """`poisson`, `constant`, `ftp3`, `xr` and `video`: the mean rate of one user."""
    packet_bytes: Whole = Field(default=1500, ge=1, le=10**9)
    """`on-off`, `poisson` and `constant`: the size of every packet. `video`: the largest."""
    mean_on_s: Real = Field(default=0.01, gt=0, le=1e9)
    """`on-off`: mean of the exponential ON period."""
    mean_off_s: Real = Field(default=0.03, ge=0, le=1e9)
    """`on-off`: mean of the exponential OFF period."""
    min_rate_mbps: Real = Field(default=1, ge=0, le=1e6)
    """`on-off`: the least rate of an ON period, which draws its rate uniformly."""
    max_rate_mbps: Real = Field(default=5, ge=0, le=1e6)
    """`on-off`: the highest rate of an ON period."""
    file_bytes: Whole = Field(default=500_000, ge=1, le=10**9)
    """`ftp3`: the size of every file. A file counts as one packet."""
    pictures_per_s: Real = Field(default=60, ge=1, le=120)
    """`xr` and `video`: the frame rate."""
    gop_pictures: Whole = Field(default=32, ge=1, le=10**6)
    """`video`: one picture in this many is an I picture."""
    intra_ratio: Real = Field(default=9, ge=1, le=1000)
    """`video`: the mean size of an I picture over that of a P picture."""
    parameters: dict[str, Any] = Field(default={})
    """The further arguments of your own model, which may also read the keys above."""


class Traffic(PacketTraceKeys, _ModelKeys, _QueueKeys):
    """The section `traffic`: how packets arrive, how many may wait, and by when they are due."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.min_rate_mbps, self.max_rate_mbps
        if self.model == "on-off" and low > high:
            key = "min_rate_mbps" if "min_rate_mbps" in self.model_fields_set else "max_rate_mbps"
            raise SettingError(key, f"min_rate_mbps, {low:g}, is above max_rate_mbps, {high:g}")
        if self.model == "xr" and not 2 <= self.picture_bytes <= 6e8:
            raise SettingError("rate_mbps", "must give pictures of 2 bytes to 600 MB")
        if self.model == "video" and not 20 <= self.picture_bytes <= 1e7:
            raise SettingError("rate_mbps", "must give pictures of 20 bytes to 10 MB on average")
        if self.model == "trace" and self.packet_trace is None:
            raise SettingError("packet_trace", "the model `trace` needs the name of a file here")
        return self

    def fault_in_frames_of(self, frame_s: float) -> str | None:
        """Why the model cannot run with frames of this length, if it cannot."""
        if self.model == "on-off" and self.mean_on_s + self.mean_off_s < frame_s / 1e3:
            return "more than 1000 ON periods per frame; use the `constant` model"
        rate_mbps = self.max_rate_mbps if self.model == "on-off" else self.rate_mbps
        size_bytes = self.file_bytes if self.model == "ftp3" else self.packet_bytes
        if self.model in ("on-off", "poisson", "constant", "ftp3") and rate_mbps * frame_s > 8 * size_bytes:
            return "more than a million packets per frame and user; use larger packets"
        return None

    @property
    def is_full_buffer(self) -> bool:
        """Whether there is always data to send, and no packets."""
        return self.model == "full-buffer"

    @property
    def is_files(self) -> bool:
        """Whether a packet is a file, whose perceived throughput is reported."""
        return self.model == "ftp3"

    @property
    def picture_bytes(self) -> float:
        """`xr` and `video`: the mean size of a picture."""
        return 1e6 * self.rate_mbps / (8 * self.pictures_per_s)

    def unused_keys(self) -> set[str]:
        if self.is_full_buffer:
            return self._all_keys_but("model")
        used = _ModelKeys.model_fields if is_own(self.model) else KEYS_OF_MODEL[self.model]
        unused = self._all_keys_but(*_QueueKeys.model_fields, *used)
        return unused if self.deadline_s else unused | {"late", "satisfied_on_time"}

    def deadline_frames(self, frame_s: float) -> int | None:
        """The longest delay that is on time, in whole frames."""
        return None if self.deadline_s is None else math.floor(self.deadline_s / frame_s * (1 + 1e-9))
