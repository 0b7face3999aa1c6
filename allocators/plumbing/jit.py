"""The one way this project compiles a function with Numba, and caches the machine code on disk.

A *kernel* is a compiled function that Python calls. A *helper* is one that only kernels call.
"""

import hashlib
import inspect
import multiprocessing
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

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


def _say_in_terminal(message: str) -> None:
    if sys.stderr and sys.stderr.isatty() and multiprocessing.parent_process() is None:
        print(f"ofdma-sim: {message}", file=sys.stderr, flush=True)


class Compilation:
    """What happens in this process when a kernel is not in the disk cache. `COMPILATION` is the one instance."""

    def __init__(self) -> None:
        self.announce: Callable[[str], None] = _say_in_terminal
        """It is called once, with a message that explains the wait."""
        self.on_begin: Callable[[], None] | None = None
        """It is called before each kernel is compiled."""
        self.defer: Callable[[tuple[Any, Any], Callable[[], object]], bool] | None = None
        """For a process that only finds out which kernels some code calls. It is given (function, types) of each new
        kernel, and a function that compiles it. If it returns True, that kernel is not compiled, and does nothing."""
        self._is_announced = False

    def begin(self) -> None:
        if not self._is_announced:
            self._is_announced = True
            self.announce("Compiling the kernels for this machine. It takes up to half a minute, once.")
        if self.on_begin:
            self.on_begin()


COMPILATION = Compilation()


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, which also survives damaged files and removes those of older source."""

    def __init__(self, function: Callable[..., Any], tag: str) -> None:
        super().__init__(function)
        self._tag = tag

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:  # a damaged file raises almost anything when it is unpickled
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save one kernel for different types at once may choose the same file.
        return compiled if compiled and compiled.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next process's time
            super().save_overload(signature, compiled)
            for path in Path(self.cache_path).glob("*.nb[ic]"):
                tag = re.search(r"_([0-9a-f]{16})-", path.name)
                if tag and tag[1] != self._tag:
                    path.unlink()


# Left to itself, Numba optimises every helper and makes machine code of it, and does both again in each caller. That
# is half of the time to compile. With the next four classes, LLVM does so once, for the kernel with all its helpers.
# They override private methods of Numba. If one is renamed, Numba's own runs, which is slower and just as right.


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of a kernel. It is optimised as a whole, and not function by function beforehand."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperCode(_KernelCode):
    """The LLVM code of a helper, which is only kept to be linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Numba must find the function's variables in memory. So they are loaded, without the code."""
        code = self._final_module  # type: ignore[has-type]
        variables = [str(one) for one in code.global_variables if one.linkage == llvm.Linkage.common]
        self._final_module = llvm.parse_assembly("\n".join([str(self.create_ir_module(self.name)), *variables]))
        super()._finalize_final_module()
        self._variables, self._final_module = self._final_module, code


class _KernelCompiler(Compiler):  # type: ignore[misc]
    """Numba's pipeline, with `_KernelCode` as its output."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        COMPILATION.begin()
        self.state.library = _KernelCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _HelperCompiler(Compiler):  # type: ignore[misc]
    """Numba's pipeline, with `_HelperCode` as its output."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _HelperCode(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """A compiled function, as `numba.njit` returns it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile a helper anew for each constant that it is called with."""
        keywords = {name: numba.types.unliteral(kind) for name, kind in keywords.items()}
        return super().get_call_template([numba.types.unliteral(kind) for kind in arguments], keywords)

    def compile(self, signature: Any) -> Any:
        compile_now = partial(super().compile, signature)
        if not (COMPILATION.defer and COMPILATION.defer((self.py_func, signature), compile_now)):
            return compile_now()
        returned = inspect.signature(self.py_func).return_annotation
        return lambda *_: {bool: True, int: 0, float: 0.0}.get(returned)


def _compile(function: Function, **options: Any) -> Any:
    package, _, module = function.__module__.partition(".")
    if package == "allocators" and module.partition(".")[0] not in _COMPILED_FOLDERS:
        raise ImportError(f"the cache would miss changes to {function.__module__}: move its kernels to kernels/")
    # Callees inherit unset options from whichever caller compiles them first, so set them all.
    # Without Numba's runtime, nothing counts references to arrays, which is often most of a kernel's time.
    defaults = {"nopython": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True, "_nrt": False}
    compiler = _HelperCompiler if options.get("no_cpython_wrapper") else _KernelCompiler
    return _Dispatcher(function, locals={}, targetoptions=defaults | options, pipeline_class=compiler)


def _cached(function: Function) -> Function:
    # Numba misses changes to callees in other files. It names cache files after the function,
    # so a hash of the source in that name retires every stale one.
    tag = _cache_tag(function.__module__.partition(".")[0])
    function.__qualname__ += "_" + tag
    dispatcher = _compile(function, nogil=True)
    with suppress(RuntimeError):  # no writable cache folder
        dispatcher._cache = _DiskCache(function, tag)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible. It may not make arrays."""
    return _cached(function)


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
