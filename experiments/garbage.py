"""Python's cycle collector, in processes that are ours alone."""

import atexit
import gc


def collect_rarely() -> None:
    """Numba, pandas and Matplotlib make a million objects that never die. Visiting them was a fifth of a short run."""
    gc.set_threshold(20_000, 100, 100)
    atexit.register(gc.freeze)  # the last collection would only delay the exit
