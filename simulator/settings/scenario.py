"""The `Scenario`, which holds every setting of one simulation. The larger sections have files of their own."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from allocators.backend import AVERAGE_COUNTS
from simulator.settings.antennas import antenna_warnings, has_matrices, most_layers
from simulator.settings.frame import Frame
from simulator.settings.groups import (
    FIVE_QIS,
    MAX_USERS,
    NON_GBR,
    FlowKind,
    Flows,
    Group,
    check_min_shares,
    flow_kinds_of,
    with_inheritance,
)
from simulator.settings.link import LinkSettings
from simulator.settings.radio import ChannelSettings, Network, radio_warnings
from simulator.settings.sections import Real, Section, SettingError, Whole, one_of
from simulator.settings.traffic import Traffic

MAX_FRAMES = 10**9
MAX_PAIRS = 5 * 10**6  # of a user and a subband, or of a user and a cell
UTILITIES = {
    "logarithmic": "ln R, of the average rate R: proportional fairness",
    "alpha-fair": "R^(1 - alpha) / (1 - alpha), of the average rate R",
    "exponential": "1 - exp(-b / scale_bits), of the bits b served in the frame",
}


class UtilitySettings(Section):
    """The section `utility`: the function whose sum `optimal` maximises, and `utility_sum` reports."""

    name: Annotated[str, one_of(UTILITIES, or_own=True)] = "logarithmic"
    """`logarithmic`, `alpha-fair`, `exponential`, or a `CustomUtility` as `module:name` or `file.py:name`."""
    alpha: Real = Field(default=2, ge=1e-6, le=20)
    """`alpha-fair`: from near 0 (throughput) through 1 (logarithm) towards max-min fairness."""
    scale_bits: Real = Field(default=1000, ge=1e-12, le=1e15)
    """`exponential`: U = 1 - exp(-bits served in the frame / scale_bits)."""
    of: Annotated[str, one_of(["frame-bits", "average-rate"])] = "frame-bits"
    """The argument of a custom utility: the bits served in the frame, or the average rate R after it."""

    def unused_keys(self) -> set[str]:
        used = {"logarithmic": "", "alpha-fair": "alpha", "exponential": "scale_bits"}.get(self.name, "of")
        return {"alpha", "scale_bits", "of"} - {used}


class Average(Section):
    """The section `average`: the moving average R of each user's rate, which the PF priority divides by."""

    window_frames: Real = Field(default=100, gt=1, le=1e9)
    """The averaging window w: R becomes (1 - 1/w) R + bits served / (w M T)."""
    initial_rate: Real = Field(default=1, ge=1e-12, le=1e12)
    """R at the start, in bits per OFDM symbol of a PRB."""
    idle: Annotated[str, one_of(["rest", "decay"])] = "rest"
    """While a user's queue is empty, R rests as in the paper, or decays as in most schedulers."""
    counts: Annotated[str, one_of(AVERAGE_COUNTS)] = "delivered"
    """What a scheduler's R counts: the bits received, or those `granted` in new transport blocks, as in ns-3."""


