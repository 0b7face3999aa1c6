"""The traffic models by name."""

from simulator.traffic.constant import Constant
from simulator.traffic.ftp3 import Ftp3
from simulator.traffic.on_off import OnOff
from simulator.traffic.poisson import Poisson
from simulator.traffic.replay import Replay
from simulator.traffic.source import Source
from simulator.traffic.voip import Voip
from simulator.traffic.xr import Xr

MODELS: dict[str, type[Source]] = {
    "on-off": OnOff,
    "poisson": Poisson,
    "constant": Constant,
    "ftp3": Ftp3,
    "xr": Xr,
    "voip": Voip,
    "trace": Replay,
}
