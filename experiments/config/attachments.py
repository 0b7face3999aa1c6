"""The files that a config names. Each is read once, and a copy goes with the results."""

import glob
import io
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.errors import InputError
from experiments.files.array_file import LINK_SUFFIX, MAX_COPIED_BYTES, ArrayFile, is_array_file
from experiments.files.channel_array import ArrayKeys, ChannelFile, read_channel_array
from experiments.files.code import Code, digest_of, find_file
from experiments.files.packet_trace import PacketKeys, read_packet_trace
from experiments.files.readers import read_amc_table
from experiments.files.sinr_columns import LogKeys
from experiments.files.sinr_log import natural_order
from experiments.files.sinr_trace import read_sinr_files
from experiments.files.table import MAX_TABLE_BYTES
from experiments.files.text import MEGABYTE, read_bytes
from experiments.files.yaml_tree import InlineArray, Node
from experiments.pool import Broadcast
from simulator import AmcTable, PacketTrace

MAX_PATTERN_FILES, MAX_PATTERN_BYTES = 10_000, 512 * MEGABYTE


class _Files(NamedTuple):
    """The files that one key names, with a hash of their contents."""

    contents: dict[Path, bytes]
    digest: str


def _named_file(node: Node) -> Path:
    try:
        return find_file(str(node.value), node.origin.folders)
    except InputError as error:
        raise node.fault(str(error)) from None


def _array_file(node: Node) -> ArrayFile:
    """The file that a key names. An array in a Python config becomes the content of an .npy."""
    if isinstance(node.value, InlineArray):
        content = io.BytesIO()
        np.save(content, node.value.values, allow_pickle=False)
        return ArrayFile(Path(f"{node.value}.npy"), content.getvalue())
    if _has_wildcard(str(node.value)):
        raise node.fault(f"{node.value}: a pattern is for logs; stack arrays into one, along an axis of drops or UEs")
    if not is_array_file(Path(str(node.value))):
        raise node.fault(f"{node.value!s:.200}: channel matrices must be in an .npy, .npz or .mat file")
    return ArrayFile.at(_named_file(node))


def _has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def _matching(node: Node) -> tuple[Path, Path, list[Path]]:
    """The folder before the first wildcard, the pattern within it, and the files in natural order."""
    typed = Path(str(node.value).replace("\\", "/"))
    fixed = Path(*itertools.takewhile(lambda part: not _has_wildcard(part), typed.parts))
    pattern = typed.relative_to(fixed)
    if ".." in pattern.parts:
        raise node.fault(f"{typed}: `..` cannot follow a wildcard")
    for folder in (folder / fixed.expanduser() for folder in node.origin.folders):
        names = glob.glob(str(pattern).replace("[", "[[]"), root_dir=folder)  # noqa: PTH207 - Path.glob takes hidden files
        if paths := [folder / name for name in sorted(names, key=natural_order) if (folder / name).is_file()]:
            if len(paths) > MAX_PATTERN_FILES or sum(path.stat().st_size for path in paths) > MAX_PATTERN_BYTES:
                limit = f"{MAX_PATTERN_FILES:,} files or {MAX_PATTERN_BYTES // MEGABYTE} MB"
                raise node.fault(f"{typed} matches more than the limit of {limit}")
            return folder, pattern, paths
    raise node.fault(f"no file matches {str(node.origin.folders[0] / typed)!r:.300}")


