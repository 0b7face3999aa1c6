"""What the programs that write logs and traces call their columns. A new layout is one more entry here.

Names are as `table_edges.column_name` spells them. The first layout whose signature a file has is taken.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

# These mean the same in any log, so a layout need not repeat them.
USER_NAMES = ("user", "ue", "imsi", "rnti", "ue_id", "user_id")
SLOT_NAMES = ("frame", "slot", "tti")
"""A column that counts the slots stands in for the time."""
SUBBAND_NAME = re.compile(r"(sub_?band|sb)(_?(id|idx|index|no|num|number))?|(rbg|prb|rb)_?(id|idx|index)")
SUBBAND_OR_COUNT_NAME = re.compile(r"(rbg|prb|rb|subcarrier)(_?(no|num|number))?")
"""Such a column may say which PRB a row is of, or how many PRBs were granted."""
CELL_NAMES = ("cellid", "cell_id", "cell", "pci")
DIRECTION_NAMES = ("direction", "dl_ul", "ul_dl", "dir")
CARRIER_NAMES = ("cc", "ccid", "cc_id", "componentcarrierid", "bwp", "bwpid", "bwp_id", "streamid", "stream_id")
"""Carriers, bandwidth parts and MIMO streams: a user may have a row for each at one time."""
MAY_HOLD_DIRECTION = (*DIRECTION_NAMES, "mode", "link", "type", "channel")
"""In a log, a row is of the uplink if one of these columns says so."""
UPLINK_WORDS = frozenset({"ul", "uplink", "pusch", "pucch"})
FLOW_NAMES = ("destination", "dst", "ip_dst", "ipv6_dst", *DIRECTION_NAMES, *USER_NAMES, "flow", "flow_id", "lcid")
"""A packet trace with several values in such a column is not one user's downlink."""


class LogLayout(NamedTuple):
    """The columns and units of one program's SINR log."""

    name: str
    signature: set[str]
    """Columns that, with `sinr` and `time`, tell this layout from others."""
    sinr: str
    sinr_unit: str
    time: str
    time_unit: str | None = None
    user: str | None = None
    attached: str | None = None
    """A column that is 0 while the UE is not attached."""

    @property
    def columns(self) -> set[str]:
        return {*self.signature, self.sinr, self.time}

    @property
    def read_columns(self) -> list[str]:
        return [name for name in (self.sinr, self.time, self.user, self.attached) if name]


LOG_LAYOUTS = (
    LogLayout("G-NetTrack", {"operatorname"}, "snr", "db", "timestamp"),
    LogLayout("srsRAN", set(), "dl_snr", "db", "time", "ms", attached="is_attached"),
    LogLayout("srsRAN base station", {"dl_mcs", "ul_sinr"}, "dl_cqi", "cqi", "timestamp", "ms", user="imsi"),
    LogLayout("ns-3", {"cellid", "imsi", "rsrp"}, "sinr", "linear", "time", "s", user="imsi"),
    LogLayout("5G-LENA", {"cellid", "rnti", "bwpid"}, "sinr_db", "db", "time", "s", user="rnti"),
    LogLayout("ns3-mmwave", {"cellid", "rnti", "1stsym"}, "sinr_db", "db", "time", "s", user="rnti"),
)


class PacketLayout(NamedTuple):
    """The columns of one program's packet trace."""

    name: str
    signature: tuple[str, ...]
    """Columns that tell this layout from others. If the header is optional: all of them, in order."""
    header_is_optional: bool = False
    """The first row is then known by its number of cells, and by the picture type in the column `type`."""
    meanings: Mapping[str, str] = {}
    """For a column whose name does not say what it holds, or in which unit: a name that does."""


PACKET_LAYOUTS = (
    PacketLayout("Wireshark", ("no", "time", "protocol", "length"), meanings={"time": "time_s"}),
    PacketLayout(
        "ns-3-vr-app",
        ("csv_format_burstsizebytes", "timetonextframeseconds"),
        meanings={"csv_format_burstsizebytes": "size_bytes", "timetonextframeseconds": "time_to_next_s"},
    ),
    PacketLayout(
        "Arizona State video",
        ("frame", "time_ms", "type", "size_bit", "psnr_y_db", "psnr_u_db", "psnr_v_db"),
        header_is_optional=True,
    ),
    PacketLayout("EvalVid", ("index", "type", "size_bytes", "packets", "time_s"), header_is_optional=True),
    PacketLayout("LTE-Sim video", ("index", "type", "time_ms", "size_bytes"), header_is_optional=True),
    PacketLayout("LTE-Sim video", ("type", "time_ms", "size_bytes"), header_is_optional=True),
)
