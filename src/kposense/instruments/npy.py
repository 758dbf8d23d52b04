"""NumPy's NPY and NPZ. Only the headers go through NumPy, so nothing can be unpickled."""

import math
import struct
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from kposense.instruments.arrays import Index, Stored, add_arrays
from kposense.instruments.contents import MAX_CHANNELS, Contents, Unreadable, within
from kposense.instruments.lazy import read_strided

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read(contents: Contents) -> None:
    """Read an NPY or NPZ file into `contents`."""
    path = contents.path
    with path.open("rb") as file:
        single = file.read(1) == npy_format.MAGIC_PREFIX[:1]
    contents.note("A NumPy array." if single else "An archive of NumPy arrays.")

    def whole() -> IO[bytes]:
        return path.open("rb")

    found = {"": _array("", whole, 0, path.stat().st_size)} if single else _members(path, whole)
    arrays = [array for array in found.values() if array is not None]
    for name in (name for name, array in found.items() if array is None):
        cause = f"{name or 'it'} holds Python objects, which are never unpickled"
        if not any(array.sides for array in arrays):
            raise Unreadable(f"{cause}; save plain arrays of numbers")
        contents.warn(cause)
    add_arrays(contents, arrays, {})


def _members(path: Path, whole: Opener) -> dict[str, Stored | None]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise Unreadable("it is a zip archive with no NumPy array; unpack it, or export as CSV")
    within(len(members), MAX_CHANNELS, "arrays")
    found = {}
    for member in members:
        name = member.filename.removesuffix(".npy")
        if member.compress_type == zipfile.ZIP_STORED:  # read in place, so that seeking is free
            with whole() as file:
                file.seek(member.header_offset + 26)
                start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
            found[name] = _array(name, whole, start, member.file_size)
        else:
            found[name] = _array(name, partial(_inflating, path, member), 0, member.file_size)
    return found


@lru_cache(maxsize=4)
def _inflating(path: Path, member: zipfile.ZipInfo) -> AbstractContextManager[IO[bytes]]:
    """A stream that stays open, since a compressed member can only be read from its start."""
    with zipfile.ZipFile(path) as archive:
        return nullcontext(archive.open(member))


def _array(name: str, opener: Opener, start: int, size: int) -> Stored | None:
    """The array that starts at a byte, or None if it is a pickle."""
    with opener() as file:
        file.seek(start)
        first = npy_format.read_magic(file) == (1, 0)
        header = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
        shape, fortran, dtype = header(file)
        origin = file.tell()
    if dtype.hasobject:
        return None
    count, present = math.prod(shape), (start + size - origin) // max(1, dtype.itemsize)
    if present < count:
        raise Unreadable(f"it is cut off after {present:,} of its {count:,} numbers")
    strides = [math.prod(shape[:k] if fortran else shape[k + 1 :]) for k in range(len(shape))]

    def read(index: Index) -> np.ndarray:
        place, length, stride = 0, 1, 1
        for at, each in zip(index, strides, strict=True):
            if isinstance(at, slice):
                at, length, stride = at.start, at.stop - at.start, each
            place += at * each
        with opener() as file:
            offset = origin + place * dtype.itemsize
            return read_strided(file, offset, length, stride * dtype.itemsize, dtype)

    return Stored(name, shape, dtype, read)
