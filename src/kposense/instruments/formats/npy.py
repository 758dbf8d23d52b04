"""NumPy's NPY and NPZ. Only the headers go through NumPy, so nothing can be unpickled."""

import math
import os
import struct
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from io import BytesIO
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from kposense.instruments.arrays import add_arrays
from kposense.instruments.contents import Contents
from kposense.instruments.errors import MAX_CHANNELS, Unreadable, within
from kposense.instruments.lazy import read_strided
from kposense.instruments.stamp import FileStamp
from kposense.instruments.stored import Index, Stored

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_LONGEST_HEADER = 1 << 19  # bytes


class _Pickled(Unreadable):
    """An array of Python objects."""


def read(contents: Contents) -> None:
    """Read an NPY or NPZ file into `contents`."""
    source = contents.source
    with source.open() as file:
        single = file.read(1) == npy_format.MAGIC_PREFIX[:1]
    contents.note("A NumPy array." if single else "An archive of NumPy arrays.")
    add_arrays(
        contents, [_array("", source.open, 0, source.size)] if single else _members(contents), {}
    )


def _members(contents: Contents) -> list[Stored]:
    source = contents.source
    with zipfile.ZipFile(source.checked()) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if "xl/workbook.xml" in archive.namelist():
            raise Unreadable(
                "it is a workbook, which is read only as a sample sheet with the columns "
                "iteration and file; save traces as CSV"
            )
    if not members:
        raise Unreadable("it is a zip archive with no NumPy array; unpack it, or export as CSV")
    within(len(members), MAX_CHANNELS, "arrays")
    found = []
    for member in members:
        name = member.filename.removesuffix(".npy")
        with contents.part(name, member.file_size / 8):
            opener: Opener = partial(_inflated, source, member.filename)
            start, size = 0, member.file_size
            if member.compress_type == zipfile.ZIP_STORED:  # read in place, so that seeking is free
                with source.open() as file:
                    file.seek(member.header_offset + 26)
                    start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
                opener, size = source.open, min(size, source.size - start)
            try:
                found.append(_array(name, opener, start, size))
            except _Pickled as error:
                contents.leave_out(name, str(error))
    return found


def _inflated(source: FileStamp, member: str) -> AbstractContextManager[IO[bytes]]:
    source.checked()
    return nullcontext(_stream(source, member, os.getpid()))


@lru_cache(maxsize=4)
def _stream(source: FileStamp, member: str, process: int) -> IO[bytes]:
    """It stays open, since it can only be read from its start. Forks must not share its place."""
    with zipfile.ZipFile(source.path) as archive:
        return archive.open(member)


def _array(name: str, opener: Opener, start: int, size: int) -> Stored:
    """The array that starts at a byte."""
    with opener() as file:
        file.seek(start)
        shape, fortran, dtype = _header(file)
        origin = file.tell()
    if dtype.hasobject:
        raise _Pickled("it holds Python objects, which are never unpickled; save plain arrays")
    if min(shape, default=0) < 0:
        raise Unreadable(f"it is damaged: its shape is {shape}")
    count, present = math.prod(shape), (start + size - origin) // max(1, dtype.itemsize)
    if present < count:
        raise Unreadable(f"it is cut off after {present:,} of its {count:,} numbers")
    strides = [math.prod(shape[:k] if fortran else shape[k + 1 :]) for k in range(len(shape))]
    return Stored(name, shape, dtype, partial(_read, opener, origin, strides, dtype))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """NumPy's public parsers stop at version 2, from which 3 differs only in being UTF-8."""
    version = npy_format.read_magic(file)[0]
    length = int.from_bytes(file.read(2 if version == 1 else 4), "little")
    within(length, _LONGEST_HEADER, "bytes of header", "it is damaged, or has too many fields")
    if len(text := file.read(length)) < length:
        raise Unreadable("it is cut off in its header")
    if version == 3:
        text = text.decode().encode("ascii", "backslashreplace")
    header = BytesIO(struct.pack("<I", len(text)) + text)
    return npy_format.read_array_header_2_0(header, max_header_size=len(text))


def _read(
    opener: Opener, origin: int, strides: list[int], dtype: np.dtype, index: Index
) -> np.ndarray:
    place, length, stride = 0, 1, 1
    for at, each in zip(index, strides, strict=True):
        if isinstance(at, slice):
            at, length, stride = at.start, at.stop - at.start, each
        place += at * each
    with opener() as file:
        offset = origin + place * dtype.itemsize
        return read_strided(file, offset, length, stride * dtype.itemsize, dtype)
