"""FTP model 3 of 3GPP TR 36.889: files of one size arrive for each user as a Poisson process."""

from simulator.traffic.poisson import poisson_packets
from simulator.traffic.source import Packets, TrafficModel


class Ftp3(TrafficModel):
    def next_packets(self, frames: int) -> Packets:
        return poisson_packets(self.context, self.traffic.rate_mbps, self.traffic.file_bytes, frames)
