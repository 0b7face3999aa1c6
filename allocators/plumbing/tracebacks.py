"""Showing users the part of a traceback that is theirs."""

import itertools
import traceback
from types import FrameType

_MACHINERY = ("simulator", "experiments", "importlib", "pkgutil", "contextlib")


def _package(step: tuple[FrameType, int]) -> str:
    return str(step[0].f_globals.get("__name__", "")).partition(".")[0]


def own_traceback(error: BaseException) -> str:
    """From the user's first frame on. Their calls into `allocators` stay; our loaders do not."""
    steps = (step for step in traceback.walk_tb(error.__traceback__) if _package(step) not in _MACHINERY)
    shown = traceback.TracebackException.from_exception(error)
    shown.stack = traceback.StackSummary.extract(itertools.dropwhile(lambda s: _package(s) == "allocators", steps))
    return "".join(shown.format()).rstrip()
