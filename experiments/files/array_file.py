"""Arrays in the files of NumPy and MATLAB: .npy, .npz and .mat. Nothing is ever unpickled."""

import hashlib
import io
import json
import math
import os
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocators.backend import unknown
from experiments.errors import InputError
from experiments.files.row_filter import MOST_NAMES
from experiments.files.text import MEGABYTE, read_bytes
from experiments.naming import listing

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
LINK_SUFFIX = ".link"
MAX_COPIED_BYTES = 64 * MEGABYTE  # a larger file stays where it is, and the result folder gets a link to it
MAX_UNPACKED_BYTES = 512 * MEGABYTE  # an .npz or .mat is held in memory, by every worker
BLOCK_BYTES = 8 * MEGABYTE
_NUMERIC_KINDS = "iufc"
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15  # of a version 5 to 7 file, and the type of a compressed variable in it
Shape = tuple[int, ...]


class ArrayOnDisk(NamedTuple):
    """The array in a large .npy file. It is small to pickle, and each process reads only the parts that it needs."""

    path: str
    """Text, because a Path from Windows cannot be unpickled elsewhere."""
    offset_bytes: int
    dtype: np.dtype[Any]
    shape: Shape
    order: Literal["C", "F"]
    stamp: tuple[int, int]
    """The file's size and time of modification, when it was checked."""

    def mapped(self) -> NDArray[Any]:
        """A fresh memory map. The pages that are read through it leave the process when it is dropped."""
        try:
            if file_stamp(Path(self.path)) != self.stamp:
                raise InputError(f"{self.path}: the file changed after it was checked; start the run again")
            return np.asarray(np.memmap(self.path, self.dtype, "r", self.offset_bytes, self.shape, self.order))
        except OSError as error:
            advice = "Every worker reads this file itself, so each needs it under this path"
            raise InputError(f"{self.path}: cannot be read: {error.strerror}. {advice}") from None


class Variable(NamedTuple):
    """One array of a file, with its name, which is empty in an .npy."""

    name: str
    values: NDArray[Any] | ArrayOnDisk


