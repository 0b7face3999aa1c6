"""The user's Python code, as a reference that can be hashed and sent to a worker.

A file and the neighbouring modules that it imports form a *bundle*, which is held in memory. So the bytes that were
hashed are the bytes that run, here and on every worker, whatever happens to the files meanwhile. Each bundle is
imported under a package name of its own, so an edited file, or another of the same name, never meets a stale module.
"""

import ast
import builtins
import hashlib
import importlib
import importlib.abc
import importlib.util
import linecache
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.ufuncbuilder import UFuncDispatcher

from allocators.backend import own_traceback, source_digest, unknown
from experiments.errors import InputError
from experiments.files.text import MEGABYTE, read_bytes

MAX_SOURCE_BYTES = 16 * MEGABYTE
MAX_SOURCE_FILES = 1000
NEVER_BUNDLED = frozenset({"allocators", "simulator", "experiments", *sys.stdlib_module_names})
PACKAGE_PREFIX = "_ofdma_sim_plugin_"
_importing = threading.RLock()
_digest_when_imported: dict[str, str] = {}


def imported_names(source: bytes) -> Iterator[str]:
    """The top-level names that a file imports."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # reported with its traceback when the file is loaded
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def collect(folder: Path, first: str) -> dict[str, bytes]:
    """Source by relative path: the file `first`, and all in the folder that it leads to."""
    sources: dict[str, bytes] = {}
    waiting = [folder / first]
    while waiting:
        path = waiting.pop()
        relative = path.relative_to(folder)
        if relative.as_posix() in sources:
            continue
        if len(sources) == MAX_SOURCE_FILES:
            raise InputError(f"{folder / first}: leads to more than {MAX_SOURCE_FILES} files; install it instead")
        source = sources[relative.as_posix()] = read_bytes(path, MAX_SOURCE_BYTES)
        if len(relative.parts) > 1:
            waiting += (folder / relative.parts[0]).rglob("*.py")
        for name in set(imported_names(source)) - NEVER_BUNDLED:
            waiting += [p for p in (folder / f"{name}.py", folder / name / "__init__.py") if p.is_file()]
    return dict(sorted(sources.items()))


def _module_name(relative: str) -> str:
    parts = relative.removesuffix(".py").removesuffix("/__init__").split("/")
    return ".".join(part.replace(".", "_") for part in parts)


@contextmanager
def _without_numba_cache() -> Iterator[None]:
    """Make `cache=True` do nothing in a plug-in.

    Numba's cache would keep the machine code of a neighbour that was edited since, and needs the
    file on disk, which a worker does not have.
    """
    kinds = (Dispatcher, CFunc, UFuncDispatcher)
    with _importing:
        originals = [kind.enable_caching for kind in kinds]
        try:
            for kind in kinds:
                kind.enable_caching = _do_not_cache(kind.enable_caching)
            yield
        finally:
            for kind, original in zip(kinds, originals, strict=True):
                kind.enable_caching = original


def _do_not_cache(enable_caching: Callable[[Any], None]) -> Callable[[Any], None]:
    def unless_in_a_plug_in(compiled: Any) -> None:
        function = getattr(compiled, "py_func", None) or getattr(compiled, "__wrapped__", None)
        if not getattr(function, "__module__", PACKAGE_PREFIX).startswith(PACKAGE_PREFIX):
            enable_caching(compiled)

    return unless_in_a_plug_in


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that serves one bundle's modules from memory, under its own package name."""

    def __init__(self, package: str, folder: Path, sources: Mapping[str, bytes]) -> None:
        self.package, self._folder, self._sources = package, folder, sources
        self._files = {f"{package}.{_module_name(relative)}": relative for relative in sources}
        self._neighbours = {_module_name(relative).partition(".")[0] for relative in sources} - NEVER_BUNDLED

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        has_children = any(other.startswith(name + ".") for other in self._files)
        if name.partition(".")[0] != self.package or not (has_children or name in self._files):
            return None
        return ModuleSpec(name, self, is_package=has_children)

    def exec_module(self, module: ModuleType) -> None:
        if relative := self._files.get(module.__name__):
            source, module.__file__ = self._sources[relative], str(self._folder / relative)
            code = compile(source, module.__file__, "exec", dont_inherit=True)
            lines = importlib.util.decode_source(source).splitlines(keepends=True)
            linecache.cache[module.__file__] = (len(source), None, lines, module.__file__)  # for tracebacks
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
            with _without_numba_cache():
                exec(code, vars(module))

    def _import(self, name: str, scope: Any = None, local: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        top = name.partition(".")[0]
        if level or top not in self._neighbours:
            return __import__(name, scope, local, fromlist, level)
        module = __import__(f"{self.package}.{name}", scope, local, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]


def import_bundle(digest: str, folder: Path, sources: Mapping[str, bytes], first: str) -> ModuleType:
    """The module of the bundle's file `first`. It is executed once in each process."""
    package = PACKAGE_PREFIX + digest
    with _importing:
        if not any(isinstance(finder, _Importer) and finder.package == package for finder in sys.meta_path):
            sys.meta_path.insert(0, _Importer(package, folder, sources))
    return importlib.import_module(f"{package}.{_module_name(first)}")


def digest_of(*parts: bytes | str) -> str:
    """A short hash of these parts, which names an input in the result folder."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode()).digest())
    return digest.hexdigest()[:24]


def _installed_digest(top_level: str, unless_third_party: bool = False) -> str:
    """A hash of an importable package's source, or nothing if there is none."""
    try:
        spec = None if top_level in NEVER_BUNDLED else importlib.util.find_spec(top_level)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return ""
    places = [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]
    if unless_third_party and any(part.endswith("-packages") for place in places for part in place.parts):
        return ""
    digest = digest_of(*(source_digest(p) if p.is_dir() else source_digest(p.parent, p.name) for p in places))
    if top_level not in sys.modules:
        _digest_when_imported[top_level] = digest
    elif _digest_when_imported.setdefault(top_level, digest) != digest:
        raise InputError(f"the module {top_level} was edited after it was imported; restart Python")
    return digest


@dataclass(frozen=True)
class Code:
    """An object in a bundle of files, in an installed module, or in this process."""

    attribute: str
    digest: str
    module: str = ""
    """The relative path of a bundle's first file, or the name of an installed module."""
    folder: str = ""
    """Text, because a Path from Windows cannot be unpickled elsewhere."""
    sources: Mapping[str, bytes] = field(default_factory=dict)
    live: Any = None

    @classmethod
    def of_object(cls, live: Any) -> "Code":
        """A reference to an object in memory. Nothing tells whether it changed, so it never matches stored work."""
        return cls(getattr(live, "__name__", "utility"), uuid.uuid4().hex, live=live)

    @classmethod
    def named(cls, reference: str, folders: Sequence[Path]) -> "Code":
        """`file.py:name` or `package.module:name`, in the first folder that has it, else installed."""
        module, _, attribute = (part.strip() for part in reference.rpartition(":"))
        if not module or not attribute.isidentifier():
            raise InputError(f"{reference!r} must have the form file.py:Name or package.module:Name")
        if module.endswith(".py"):
            path = find_file(module, folders)
            return cls._bundled(path.parent, path.name, attribute)
        top_level, stem = module.partition(".")[0], module.replace(".", "/")
        for folder in folders if top_level and top_level not in NEVER_BUNDLED else ():
            for relative in (f"{stem}.py", f"{stem}/__init__.py"):
                if (folder / relative).is_file():
                    return cls._bundled(folder, relative, attribute)
        return cls(attribute, digest_of(module, _installed_digest(top_level)), module)

    @classmethod
    def _bundled(cls, folder: Path, first: str, attribute: str) -> "Code":
        sources = collect(folder, first)
        names = {name for source in sources.values() for name in imported_names(source)}
        outside = sorted(names - {relative.split("/")[0].removesuffix(".py") for relative in sources})
        others = [_installed_digest(name, unless_third_party=True) for name in outside]
        return cls(attribute, digest_of(first, *sources, *sources.values(), *others), first, str(folder), sources)

    @property
    def name(self) -> str:
        """The same for the same code, wherever its files lie."""
        return f"{self.digest}:{self.attribute}"

    def _import(self) -> ModuleType:
        if self.sources:
            return import_bundle(self.digest, Path(self.folder), self.sources, self.module)
        fresh = self.module not in sys.modules
        module = importlib.import_module(self.module)
        if fresh and digest_of(self.module, _installed_digest(self.module.partition(".")[0])) != self.digest:
            del sys.modules[self.module]
            raise InputError(f"the module {self.module} was edited during the run, or differs on a worker")
        return module

    def load(self) -> Any:
        """The object itself. Raises InputError, with the user's own traceback, if its module fails."""
        if self.live is not None:
            return self.live
        try:
            module = self._import()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and f"{self.module}.".startswith(f"{error.name}."):
                raise InputError(f"no module named {error.name!r}, beside the config or installed") from None
            raise InputError(f"cannot load {self.module}:\n{own_traceback(error)}") from None
        if not hasattr(module, self.attribute):
            public = [name for name in vars(module) if not name.startswith("_")]
            raise InputError(f"{self.module}: {unknown('name', self.attribute, public)}")
        return getattr(module, self.attribute)


def find_file(name: str, folders: Sequence[Path]) -> Path:
    """The file of this name in the first folder that has it."""
    typed = Path(name.replace("\\", "/"))
    try:
        return next(path for folder in folders if (path := folder / typed.expanduser()).is_file())
    except (StopIteration, OSError, RuntimeError):  # the last for a ~user who does not exist
        raise InputError(f"no such file: {str(folders[0] / typed)!r:.300}") from None
