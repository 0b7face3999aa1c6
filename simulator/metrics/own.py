"""A user's own recorder, kept from changing the run and from returning what cannot be stored."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from allocators.backend import Floats, read_only
from simulator.metrics.recorder import Members, Metric, Recorder
from simulator.own import OwnPart, checked_class
from simulator.records import Delivery, Offer
from simulator.settings.sections import SettingError
from simulator.world import World


def metrics_declared_by(cls: object, taken: Collection[str]) -> dict[str, Metric]:
    recorder = checked_class("metrics", cls, Recorder)
    declared = recorder.metrics
    if not (isinstance(declared, dict) and declared and all(isinstance(m, Metric) for m in declared.values())):
        raise SettingError("metrics", f'{recorder.__name__} needs metrics = {{"name": Metric("Label", better=1)}}')
    for name, metric in declared.items():
        if not re.fullmatch("[a-z][a-z0-9_]{0,60}", str(name)) or name in taken:
            raise SettingError("metrics", f"{name!r:.80} is taken, or is no name of small letters, digits and _")
        if metric.better not in (-1, 0, 1):
            raise SettingError("metrics", f"{name}: `better` must be 1, -1 or 0")
    return {name: Metric(str(metric.label), metric.better) for name, metric in declared.items()}


def _locked(record: Any) -> Any:
    return type(record)(*(read_only(field) if isinstance(field, np.ndarray) else field for field in record))


class OwnRecorder(Recorder):
    def __init__(self, world: World, cls: object) -> None:
        super().__init__(world)
        self._part = OwnPart("metrics", cls, Recorder, (world,), {})
        self._own, self._offer, self._delivery = self._part.instance, _locked(world.offer), _locked(world.delivery)

    def start_measuring(self) -> None:
        self._part.call(self._own.start_measuring)

    def halfway(self, frame: int) -> None:
        self._part.call(self._own.halfway, frame)

    def before_service(self, frame: int, offer: Offer, grid: Floats) -> None:
        self._part.call(self._own.before_service, frame, self._offer, read_only(grid))

    def after_service(self, frame: int, offer: Offer, delivery: Delivery) -> None:
        self._part.call(self._own.after_service, frame, self._offer, self._delivery)

    def _checked(self, size: int, hook: Any, *arguments: Any) -> dict[str, Floats]:
        found = self._part.call(lambda: {name: np.array(values, float) for name, values in hook(*arguments).items()})
        for name, values in found.items():
            if name not in self._own.metrics or values.shape != (size,):
                raise self._part.fault(
                    f"must give {name!r:.80} a place in `metrics`, and {size} values in {hook.__name__}"
                )
        return dict(found)

    def metrics_of(self, members: Members) -> dict[str, Floats]:
        return self._checked(self.shape[0], self._own.metrics_of, members)

    def metrics_of_cell(self) -> dict[str, Floats]:
        return self._checked(self.shape[0], self._own.metrics_of_cell)

    def per_lane(self) -> dict[str, Floats]:
        return self._checked(self.lanes, self._own.per_lane)