def file_stamp(path: Path) -> tuple[int, int]:
    """A file's size and time of modification."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _too_large(path: Path) -> InputError:
    advice = "save the array alone, or as .npy, which has no limit"
    return InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB; {advice}")


def _cell_array(path: Path, name: str) -> InputError:
    stack = f"{name} = cat(ndims({name}{{1}}) + 1, {name}{{:}})"
    advice = f"stack its cells along a last axis with {stack:.300}, save that, and name the axes in channel.trace_axes"
    return InputError(f"{path}: '{name:.80}' is a MATLAB cell array; {advice}")


def _chosen_variable(path: Path, shapes: dict[str, Shape | None], typed: str | None, cells: Sequence[str] = ()) -> str:
    """The variable that the key names, or the only one that can be a channel.

    One without a shape is not numeric. Of those, `cells` are MATLAB's cell arrays.
    """
    numeric = {name: shape for name, shape in shapes.items() if shape is not None}
    if typed in numeric:
        return str(typed)
    if typed in cells:
        raise _cell_array(path, str(typed))
    if typed in shapes:
        raise InputError(f"{path}: '{typed}' is not an array of numbers; save the channel as a variable of its own")
    if typed is not None:
        raise InputError(f"{path}: channel.trace_variable: {unknown('variable', typed, shapes):.400}")
    # Scalars and vectors beside a larger array are settings, or the values along its axes.
    likely = [name for name, shape in numeric.items() if sum(length > 1 for length in shape) > 1]
    if cells and not likely:
        other = ". If the channel is another variable, set channel.trace_variable" * (len(shapes) > 1)
        raise InputError(f"{_cell_array(path, cells[0])}{other}")
    likely = likely or list(numeric)
    if not likely:
        found = f", only {listing(shapes, MOST_NAMES):.300}" if shapes else ""
        raise InputError(f"{path}: holds no array of numbers{found}; save the channel as a variable of its own")
    if len(likely) > 1:
        choices = listing((f"{name} {numeric[name]}" for name in likely), MOST_NAMES)
        raise InputError(f"{path}: has several arrays; set channel.trace_variable to one of {choices:.400}")
    return likely[0]


def _npy_header(file: IO[bytes]) -> tuple[Shape, Literal["C", "F"], np.dtype[Any]]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its header gives the shape {shape}")
    return shape, "F" if is_fortran else "C", dtype


def _read_npy(path: Path, data: bytes | None) -> NDArray[Any] | ArrayOnDisk:
    stamp = file_stamp(path) if data is None else (len(data), 0)
    with _opened(path, data) as file:
        (shape, order, dtype), offset_bytes = _npy_header(file), file.tell()
    if dtype.kind not in _NUMERIC_KINDS:
        held = "Python objects, which are never unpickled" if dtype.hasobject else f"{dtype!s:.80}, not numbers"
        raise InputError(f"{path}: holds {held}; save one array of numbers")
    needed_bytes, found_bytes = math.prod(shape) * dtype.itemsize, stamp[0] - offset_bytes
    if found_bytes != needed_bytes:
        fault = "is cut off" if found_bytes < needed_bytes else "has more data after its array"
        raise InputError(f"{path}: {fault}: the shape {shape} takes {needed_bytes:,} bytes, and it has {found_bytes:,}")
    if data is None:
        return ArrayOnDisk(str(path.resolve()), offset_bytes, dtype, shape, order, stamp)
    return np.frombuffer(data, dtype, offset=offset_bytes).reshape(shape, order=order)


def _read_npz(path: Path, file: IO[bytes], typed: str | None) -> Variable:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(path)
        members = {one.filename[:-4]: one for one in archive.infolist() if one.filename.endswith(".npy")}
        shapes: dict[str, Shape | None] = {}
        for name, member in members.items():
            with archive.open(member) as unpacked:
                shape, _, dtype = _npy_header(unpacked)
            shapes[name] = shape if dtype.kind in _NUMERIC_KINDS else None
        name = _chosen_variable(path, shapes, typed)
        with archive.open(members[name]) as unpacked:
            return Variable(name, _read_npy(path, unpacked.read(members[name].file_size)))


def _check_mat_size(path: Path, file: IO[bytes]) -> None:
    """Unpack each variable of a version 5 to 7 file without keeping it, as SciPy trusts the sizes that it states."""
    end_bytes, unpacked_bytes = file.seek(0, io.SEEK_END), 0
    file.seek(_MAT_HEADER_BYTES - 2)
    byte_order = "<" if file.read(2) == b"IM" else ">"
    while tag := file.read(8):
        kind, size_bytes = struct.unpack(f"{byte_order}II", tag.ljust(8, b"\xff"))
        if (next_tag := file.tell() + size_bytes) > end_bytes:
            raise InputError(f"{path}: is cut off: a variable needs {next_tag:,} bytes, and it has {end_bytes:,}")
        if kind != _MAT_COMPRESSED:
            unpacked_bytes += size_bytes
        stream = zlib.decompressobj()
        while kind == _MAT_COMPRESSED and file.tell() < next_tag and unpacked_bytes <= MAX_UNPACKED_BYTES:
            # A byte unpacks to about a thousand at most, so this is one block.
            unpacked_bytes += len(stream.decompress(file.read(min(BLOCK_BYTES // 1000, next_tag - file.tell()))))
        if unpacked_bytes > MAX_UNPACKED_BYTES:
            raise _too_large(path)
        file.seek(next_tag)


def _read_mat_hdf5(path: Path, file: IO[bytes], typed: str | None) -> Variable:
    """A file of MATLAB's version 7.3, which is HDF5 with the axes reversed."""
    try:
        import h5py
    except ImportError:
        advice = "install it with pip install 'ofdma-sim[matlab]', or save the file with -v7"
        raise InputError(f"{path}: MATLAB's version 7.3 needs h5py; {advice}") from None

    def class_of(variable: Any) -> str:
        matlab_class = variable.attrs.get("MATLAB_class", "double")
        return matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)

    def shape_of(variable: Any) -> Shape | None:
        if not isinstance(variable, h5py.Dataset) or variable.external or variable.is_virtual:
            return None
        is_numeric = variable.dtype.kind in _NUMERIC_KINDS or variable.dtype.names == ("real", "imag")
        is_array = class_of(variable) in _MATLAB_NUMBERS and "MATLAB_empty" not in variable.attrs
        return variable.shape[::-1] if is_numeric and is_array else None

    with h5py.File(file, "r") as root:
        own = [name for name in root if name[0] != "#" and isinstance(root.get(name, getlink=True), h5py.HardLink)]
        cells = [name for name in own if class_of(root[name]) == "cell"]
        name = _chosen_variable(path, {name: shape_of(root[name]) for name in own}, typed, cells)
        if root[name].nbytes > MAX_UNPACKED_BYTES:
            raise _too_large(path)
        values = np.asarray(root[name][()])
    return Variable(name, (values["real"] + 1j * values["imag"] if values.dtype.names else values).T)


