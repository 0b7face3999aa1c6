"""The keys that name a measured trace, and say how to read it."""

from typing import Annotated

from simulator.settings.sections import Section, one_of


class SinrTraceKeys(Section):
    """A part of the section `channel`."""

    sinr_trace: str | None = None
    """A file of SINR to replay instead of the models above, or a pattern such as `ue*.csv`."""
    sinr_column: str | None = None
    """For a trace in a layout that is not recognised: the column with the SINR or the CQI..."""
    sinr_unit: Annotated[str, one_of(["auto", "db", "linear", "cqi"])] = "auto"
    """...and what it holds. `auto` needs a recognised layout, or a column name that says."""
    time_column: str | None = None
    """The column with the time..."""
    time_unit: Annotated[str, one_of(["auto", "s", "ms", "us", "ns", "frame"])] = "auto"
    """...and its unit. `auto` reads dates and clock times, or takes the unit from the column's name."""
    user_column: str | None = None
    """The column that tells the users of one file apart."""
    sinr_filter: str | None = None
    """Read only [some rows](traces.md#picking-rows) of the trace, as in `cellId=2 and rnti!=7`."""
    random_start: bool = False
    """In each run, every user starts at a random time in its trace, and goes round it."""
    trace_fading: bool = False
    """Lay the fast fading of the keys above over the trace."""


class PacketTraceKeys(Section):
    """A part of the section `traffic`."""

    packet_trace: str | None = None
    """`trace`: the file with each packet's time and size."""
    packet_filter: str | None = None
    """`trace`: read only [some rows](traces.md#picking-rows) of the file, as in `destination=192.0.2.9`."""
    random_start: bool = True
    """`trace`: each user starts at a random time in the trace, or else all at its beginning."""
