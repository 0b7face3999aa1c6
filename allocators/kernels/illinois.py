"""The Illinois method: a root search that keeps the root between two points, and closes in from both sides.

The plain guess is where a straight line between the two ends crosses zero. On a curved function one
end then never moves. So each time that the same end moves again, the guess leans twice as hard towards the other.
The functions work on numbers in a kernel, and as `.py_func` on arrays of searches.
"""

from typing import Any

import numpy as np

from allocators.plumbing.jit import inlined

LOW_END, HIGH_END = 1, -1


@inlined
def next_guess(low: Any, high: Any, short: Any, excess: Any, streak: Any) -> Any:
    """The function is `short` below zero at `low`, and `excess` above it at `high`."""
    pull = short * 2.0 ** (streak - np.sign(streak))
    return low + (high - low) * (pull / (pull + excess))


@inlined
def next_streak(streak: Any, moved_end: Any) -> Any:
    """How often in a row the low end has moved, or minus how often the high end has. It begins at 0."""
    return moved_end * (np.maximum(moved_end * streak, 0) + 1)
