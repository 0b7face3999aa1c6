"""The one way this project compiles a function with Numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def source_digest(folder: Path, pattern: str = "*.py") -> str:
    """A hash of the source files in a folder, the same wherever the folder is."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob(pattern)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _compile(function: Function, **options: Any) -> Function:
    # Callees inherit unset options from whichever caller compiles them first, so set them all.
    return cast(Function, numba.njit(**{"error_model": "numpy", "fastmath": False, **options})(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba misses changes to callees in other files. It names cache files after the function,
    # so a digest of the whole folder in the name retires every stale one.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename).parent)
    try:
        return _compile(function, cache=True, nogil=True)
    except RuntimeError:  # no writable cache folder
        return _compile(function, nogil=True)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """A helper that belongs in an inner loop."""
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def reduction(function: Function) -> Function:
    """An inlined helper whose sums may be reordered into vector instructions.

    It must never see NaN. Infinities stay exact, which full `fastmath` would not grant.
    """
    flags = {"reassoc", "nsz", "nnan"}
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, fastmath=flags)
