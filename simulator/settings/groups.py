"""The items of `groups`: users with their own traffic, weight and QoS requirements (contracts)."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from simulator.settings.sections import Real, Section, SettingError, Whole
from simulator.settings.traffic import Traffic

MAX_USERS = 100_000
TOLERANCE = 0.01
"""A contract counts as kept if it is missed by no more than this fraction of it."""
ROUNDING = 1e-9


class Contract(Section):
    """The keys of a group's QoS requirements. The simulator measures them, and does not enforce them."""

    guaranteed_mbps: Real = Field(default=0, ge=0, le=1e6)
    """The mean rate that each member must get, as far as it has data."""
    limit_mbps: Real | None = Field(default=None, ge=1e-9, le=1e6)
    """The mean rate that no member may pass. No limit by default."""
    min_share: Real = Field(default=0, ge=0, le=1)
    """The share of each cell's resource that the group must get, as far as it has data."""
    max_share: Real = Field(default=1, ge=1e-9, le=1)
    """The share of each cell's resource that the group may not pass."""

    @model_validator(mode="after")
    def _check_contract(self) -> Self:
        if self.limit_mbps is not None and self.guaranteed_mbps > self.limit_mbps:
            raise SettingError("guaranteed_mbps", f"{self.guaranteed_mbps:g} is above limit_mbps, {self.limit_mbps:g}")
        if self.min_share > self.max_share:
            raise SettingError("min_share", f"{self.min_share:g} is above max_share, {self.max_share:g}")
        return self

    @property
    def has_contract(self) -> bool:
        """Whether any of the four keys asks for something."""
        return self.guaranteed_mbps > 0 or self.limit_mbps is not None or self.min_share > 0 or self.max_share < 1


class _GroupKeys(Section):
    """The keys of a group, apart from its contract."""

    name: str = ""
    """Shown in the results."""
    users: Whole | None = Field(default=None, ge=0, le=MAX_USERS)
    """Size of the group, in each cell. One group may leave it out and take the rest of the top-level `users`."""
    weight: Real = Field(default=1, ge=1e-12, le=1e12)
    """Multiplies the utility of each member."""
    traffic: Traffic = Traffic()
    """Keys that differ from the top-level `traffic`."""


class Group(Contract, _GroupKeys):
    """An item of `groups`: consecutive users of each cell that are alike."""


def check_min_shares(contracts: Mapping[int, Contract]) -> None:
    """Raise SettingError at the group with which the minimum shares pass the whole cell. The keys number the groups."""
    so_far = 0.0
    for index, contract in contracts.items():
        so_far += contract.min_share
        if so_far > 1 + ROUNDING:
            total = sum(each.min_share for each in contracts.values())
            raise SettingError(f"groups.{index}.min_share", f"the minimum shares add up to {total:.10g}, above 1")