def _read_mat(path: Path, file: Any, typed: str | None) -> Variable:
    import scipy.io  # it takes a while to load

    if file.read(1) == b"#":
        raise InputError(f"{path}: is in Octave's text format; save it with -v7")
    version, _ = scipy.io.matlab.matfile_version(file)
    if version == 2:
        return _read_mat_hdf5(path, file, typed)
    if version == 1:
        _check_mat_size(path, file)
    elif file.seek(0, io.SEEK_END) > MAX_UNPACKED_BYTES:
        raise _too_large(path)
    listed = scipy.io.whosmat(file)
    shapes = {name: shape if kind in _MATLAB_NUMBERS else None for name, shape, kind in listed}
    name = _chosen_variable(path, shapes, typed, cells=[name for name, _, kind in listed if kind == "cell"])
    with warnings.catch_warnings(action="error"):  # SciPy only warns of a variable that it cannot read
        return Variable(name, scipy.io.loadmat(file, variable_names=[name])[name])


@contextmanager
def _opened(path: Path, data: bytes | None) -> Iterator[IO[bytes]]:
    """The file, with whatever a library raises on a damaged one turned into an InputError."""
    try:
        with path.open("rb") if data is None else io.BytesIO(data) as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # NumPy, SciPy, zipfile and h5py raise a dozen kinds between them
        kind = path.suffix.lower()
        raise InputError(f"{path}: is cut off, damaged or not an {kind} file ({error!s:.200})") from None


def read_variable(path: Path, data: bytes | None, typed: str | None) -> Variable:
    """The array of numbers in a file.

    Args:
        path: the file, whose suffix is one of ARRAY_SUFFIXES.
        data: its content, or None for a file that is too large to have been read.
        typed: the name of the variable, from `channel.trace_variable`. It may be left out if only one can be meant.
    """
    suffix = path.suffix.lower()
    with _opened(path, data) as file:
        if suffix == ".npy":
            return Variable("", _read_npy(path, data))
        return _read_npz(path, file, typed) if suffix == ".npz" else _read_mat(path, file, typed)


class ArrayFile(NamedTuple):
    """An .npy, .npz or .mat file, and what a result folder keeps of it."""

    path: Path
    data: bytes | None
    """Its content, or None if it is too large to be copied into the result folder."""
    expected_sha256: str | None = None
    """If it was found through a link: the hash that it had when the link was written."""

    @classmethod
    def at(cls, path: Path) -> "ArrayFile":
        """The file at this path, or the one that the link at this path stands for."""
        expected_sha256 = None
        if path.suffix == LINK_SUFFIX:
            path, expected_sha256 = _follow_link(path)
        is_large = file_stamp(path)[0] > MAX_COPIED_BYTES
        return cls(path, None if is_large else read_bytes(path, MAX_COPIED_BYTES), expected_sha256)

    def sha256(self) -> str:
        """The hash of the content. Raises InputError if a link expected another."""
        with _opened(self.path, self.data) as file:
            digest = hashlib.sha256()
            while block := file.read(BLOCK_BYTES):
                digest.update(block)
        if self.expected_sha256 not in (None, digest.hexdigest()):
            advice = "To replay it all the same, name the file itself in the config"
            raise InputError(f"{self.path}: is not the file that this study replayed: its SHA-256 differs. {advice}")
        return digest.hexdigest()

    def link(self, sha256: str) -> bytes:
        """What stands in for a large file in the result folder."""
        facts = {"path": str(self.path.resolve()), "bytes": file_stamp(self.path)[0], "sha256": sha256}
        return json.dumps(facts, indent=2).encode()


def _follow_link(link: Path) -> tuple[Path, str]:
    """The linked file and its hash. A copy beside the link comes first, so a result folder can be moved."""
    content = read_bytes(link, MEGABYTE)
    try:
        facts = json.loads(content)
        original, sha256 = Path(facts["path"]), str(facts["sha256"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{link}: is not a link to an array, which is JSON with a path and a sha256") from None
    for path in (link.with_suffix(""), original):
        if is_array_file(path) and path.suffix != LINK_SUFFIX and os.path.isfile(path):  # noqa: PTH113 - never raises
            return path, sha256
    raise InputError(f"{link}: the large file {original!s:.300} is gone; put it back, or copy it beside this link")


def is_array_file(path: Path) -> bool:
    """Whether a file is named like an array, or like a link to one."""
    return Path(path.name.removesuffix(LINK_SUFFIX)).suffix.lower() in ARRAY_SUFFIXES
