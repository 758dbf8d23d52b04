"""What the parsers of vendors' binary files share. Every size is checked before it is read."""

import math
import struct
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from kposense.instruments.column import Column
from kposense.instruments.contents import Contents
from kposense.instruments.errors import MAX_RECORDS, MAX_SAMPLES, Unreadable, within
from kposense.instruments.facts import Facts
from kposense.instruments.labels import hertz_in, seconds_in
from kposense.instruments.lazy import Lazy, read_strided
from kposense.instruments.stamp import FileStamp
from kposense.instruments.stored import scaled


class Binary:
    """An open file, read field by field. `order` is the order of its bytes, as `struct` has it."""

    def __init__(self, contents: Contents, file: BinaryIO, order: str = "<") -> None:
        self.contents, self.file, self.order = contents, file, order
        self.size = contents.source.size

    def require(self, offset: int, size: int, what: str) -> None:
        """Refuse a part that the header claims, unless it lies within the file."""
        if offset < 0 or size < 0:
            raise Unreadable(f"it is damaged: its header gives {what} a negative size or place")
        if offset + size > self.size:
            raise Unreadable(
                f"it is cut off: {what} should end at byte {offset + size:,}, but the file has "
                f"{self.size:,}"
            )

    def fields(self, offset: int, layout: str) -> tuple[Any, ...]:
        """The fields at a byte, by a layout of `struct`."""
        size = struct.calcsize(self.order + layout)
        self.require(offset, size, "the header")
        self.file.seek(offset)
        return struct.unpack(self.order + layout, self.file.read(size))

    def field(self, offset: int, kind: str) -> Any:
        """One number."""
        return self.fields(offset, kind)[0]

    def text(self, offset: int, size: int) -> str:
        """A text that ends at its first NUL."""
        return str(self.field(offset, f"{size}s").partition(b"\0")[0].decode("latin-1").strip())

    def samples(self, offset: int, count: int, kind: str, stride: int = 0) -> Lazy:
        """`count` numbers of a NumPy type from a byte on, which stay in the file."""
        dtype = np.dtype(kind if kind[0] in "<>|" else self.order + kind)
        stride = stride or dtype.itemsize
        if count < 1:
            raise Unreadable("it holds no samples")
        self.require(offset, (count - 1) * stride + dtype.itemsize, "the samples")
        within(count, MAX_SAMPLES, "samples")
        read = partial(_read, self.contents.source, offset, stride, dtype)
        return Lazy(self.contents.path, count, read, dtype.kind == "c")

    def records(self, offset: int, count: int, length: int, kind: str, apart: int) -> list[Lazy]:
        """`count` records of `length` numbers, whose starts lie `apart` bytes from each other."""
        within(count, MAX_RECORDS, "records")
        self.samples(offset + (count - 1) * apart, length, kind)  # the last, before any is made
        return [self.samples(offset + k * apart, length, kind) for k in range(count)]


def in_units(records: list[Lazy], gain: float, offset: float) -> list[Lazy]:
    """A digitiser's codes as gain × code + offset."""
    if not (math.isfinite(gain) and math.isfinite(offset) and gain):
        raise Unreadable(f"it is damaged: its vertical scale is {gain:g}, from {offset:g}")
    scale = partial(scaled, gain, offset)
    return [record.map(scale) for record in records]


def waveform(
    name: str, records: list[Lazy], unit: str, start: float, step: float, axis_unit: str
) -> Column:
    """A signal whose header gives its axis, which is of time or of frequency."""
    if not 0 < step < math.inf:
        raise Unreadable(f"it is damaged: its step is {step:g}")
    if axis_unit and not (seconds_in(axis_unit) or hertz_in(axis_unit)):
        raise Unreadable(f"its axis is in {axis_unit!r}, which is no time and no frequency")
    facts = Facts([("x origin", start), ("x increment", step), ("x unit", axis_unit)])
    return Column(name, records, unit, facts)


def _read(
    source: FileStamp, offset: int, stride: int, dtype: np.dtype, start: int, stop: int
) -> np.ndarray:
    with source.open() as file:
        return read_strided(file, offset + start * stride, stop - start, stride, dtype)
