"""Pickling that keeps arrays shared.

The parts of a simulation look at each other's arrays through views, which change in place. A plain
pickle or deep copy gives each view memory of its own, and the copy's views would then stand still.
"""

import io
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray


def _from_bytes(content: bytes, dtype: np.dtype[Any], shape: tuple[int, ...], is_writeable: bool) -> NDArray[Any]:
    owner = np.frombuffer(content, dtype).reshape(shape).copy()
    owner.setflags(write=is_writeable)
    return owner


def _view(owner: NDArray[Any], layout: dict[str, Any], is_writeable: bool) -> NDArray[Any]:
    view = np.ndarray(buffer=owner.reshape(-1).view(np.uint8), **layout)
    view.setflags(write=is_writeable)
    return view


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that stores a view of an array as a view, so that the two still share memory when loaded."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is not np.ndarray or not thing.size:
            return super().reducer_override(thing)
        owner = thing
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if owner is thing or not owner.flags.c_contiguous:
            return _from_bytes, (thing.tobytes(), thing.dtype, thing.shape, thing.flags.writeable)
        offset = thing.ctypes.data - owner.ctypes.data
        layout = {"shape": thing.shape, "dtype": thing.dtype, "offset": offset, "strides": thing.strides}
        return _view, (owner, layout, thing.flags.writeable)


class Rebuilds:
    """A mixin whose copies compute their cached properties anew. It is for views that cannot be pickled as views."""

    def __getstate__(self) -> Any:
        cached = {name for name, member in vars(type(self)).items() if isinstance(member, cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}


def pickled(state: object) -> bytes:
    """The bytes of `state`, for `pickle.loads`."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(state)
    return buffer.getvalue()
