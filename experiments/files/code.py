"""A reference to the user's code that can be hashed and sent to a worker."""

import hashlib
import importlib
import importlib.util
import sys
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from allocators.backend import own_traceback, source_digest, unknown
from experiments.errors import InputError
from experiments.files.bundle import NEVER_BUNDLED, collect, import_bundle, imported_names

_digest_when_imported: dict[str, str] = {}


def digest_of(*parts: bytes | str) -> str:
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
        """Nothing can tell whether an object in memory has changed, so it never matches stored work."""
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
    typed = Path(name.replace("\\", "/"))
    try:
        return next(path for folder in folders if (path := folder / typed.expanduser()).is_file())
    except (StopIteration, OSError, RuntimeError):  # the last for a ~user who does not exist
        raise InputError(f"no such file: {str(folders[0] / typed)!r:.300}") from None
