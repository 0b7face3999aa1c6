"""FTP model 3 of 3GPP TR 36.889: files of one size arrive for each user as a Poisson process."""

from pydantic import Field

from simulator.sections import Whole
from simulator.traffic.poisson import poisson_packets
from simulator.traffic.source import Packets, RateKeys, Source, too_many_packets


class Ftp3Keys(RateKeys):
    file_bytes: Whole = Field(default=500_000, ge=1, le=10**9)
    """`ftp3`: the size of every file. A file counts as one packet."""


class Ftp3(Source[Ftp3Keys]):
    keys = Ftp3Keys
    sends_files = True

    @classmethod
    def fault_in_frames_of(cls, traffic: Ftp3Keys, frame_s: float) -> str | None:
        return too_many_packets(traffic.rate_mbps, traffic.file_bytes, frame_s)

    def next_packets(self, frames: int) -> Packets:
        return poisson_packets(self.context, self.traffic.rate_mbps, self.traffic.file_bytes, frames)
