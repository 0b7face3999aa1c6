"""The items of `groups` and `flows`: which users and queues there are, and their QoS requirements.

A *flow* is one queue of one user (a QoS flow on a bearer of its own). Without `flows`, a user has one, which its
group describes. The simulator measures the requirements (contracts), and does not enforce them.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from simulator.settings.sections import Real, Section, SettingError, Whole
from simulator.settings.traffic import Traffic

MAX_USERS = 100_000
MAX_FLOWS = 64  # of one user: the range of a QoS flow identifier
TOLERANCE = 0.01
"""A contract counts as kept if it is missed by no more than this fraction of it."""
ROUNDING = 1e-9
GBR, NON_GBR, DELAY_CRITICAL_GBR = "GBR", "non-GBR", "delay-critical GBR"


class QosCharacteristics(NamedTuple):
    """What a standardised 5QI stands for."""

    resource_type: str
    priority_level: int
    """The lower, the more important."""
    delay_budget_ms: int


# 3GPP TS 23.501 (Release 18), Table 5.7.4-1. It reserves 75, and gives it no values.
FIVE_QIS = {
    1: QosCharacteristics(GBR, 20, 100),
    2: QosCharacteristics(GBR, 40, 150),
    3: QosCharacteristics(GBR, 30, 50),
    4: QosCharacteristics(GBR, 50, 300),
    5: QosCharacteristics(NON_GBR, 10, 100),
    6: QosCharacteristics(NON_GBR, 60, 300),
    7: QosCharacteristics(NON_GBR, 70, 100),
    8: QosCharacteristics(NON_GBR, 80, 300),
    9: QosCharacteristics(NON_GBR, 90, 300),
    10: QosCharacteristics(NON_GBR, 90, 1100),
    65: QosCharacteristics(GBR, 7, 75),
    66: QosCharacteristics(GBR, 20, 100),
    67: QosCharacteristics(GBR, 15, 100),
    69: QosCharacteristics(NON_GBR, 5, 60),
    70: QosCharacteristics(NON_GBR, 55, 200),
    71: QosCharacteristics(GBR, 56, 150),
    72: QosCharacteristics(GBR, 56, 300),
    73: QosCharacteristics(GBR, 56, 300),
    74: QosCharacteristics(GBR, 56, 500),
    76: QosCharacteristics(GBR, 56, 500),
    79: QosCharacteristics(NON_GBR, 65, 50),
    80: QosCharacteristics(NON_GBR, 68, 10),
    82: QosCharacteristics(DELAY_CRITICAL_GBR, 19, 10),
    83: QosCharacteristics(DELAY_CRITICAL_GBR, 22, 10),
    84: QosCharacteristics(DELAY_CRITICAL_GBR, 24, 30),
    85: QosCharacteristics(DELAY_CRITICAL_GBR, 21, 5),
    86: QosCharacteristics(DELAY_CRITICAL_GBR, 18, 5),
    87: QosCharacteristics(DELAY_CRITICAL_GBR, 25, 5),
    88: QosCharacteristics(DELAY_CRITICAL_GBR, 25, 10),
    89: QosCharacteristics(DELAY_CRITICAL_GBR, 25, 15),
    90: QosCharacteristics(DELAY_CRITICAL_GBR, 25, 20),
}
DEFAULT_FIVE_QI = 9
"""That of the usual default bearer. A flow without a 5QI is shown with it and its priority level, but no deadline."""


def _standardised(five_qi: int | None) -> int | None:
    if five_qi is not None and five_qi not in FIVE_QIS:
        known = ", ".join(map(str, FIVE_QIS))
        raise ValueError(f"{five_qi} is no 5QI of TS 23.501, Table 5.7.4-1. Choose from {known}")
    return five_qi


class Flow(Section):
    """An item of `flows`: one queue that each user has."""

    name: str = ""
    """Shown in the results."""
    traffic: Traffic = Traffic()
    """Keys that differ from the enclosing `traffic`."""
    five_qi: Annotated[Whole | None, AfterValidator(_standardised)] = None
    """A [5QI](traffic.md#5qis). Its whole delay budget is the deadline, unless `traffic.deadline_s` is given."""
    weight: Real = Field(default=1, ge=1e-12, le=1e12)
    """Multiplies each member's utility."""
    guaranteed_mbps: Real = Field(default=0, ge=0, le=1e6)
    """The GBR: the mean rate that each member must get, as far as it has data."""
    limit_mbps: Real | None = Field(default=None, ge=1e-9, le=1e6)
    """The mean rate that no member may pass. No limit by default."""

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.limit_mbps is not None and self.guaranteed_mbps > self.limit_mbps:
            raise SettingError("guaranteed_mbps", f"{self.guaranteed_mbps:g} is above limit_mbps, {self.limit_mbps:g}")
        return self

    @property
    def delay_budget_s(self) -> float | None:
        """That of its 5QI, if it has one."""
        return FIVE_QIS[self.five_qi].delay_budget_ms / 1e3 if self.five_qi else None

    @property
    def has_contract(self) -> bool:
        """Whether it has a guaranteed rate or a limit."""
        return self.guaranteed_mbps > 0 or self.limit_mbps is not None


def _distinctly_named(flows: list[Flow]) -> list[Flow]:
    names = [flow.name for flow in flows]
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise SettingError(f"{index}.name", f"two flows are called {name!r:.80}")
    return flows


Flows = Annotated[list[Flow], Field(max_length=MAX_FLOWS), AfterValidator(_distinctly_named)]


class Group(Flow):
    """An item of `groups`: consecutive users of each cell that are alike. With shares, it is a slice.

    Without `flows`, its keys describe each user's only flow. With them, its `traffic` and `five_qi` are their
    defaults, and its `weight` multiplies theirs.
    """

    users: Whole | None = Field(default=None, ge=0, le=MAX_USERS)
    """Size of the group, in each cell. One group may leave it out and take the rest of the top-level `users`."""
    flows: Flows = Field(default=[])
    """Its own flows, in place of the top-level ones. `[]` gives each member one queue."""
    min_share: Real = Field(default=0, ge=0, le=1)
    """The share of each cell's resource that the group must get, as far as it has data."""
    max_share: Real = Field(default=1, ge=1e-9, le=1)
    """The share of each cell's resource that the group may not pass."""

    @model_validator(mode="after")
    def _check_group(self) -> Self:
        if self.min_share > self.max_share:
            raise SettingError("min_share", f"{self.min_share:g} is above max_share, {self.max_share:g}")
        if self.flows and super().has_contract:
            key = "guaranteed_mbps" if self.guaranteed_mbps else "limit_mbps"
            raise SettingError(key, "a rate holds for one flow, and this group has `flows`: move it to one of them")
        return self

    @property
    def has_contract(self) -> bool:
        """Whether it has a share, or it or one of its flows has a guaranteed rate or a limit."""
        has_rate = super().has_contract or any(flow.has_contract for flow in self.flows)
        return has_rate or self.min_share > 0 or self.max_share < 1


class FlowKind(NamedTuple):
    """One flow of one group, which every user of the group has. Metrics are reported for each kind."""

    name: str
    """`video`, or with groups `gold/video`. In a group without `flows`, it is the group's."""
    flow_name: str
    """The same without the group; empty in a group without `flows`."""
    flow: Flow
    """Its settings, with what it takes from its group and its 5QI filled in."""
    group: int
    """The number of its group."""
    users: slice
    """The group's users, among those of a cell."""
    columns: slice
    """Its queues, among those of a cell. The flows of a user are adjacent, so this slice has a step."""
    path: tuple[str | int, ...]
    """Its place in a config, such as ("groups", 0, "flows", 1)."""

    @property
    def size(self) -> int:
        """The number of its queues in a cell."""
        return int(self.users.stop - self.users.start)

    def key(self, inner: str) -> str:
        """The dotted name of one of its keys, for messages."""
        return ".".join(map(str, [*self.path, inner]))


def _with_delay_budget(flow: Flow) -> Flow:
    """The whole budget counts for the radio interface, as in ns-3: nothing is set aside for the core network."""
    if flow.five_qi is None or flow.traffic.deadline_s or flow.traffic.is_full_buffer:
        return flow
    traffic = flow.traffic.model_copy(update={"deadline_s": flow.delay_budget_s})
    return flow.model_copy(update={"traffic": traffic})


def flow_kinds_of(members: Sequence[tuple[slice, Group]], has_groups: bool) -> list[FlowKind]:
    """The kinds of flow of these groups, each of which comes with its users."""
    kinds, first = [], 0
    for number, (users, group) in enumerate(members):
        path: tuple[str | int, ...] = ("groups", number) if has_groups else ()
        step = max(len(group.flows), 1)
        end = first + step * (users.stop - users.start)
        if not group.flows:
            kinds.append(FlowKind(group.name, "", _with_delay_budget(group), number, users, slice(first, end), path))
        for index, flow in enumerate(group.flows):
            flow_name = flow.name or f"flow {index}"
            name = f"{group.name or f'group {number}'}/{flow_name}" if has_groups else flow_name
            inherited = {"five_qi": flow.five_qi or group.five_qi, "weight": flow.weight * group.weight}
            settings, columns = _with_delay_budget(flow.model_copy(update=inherited)), slice(first + index, end, step)
            kinds.append(FlowKind(name, flow_name, settings, number, users, columns, (*path, "flows", index)))
        first = end
    return kinds


def _with_traffic(item: Any, outer: dict[str, Any]) -> Any:
    """A group or a flow as it was typed, with the traffic keys that it leaves out taken from `outer`."""
    if not (isinstance(item, dict) and isinstance(item.get("traffic", {}), dict)):
        return item  # the validation will name the fault
    merged = {**item, "traffic": {**outer, **item.get("traffic", {})}}
    for key in ("groups", "flows"):
        if isinstance(item.get(key), list):
            merged[key] = [_with_traffic(inner, merged["traffic"]) for inner in item[key]]
    return merged


def with_inheritance(given: dict[str, Any]) -> dict[str, Any]:
    """A scenario as it was typed, with `flows` passed down to the groups, and `traffic` to both."""
    groups, flows = given.get("groups"), given.get("flows")
    if not (groups or flows):
        return given
    if flows and isinstance(groups, list):
        for number, group in enumerate(groups):
            traffic = group.get("traffic") if isinstance(group, dict) and "flows" not in group else None
            if isinstance(traffic, dict) and "model" in traffic:
                advice = "give the group `flows` of its own, or `flows: []` for one queue with this traffic"
                raise SettingError(f"groups.{number}.traffic", f"this group has the top-level `flows` too: {advice}")
        given = {**given, "groups": [{"flows": flows, **one} if isinstance(one, dict) else one for one in groups]}
    return dict(_with_traffic(given, {}))


def check_min_shares(groups: Mapping[int, Group]) -> None:
    """Raise SettingError at the group with which the minimum shares pass the whole cell. The keys number the groups."""
    so_far = 0.0
    for index, group in groups.items():
        so_far += group.min_share
        if so_far > 1 + ROUNDING:
            total = sum(each.min_share for each in groups.values())
            raise SettingError(f"groups.{index}.min_share", f"the minimum shares add up to {total:.10g}, above 1")
