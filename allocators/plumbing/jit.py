"""The one way this project compiles a function with Numba."""

import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_PLUMBING = Path(__file__).parent
_PROJECT = _PLUMBING.parents[1]
_COMPILED_FOLDERS = ("kernels", "bounds")  # the only ones in `allocators` that may hold compiled code

if numba.config.DISABLE_JIT:
    raise ImportError("ofdma-sim's kernels only run compiled: unset NUMBA_DISABLE_JIT", name="numba")


def source_digest(folder: Path, pattern: str = "**/*.py") -> str:
    """A hash of the source files in a folder, the same wherever the folder is."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob(pattern)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def _cache_tag(package: str) -> str:
    """A hash of every file that can end up in the machine code of this package's kernels."""
    digests = source_digest(_PLUMBING, "jit.py")
    digests += "".join(source_digest(_PLUMBING.parent / folder) for folder in _COMPILED_FOLDERS)
    if package != "allocators":
        digests += source_digest(_PROJECT / package)
    return hashlib.sha256(digests.encode()).hexdigest()[:16]


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, which also survives damaged files and removes those of older source."""

    def __init__(self, function: Callable[..., Any], tag: str) -> None:
        super().__init__(function)
        self._tag = tag

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file raises almost anything when it is unpickled
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next process's time
            super().save_overload(signature, compiled)
            for path in Path(self.cache_path).glob("*.nb[ic]"):
                tag = re.search(r"_([0-9a-f]{16})-", path.name)
                if tag and tag[1] != self._tag:
                    path.unlink()


def _compile(function: Function, **options: Any) -> Any:
    # Callees inherit unset options from whichever caller compiles them first, so set them all.
    # Without Numba's runtime, nothing counts references to arrays, which is often most of a kernel's time.
    defaults = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(**(defaults | options))(function)


def _cached(function: Function, **options: Any) -> Function:
    # Numba misses changes to callees in other files. It names cache files after the function,
    # so a hash of the source in that name retires every stale one.
    tag = _cache_tag(function.__module__.partition(".")[0])
    function.__qualname__ += "_" + tag
    dispatcher = _compile(function, nogil=True, **options)
    with suppress(RuntimeError):  # no writable cache folder
        dispatcher._cache = _DiskCache(function, tag)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible. It may not make arrays."""
    return _cached(function)


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes arrays."""
    return _cached(function, _nrt=True)


class direct_kernel(Generic[Arguments, Result]):
    """A kernel for every frame. `.call` skips Numba's look at the arguments, which costs more than most of them do.

    So every call must pass C-ordered arrays with the same element types and numbers of axes as the first.
    """

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self._annotations = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
        self._dispatcher: Any = _cached(function)
        self.call: Callable[Arguments, Result] = self._first_call

    def _first_call(self, *arguments: Any, **_: Any) -> Result:
        scalars = {float: numba.float64, int: numba.int64, bool: numba.boolean}
        types = [
            scalars.get(kind) or numba.typeof(value) for kind, value in zip(self._annotations, arguments, strict=True)
        ]
        assert all(getattr(kind, "layout", "C") == "C" for kind in types)
        self.call = compiled = self._dispatcher.compile(tuple(types))
        return cast(Result, compiled(*arguments))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _compile(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """A helper that belongs in an inner loop."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=True))


def reduction(function: Function) -> Function:
    """An inlined helper whose sums may be reordered into vector instructions.

    It must never see NaN. Infinities stay exact, which full `fastmath` would not grant.
    """
    flags = {"reassoc", "nsz", "nnan"}
    return cast(Function, _compile(function, no_cpython_wrapper=True, forceinline=True, fastmath=flags))
