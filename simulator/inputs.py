"""What the names of files and modules in a scenario stand for. The simulator opens nothing itself."""

from dataclasses import dataclass

from allocators import CustomUtility
from allocators.kernels.frame import Floats
from allocators.plumbing.names import canonical, unknown
from simulator.amc import AMC_TABLES, AmcTable
from simulator.settings import Scenario, SettingError


@dataclass(frozen=True)
class Inputs:
    amc: AmcTable | None = None
    sinr_db: Floats | None = None
    """Shape (frames, users)."""
    utility: CustomUtility | None = None

    def amc_table(self, scenario: Scenario) -> AmcTable:
        table = self.amc or AMC_TABLES.get(canonical(scenario.amc))
        if table is None:
            raise SettingError("amc", unknown("AMC table", scenario.amc, [*AMC_TABLES, "file.csv"]))
        return table

    def trace_db(self, scenario: Scenario) -> Floats | None:
        if self.sinr_db is None:
            if scenario.channel.sinr_trace:
                raise SettingError("channel.sinr_trace", "pass the trace as Inputs(sinr_db=...)")
            return None
        frames, users = self.sinr_db.shape
        if users != scenario.users:
            raise SettingError("channel.sinr_trace", f"has {users} users, but `users` is {scenario.users}")
        if frames < scenario.frames:
            raise SettingError("channel.sinr_trace", f"has {frames} frames, but `frames` is {scenario.frames}")
        return self.sinr_db