class Attachments:
    """The reader of a config's files. It reads each once, and collects the copies, notes and warnings."""

    def __init__(self) -> None:
        self.copies: dict[str, bytes] = {}
        """Content by path in the result folder."""
        self.renamed: dict[int, str] = {}
        """What the resolved config says in place of a node, by the node's id."""
        self.notes: list[str] = []
        """What was read, in words."""
        self.warnings: list[str] = []
        self._known: dict[tuple[Any, ...], Any] = {}

    def _once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _files(self, node: Node, may_be_pattern: bool = False) -> _Files:
        def read() -> _Files:
            if may_be_pattern and _has_wildcard(str(node.value)):
                folder, name, paths = _matching(node)
            else:
                paths = [_named_file(node)]
                folder, name = paths[0].parent, Path(paths[0].name)
            contents = {path: read_bytes(path, MAX_TABLE_BYTES) for path in paths}
            digest = digest_of(*contents.values())
            self.renamed[id(node)] = f"inputs/{digest}/{name.as_posix()}"
            self.copies |= {f"inputs/{digest}/{p.relative_to(folder).as_posix()}": data for p, data in contents.items()}
            return _Files(contents, digest)

        return self._once(("files", id(node)), read)  # type: ignore[no-any-return]

    def digest(self, node: Node) -> str:
        """The hash of the file that a key names."""
        return self._files(node).digest

    def amc_table(self, node: Node) -> AmcTable:
        """The AMC table in the CSV file that a key names."""

        def read() -> AmcTable:
            ((path, data),) = self._files(node).contents.items()
            modes = read_amc_table(data, path)
            self.notes += [modes.note] if modes.note else []
            return modes.table

        return self._once(("amc", id(node)), read)  # type: ignore[no-any-return]

    def is_array(self, node: Node) -> bool:
        """Whether a key gives an array, or names a file that holds one."""
        return isinstance(node.value, InlineArray) or is_array_file(Path(str(node.value)))

    def _keep_array(self, node: Node, file: ArrayFile) -> str:
        """Give the result folder a copy of the file, or a link to a large one. Returns the file's digest."""
        sha256 = file.sha256()
        digest = digest_of(sha256)
        name = self.renamed[id(node)] = f"inputs/{digest}/{file.path.name}{LINK_SUFFIX * (file.data is None)}"
        self.copies[name] = file.link(sha256) if file.data is None else file.data
        if file.data is None:
            self.notes.append(
                f"{file.path} is larger than {MAX_COPIED_BYTES // MEGABYTE} MB, so the result folder keeps its path "
                f"and its SHA-256 in {name}, and no copy. Keep the file to repeat the study."
            )
        return digest

    def channel_array(self, node: Node, keys: ArrayKeys) -> Broadcast[ChannelFile]:
        """The SINR or the channel matrices in an array. The key of the result covers the file and `keys`."""

        def read() -> Broadcast[ChannelFile]:
            file = self._once(("array file", id(node)), lambda: _array_file(node))
            found = read_channel_array(file.path, file.data, keys)  # before the slow hash, to refuse quickly
            self.notes.append(found.note)
            self.warnings += found.warnings
            digest = self._once(("array digest", id(node)), lambda: self._keep_array(node, file))
            return Broadcast(digest_of(digest, repr(keys)), found)

        return self._once(("array", id(node), keys), read)  # type: ignore[no-any-return]

    def sinr_table(self, node: Node, keys: LogKeys) -> Broadcast[ChannelFile]:
        """The SINR in one table, or in the logs that a pattern matches."""

        def read() -> Broadcast[ChannelFile]:
            files = self._files(node, may_be_pattern=True)
            found = read_sinr_files(files.contents, str(node.value), keys)
            self.notes.append(found.note)
            self.warnings += found.warnings
            return Broadcast(digest_of(files.digest, repr(keys)), found)

        return self._once(("sinr", id(node), keys), read)  # type: ignore[no-any-return]

    def packet_trace(self, node: Node, keys: PacketKeys) -> Broadcast[PacketTrace]:
        """The packets in the file that a key names."""

        def read() -> Broadcast[PacketTrace]:
            files = self._files(node)
            ((path, data),) = files.contents.items()
            found = read_packet_trace(data, path, keys)
            self.notes.append(found.note)
            self.warnings += found.warnings
            return Broadcast(digest_of(files.digest, repr(keys)), found.trace)

        return self._once(("packets", id(node), keys), read)  # type: ignore[no-any-return]

    def code(self, node: Node, reference: Any) -> Code:
        """A plug-in, from `file.py:Name`, `module:Name` or the object itself, loaded at once to show its faults."""

        def load() -> Code:
            try:
                named = isinstance(reference, str)
                code = Code.named(reference, node.origin.folders) if named else Code.of_object(reference)
                code.load()
            except InputError as error:
                raise node.fault(str(error)) from None
            self.copies |= {f"inputs/{code.digest}/{name}": source for name, source in code.sources.items()}
            if code.sources and "/" not in code.module:
                self.renamed[id(node)] = f"inputs/{code.digest}/{code.module}:{code.attribute}"
            elif not named:
                self.renamed[id(node)] = f"__main__:{code.attribute}"
            return code

        return self._once(("code", id(node)), load)  # type: ignore[no-any-return]
