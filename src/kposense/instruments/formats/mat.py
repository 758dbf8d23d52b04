"""MATLAB's files before version 7.3, which SciPy reads whole."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, whosmat

from kposense.instruments.arrays import add_arrays
from kposense.instruments.contents import Contents
from kposense.instruments.errors import MAX_CHANNELS, MAX_LOADED_BYTES, Unreadable, within
from kposense.instruments.stored import Stored, loaded

_ADVICE = "save it with -v7.3, which is read in parts"
_HEADER, _COMPRESSED = 128, 15  # of version 5: its length, and the type of a packed variable


def read(contents: Contents) -> None:
    """Read a MAT file into `contents`."""
    contents.note("A MATLAB file.")
    within(contents.source.size, MAX_LOADED_BYTES, "bytes", _ADVICE)
    with contents.source.open() as file:
        if file.read(6) == b"MATLAB":
            size = sum(_unpacked_sizes(file, contents.source.size))
            within(size, MAX_LOADED_BYTES, "bytes when unpacked", _ADVICE)
        file.seek(0)
        size = sum(math.prod(shape) * _bytes_in(kind) for _, shape, kind in whosmat(file))
        within(size, MAX_LOADED_BYTES, "bytes when unpacked", _ADVICE)
        file.seek(0)
        variables = {k: v for k, v in loadmat(file).items() if not k.startswith("__")}
    add_arrays(contents, [a for k, v in variables.items() for a in _flatten(k, v)], {})


def _unpacked_sizes(file: BinaryIO, end: int) -> Iterator[int]:
    """The bytes of each variable, with all that its structures and cells hold, from its tag."""
    file.seek(_HEADER - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    offset, count = _HEADER, 0
    while offset + tag.size <= end:
        within(count := count + 1, 10 * MAX_CHANNELS, "variables")
        file.seek(offset)
        kind, size = tag.unpack(file.read(tag.size))
        offset += tag.size + size
        if offset > end:
            raise Unreadable(f"it is cut off: a variable should end at byte {offset:,}")
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
        yield size


def _bytes_in(kind: str) -> int:
    return np.dtype(kind).itemsize if "int" in kind or kind in ("single", "double") else 1


def _flatten(name: str, value: Any) -> Iterator[Stored]:
    """The plain arrays in a variable, through its structures and cells."""
    if type(value) is not np.ndarray:  # sparse, a function or an object
        return
    if value.dtype.names or value.dtype.hasobject:
        for k, item in enumerate(value.ravel(order="F"), 1):
            place = name if value.size == 1 else f"{name}{{{k}}}"
            for field in value.dtype.names or ():
                yield from _flatten(f"{place}/{field}", item[field])
            if not value.dtype.names:
                yield from _flatten(place, item)
    else:
        yield loaded(name, value, by_rows=False)
