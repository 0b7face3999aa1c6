"""Traffic: when packets arrive, and how large they are. Each model is a file with its keys and its source."""

import math
import pkgutil
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from simulator.sections import Real, Section, Whole, one_of
from simulator.traffic.source import Source

_SOURCES = {
    "on-off": "on_off:OnOff",
    "poisson": "poisson:Poisson",
    "constant": "constant:Constant",
    "ftp3": "ftp3:Ftp3",
    "xr": "xr:Xr",
    "voip": "voip:Voip",
    "trace": "replay:Replay",
}
MODELS: dict[str, type[Source[Any]]] = {name: pkgutil.resolve_name(f"{__name__}.{at}") for name, at in _SOURCES.items()}


class _QueueKeys(Section):
    model: Annotated[str, one_of(["full-buffer", *MODELS])] = "full-buffer"
    """How packets arrive."""
    buffer_packets: Whole | None = Field(default=None, ge=1, le=10**12)
    """A packet that finds this many in its user's queue is dropped. No limit by default."""
    deadline_s: Real | None = Field(default=None, gt=0, le=1e9)
    """The longest delay with which a packet is on time. No deadline by default."""
    late: Annotated[str, one_of(["drop", "deliver"])] = "drop"
    """What happens to a queued packet that can no longer be on time."""
    satisfied_on_time: Real = Field(default=0.99, ge=0, lt=1)
    """A user is satisfied if more than this share of its packets is on time."""


if TYPE_CHECKING:
    _AllKeys = _QueueKeys
else:  # the keys of all models stand side by side in one section
    _AllKeys = create_model("_AllKeys", __base__=(*(model.keys for model in reversed(MODELS.values())), _QueueKeys))


class Traffic(_AllKeys):
    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model in MODELS:
            MODELS[self.model].check(self)
        return self

    def unused_keys(self) -> set[str]:
        if self.model == "full-buffer":
            return self._all_keys_but("model")
        unused = self._all_keys_but(*_QueueKeys.model_fields, *MODELS[self.model].keys.model_fields)
        return unused if self.deadline_s else unused | {"late", "satisfied_on_time"}

    def deadline_frames(self, frame_s: float) -> int | None:
        """The longest delay that is on time, in whole frames."""
        return None if self.deadline_s is None else math.floor(self.deadline_s / frame_s * (1 + 1e-9))