class Scenario(Section):
    """One cell or network, for one choice of every setting.

    The arguments are the keys of a config, from `seed` on, with a dict for each section. A value that
    is out of range, or impossible beside the others, raises pydantic's ValidationError.

    Examples:
        >>> Scenario(users=7, traffic={"model": "poisson", "rate_mbps": 0.5}).frame.total
        7500.0
    """

    seed: Whole = Field(default=1, ge=0, lt=2**64)
    """Fixes every random number."""
    frames: Whole = Field(default=1000, ge=1, le=MAX_FRAMES)
    """Frames (slots) in a run, the warm-up included. If left out with a measured log: as many as it lasts."""
    warmup_frames: Whole = Field(default=0, ge=0)
    """The first frames, which are simulated but not measured."""
    users: Whole = Field(default=10, ge=1, le=MAX_USERS)
    """Users (UEs) in each cell. If left out: as many as the groups, distances or trace have."""
    amc: str = "paper"
    """The ideal link's modes: `paper`, `lte`, `nr`, or a CSV file with the columns `min_sinr_db` and `efficiency`."""
    frame: Frame = Frame()
    """The resource grid of a slot, and the TDD pattern."""
    channel: ChannelSettings = ChannelSettings()
    """The drop, the link budget and the fading."""
    network: Network = Network()
    """The sites and sectors, if there are several cells."""
    link: LinkSettings = LinkSettings()
    """Link adaptation and HARQ."""
    traffic: Traffic = Traffic()
    """The arrivals, the buffer and the delay budget."""
    utility: UtilitySettings = UtilitySettings()
    """The objective."""
    average: Average = Average()
    """The moving average of each user's rate."""
    flows: Flows = Field(default=[])
    """The [queues of each user](traffic.md#flows). Without it, a user has one."""
    groups: list[Group] = Field(default=[], max_length=1000)
    """Consecutive users with their own traffic, weight and contract."""

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, given: Any) -> Any:
        return with_inheritance(given) if isinstance(given, dict) else given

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
        measured = range(self.warmup_frames, self.frames)[: self.frame.period_frames]
        if not self.frame.downlink_share(measured).any():
            raise SettingError("frames", "all the measured frames are uplink frames; the run must be longer")
        if self.channel.distances_m and len(self.channel.distances_m) not in (1, self.users):
            count = len(self.channel.distances_m)
            raise SettingError("channel.distances_m", f"has {count} distances for {self.users} users")
        sizes = [group.users for group in self.groups]
        counted = sum(size or 0 for size in sizes)
        if sizes.count(None) > 1:
            raise SettingError("groups", "only one group may leave out `users`")
        if sizes and (counted > self.users or (None not in sizes and counted < self.users)):
            raise SettingError("groups", f"the groups hold {counted} users, but `users` is {self.users}")
        check_min_shares(self._groups_with_users())
        return self

    @model_validator(mode="after")
    def _check_flows(self) -> Self:
        for kind in self.flow_kinds():
            traffic = kind.flow.traffic
            if traffic.is_full_buffer:
                continue
            if fault := traffic.fault_in_frames_of(self.frame.duration_s):
                raise SettingError(kind.key("traffic"), fault)
            if traffic.deadline_frames(self.frame.duration_s) == 0:
                least = f"the least delay is a frame, {self.frame.duration_s:g} s"
                if traffic.deadline_s != kind.flow.delay_budget_s:
                    raise SettingError(kind.key("traffic.deadline_s"), f"no packet can meet it: {least}")
                raise SettingError(kind.key("five_qi"), f"no packet can meet its {traffic.deadline_s:g} s: {least}")
        flows = self.cells * self.flows_per_cell
        if self.has_several_flows and (flows > MAX_USERS or flows * self.frame.subbands > MAX_PAIRS):
            limits = f"{MAX_USERS:,} flows, and {MAX_PAIRS:,} flows x subbands"
            raise SettingError("users", f"{flows:,} flows in all are too many; the limits are {limits}")
        return self

    @model_validator(mode="after")
    def _check_radio(self) -> Self:
        if (
            self.channel.is_selective
            and self.channel.delay_profile != "flat"
            and self.frame.subband_subchannels is None
        ):
            raise SettingError("channel.delay_profile", "needs subbands to fade: set frame.subband_subchannels")
        self.network.check_channel(self.channel)
        self.link.check_frame(self.frame.duration_s)
        users = self.cells * self.users
        if users > MAX_USERS or users * max(self.cells, self.frame.subbands * self.channel.samples) > MAX_PAIRS:
            limits = f"{MAX_USERS:,} users, and {MAX_PAIRS:,} users x subbands x samples or users x cells"
            raise SettingError("users", f"{users:,} users in all are too many; the limits are {limits}")
        return self

    def unused_keys(self) -> set[str]:
        """The top-level keys that have no effect, given the others."""
        return {"amc"} if self.link.uses_mcs_table else set()

    def unused_channel_keys(self) -> set[str]:
        """The keys of `channel` that have no effect, given the network too."""
        return self.channel.unused_keys() | self.network.unused_channel_keys()

    def cautions(self) -> list[str]:
        """Settings that lie outside what a model was made for, each as a sentence."""
        return [
            *radio_warnings(self.channel, self.network, self.frame),
            *antenna_warnings(self.channel, self.network, self.link),
            *self._missing_rates(),
        ]

    def _missing_rates(self) -> Iterator[str]:
        for kind in self._kinds_with_users():
            five_qi = kind.flow.five_qi
            if five_qi and FIVE_QIS[five_qi].resource_type != NON_GBR and not kind.flow.guaranteed_mbps:
                yield (
                    f"{kind.name or f'group {kind.group}'}: 5QI {five_qi} is of the {FIVE_QIS[five_qi].resource_type} "
                    "type, but no rate is guaranteed. Give it guaranteed_mbps, or choose a non-GBR 5QI."
                )

    @property
    def layers(self) -> int:
        """The highest rank: the most spatial layers that a UE can be sent."""
        return most_layers(self.channel, self.link)

    @property
    def has_matrices(self) -> bool:
        """Whether the channel is complex matrices, as for MIMO, and not only powers."""
        return has_matrices(self.channel, self.network, self.link)

    @property
    def cells(self) -> int:
        """The number of cells: 1 without a network."""
        return self.network.cells

    @property
    def measured_frames(self) -> int:
        """The number of frames after the warm-up."""
        return self.frames - self.warmup_frames

    @property
    def bandwidth_hz(self) -> float:
        """`channel.bandwidth_mhz`, or else what the subcarriers occupy."""
        if self.channel.bandwidth_mhz:
            return 1e6 * self.channel.bandwidth_mhz
        return 1e3 * self.frame.subcarrier_spacing_khz * self.frame.subchannels * self.frame.subcarriers

    def members(self) -> list[tuple[slice, Group]]:
        """Each group with its users. Without `groups`, all users are one."""
        rest, first, found = self.users - sum(group.users or 0 for group in self.groups), 0, []
        for group in self.groups or [Group(traffic=self.traffic, flows=self.flows)]:
            size = rest if group.users is None else group.users
            found.append((slice(first, first + size), group))
            first += size
        return found

    def _groups_with_users(self) -> dict[int, Group]:
        return {index: group for index, (users, group) in enumerate(self.members()) if users.stop > users.start}

    def flow_kinds(self) -> list[FlowKind]:
        """Each flow of each group, with its settings and its queues. Without `flows`, there is one for each group."""
        return flow_kinds_of(self.members(), has_groups=bool(self.groups))

    def _kinds_with_users(self) -> list[FlowKind]:
        return [kind for kind in self.flow_kinds() if kind.size]

    @property
    def flows_per_cell(self) -> int:
        """The number of queues in a cell, which a scheduler sees as its users. Without `flows`, it is `users`."""
        return sum(kind.size for kind in self.flow_kinds())

    @property
    def has_several_flows(self) -> bool:
        """Whether some user has more than one flow."""
        return self.flows_per_cell > self.users

    def queued_traffic(self) -> list[Traffic]:
        """The traffic of each kind of flow that has users and no full buffer."""
        return [kind.flow.traffic for kind in self._kinds_with_users() if not kind.flow.traffic.is_full_buffer]

    @property
    def has_full_buffers(self) -> bool:
        """Whether some flow always has data."""
        return any(kind.flow.traffic.is_full_buffer for kind in self._kinds_with_users())

    @property
    def has_queues(self) -> bool:
        """Whether some user's traffic comes in packets."""
        return bool(self.queued_traffic())

    @property
    def has_deadlines(self) -> bool:
        """Whether some user's packets have deadlines."""
        return any(traffic.deadline_s for traffic in self.queued_traffic())

    @property
    def has_contracts(self) -> bool:
        """Whether some user has a guaranteed rate or a limit, or its group a minimum or maximum share."""
        return any(group.has_contract for group in self._groups_with_users().values())
