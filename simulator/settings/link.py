"""The section `link` of a scenario."""

from typing import Annotated

from pydantic import Field

from simulator.settings.sections import Real, Section, SettingError, Whole, one_of

LONGEST_LAG_FRAMES = 200  # each frame of a lag keeps a report or a block for every user


def whole_frames(time_s: float, frame_s: float) -> int:
    """The nearest number of frames, with halves rounded up."""
    return int(time_s / frame_s + 0.5 + 1e-9)


class Link(Section):
    model: Annotated[str, one_of(["ideal", "perfect", "real"])] = "ideal"
    """`ideal` and `perfect` know the channel and make no errors. `real` has late reports, errors and HARQ."""
    mcs_table: Whole = Field(default=2, ge=1, le=2)
    """The NR table of modulation and coding schemes: 1 goes up to 64QAM, 2 to 256QAM."""
    report_period_s: Real = Field(default=0.005, ge=0, le=1e6)
    """Between two CQI reports; at least one frame."""
    report_delay_s: Real = Field(default=0.006, ge=0, le=1e6)
    """From a measurement until the scheduler has its report."""
    target_bler: Real = Field(default=0.1, gt=0, lt=1)
    """The share of first attempts that the outer loop lets fail."""
    outer_loop_step_db: Real = Field(default=0.5, ge=0, le=10)
    """How much more cautious the outer loop gets after a failure; 0 switches it off."""
    round_trip_s: Real = Field(default=0.004, ge=0, le=1e6)
    """From an attempt until its result is known and it can be repeated; at least one frame."""
    max_retransmissions: Whole = Field(default=3, ge=0, le=8)
    """A block that still fails after this many is lost."""
    recovery: Annotated[str, one_of(["none", "rlc"])] = "none"
    """`rlc`: the data of such a block goes back to its queue, so its packets are late and not lost."""
    recovery_delay_s: Real = Field(default=0.02, ge=0, le=1e6)
    """`rlc`: from a block's last attempt until its data is back in the queue; at least one frame."""

    @property
    def uses_mcs_table(self) -> bool:
        """Whether a user is sent one scheme of `mcs_table` in a frame, and not a mode of `amc` on each subband."""
        return self.model != "ideal"

    def check_frame(self, frame_s: float) -> None:
        """Raise SettingError, with a key from the top of the scenario, if a lag takes too many frames."""
        for key in ("report_delay_s", "round_trip_s"):
            if self.model == "real" and whole_frames(getattr(self, key), frame_s) > LONGEST_LAG_FRAMES:
                raise SettingError(f"link.{key}", f"is more than the limit of {LONGEST_LAG_FRAMES} frames")

    def unused_keys(self) -> set[str]:
        if self.model == "ideal":
            return self._all_keys_but("model")
        if self.model == "perfect":
            return self._all_keys_but("model", "mcs_table")
        unused = set() if self.outer_loop_step_db else {"target_bler"}
        return unused if self.recovery == "rlc" else unused | {"recovery_delay_s"}
