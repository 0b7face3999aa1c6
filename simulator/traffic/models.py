"""The traffic models by name."""

import numpy as np

from simulator.own import OwnPart
from simulator.settings.sections import is_own
from simulator.settings.traffic import Traffic
from simulator.traffic.on_off import OnOff
from simulator.traffic.replay import Replay
from simulator.traffic.source import Packets, TrafficContext, TrafficModel
from simulator.traffic.steady import Constant, Ftp3, Poisson
from simulator.traffic.voip import Voip
from simulator.traffic.xr import Xr

MODELS: dict[str, type[TrafficModel]] = {
    "on-off": OnOff,
    "poisson": Poisson,
    "constant": Constant,
    "ftp3": Ftp3,
    "xr": Xr,
    "voip": Voip,
    "trace": Replay,
}


class _OwnTraffic(TrafficModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        cls = context.inputs.parts.get(traffic.model)
        self._part = OwnPart("traffic.model", cls, TrafficModel, (traffic, context), traffic.parameters)

    def next_packets(self, frames: int) -> Packets:
        packets = self._part.call(self._part.instance.next_packets, frames)
        if not isinstance(packets, Packets):
            raise self._part.fault("must return simulator.Packets, as Packets.from_counts makes them")
        return Packets(*self._part.call(lambda: [np.array(column, np.int32).ravel() for column in packets]))


def model_for(traffic: Traffic, context: TrafficContext) -> TrafficModel:
    return _OwnTraffic(traffic, context) if is_own(traffic.model) else MODELS[traffic.model](traffic, context)
