"""Samples that stay in their file until they are sliced.

Nothing here maps a file, since each touched page of a map counts as resident memory.
Each `read` is a plain function with bound arguments, and no closure, so that it can be pickled.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from kposense.instruments.errors import Unreadable, naming_source
from kposense.records import Array
from kposense.traces import Samples

BLOCK = 1 << 18  # samples handled at a time
_BYTES = 1 << 22  # read at a time
_OVER_RANGE = 9e36  # instruments write 9.9e37 for infinity, and netCDF fills with 9.97e36
Indices = NDArray[np.int64]
Read = Callable[[int, int], np.ndarray]


class Row(ABC):
    """What makes a record slice like an array, given its length and any stretch of it."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def stretch(self, start: int, stop: int) -> np.ndarray:
        """The samples from `start` to `stop`, as a new array."""

    def __getitem__(self, span: slice, /) -> np.ndarray:
        if not isinstance(span, slice):
            index = range(len(self))[span]
            return self.stretch(index, index + 1)[0]
        wanted = range(len(self))[span]
        if not wanted:
            return self.stretch(0, 0)
        start, last = sorted((wanted[0], wanted[-1]))
        return self.stretch(start, last + 1)[:: wanted.step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype=dtype, copy=copy or None)


@dataclass(frozen=True, eq=False, repr=False)
class Lazy(Row):
    """A row of numbers, of which `read(start, stop)` gives a stretch in the file's own type.

    Attributes:
        part_of: the complex row of which this is the real or the imaginary part.
    """

    path: Path
    length: int
    read: Read
    is_complex: bool = False
    part_of: "Lazy | None" = None
    is_real_part: bool = False

    def __len__(self) -> int:
        return self.length

    def stretch(self, start: int, stop: int) -> np.ndarray:
        """The samples from `start` to `stop`, as float64 or complex128."""
        kind = complex if self.is_complex else float
        if start == stop:
            return np.empty(0, kind)
        with naming_source(self.path), np.errstate(all="ignore"):
            values = np.ascontiguousarray(self.read(start, stop), dtype=kind)
            if len(values) != stop - start:
                raise Unreadable("it is cut off, or has changed since it was opened")
            parts = values.view(float)
            if max(np.fmax.reduce(parts), -np.fmin.reduce(parts)) > _OVER_RANGE:
                at = np.argmax(np.abs(parts) > _OVER_RANGE)
                size = "infinite" if np.isinf(parts[at]) else f"{parts[at]:g}"
                raise Unreadable(
                    f"sample {start + at // (1 + self.is_complex) + 1:,} is {size}, as when the "
                    "input is over range; write NaN to mark a gap"
                )
        return values

    def __repr__(self) -> str:
        return f"<{self.length} samples of {self.path}>"

    def part(self, start: int, stop: int, stride: int = 1) -> "Lazy":
        """A slice that is still unread."""
        read = partial(_read_part, self.read, start, stride)
        return Lazy(self.path, len(range(start, stop, stride)), read, self.is_complex)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Lazy":
        """The same row with an elementwise `function` applied."""
        return Lazy(self.path, self.length, partial(mapped, function, self.read), self.is_complex)

    def quadrature(self, *, real: bool) -> "Lazy":
        """The real or the imaginary part of a complex row."""
        part = self.map(np.real if real else np.imag)
        return replace(part, is_complex=False, part_of=self, is_real_part=real)

    def spread(self, rows: Indices, places: Indices) -> "Lazy":
        """The row with NaN in its gaps: the run from `rows[k]` moves to `places[k]`.

        The last entry of each marks the end.
        """
        read = partial(_read_spread, self, rows, places)
        return Lazy(self.path, int(places[-1]), read, self.is_complex)


def mapped(
    function: Callable[[np.ndarray], np.ndarray], read: Callable[..., np.ndarray], *where: Any
) -> np.ndarray:
    """`function` of what is read."""
    return function(read(*where))


def _read_part(read: Read, start: int, stride: int, a: int, b: int) -> np.ndarray:
    return read(start + a * stride, start + (b - 1) * stride + 1)[::stride]


def _read_spread(row: Lazy, rows: Indices, places: Indices, a: int, b: int) -> np.ndarray:
    wanted = np.arange(a, b)
    run = np.searchsorted(places, wanted, side="right") - 1
    source = wanted - places[run] + rows[run]
    present = source < rows[run + 1]
    values = np.full(b - a, complex(np.nan, np.nan) if row.is_complex else np.nan)
    if (source := source[present]).size:
        values[present] = row.read(int(source[0]), int(source[-1]) + 1)
    return values


def held(path: Path, *parts: np.ndarray) -> Lazy:
    """A row that is already in memory, in parts. Its slices are copies, as those of a file are."""
    starts = [0, *accumulate(map(len, parts))]
    return Lazy(path, starts[-1], partial(_read_held, parts, starts), np.iscomplexobj(parts[0]))


def _read_held(parts: Sequence[np.ndarray], starts: list[int], a: int, b: int) -> np.ndarray:
    return np.concatenate([parts[k][span] for k, span in spans(starts, a, b)])


def spans(starts: list[int], start: int, stop: int) -> Iterator[tuple[int, slice]]:
    """The parts that a stretch touches, each with its share. Part k begins at `starts[k]`."""
    for k in range(bisect_right(starts, start) - 1, bisect_left(starts, stop)):
        yield k, slice(max(start - starts[k], 0), min(stop, starts[k + 1]) - starts[k])


def blocks(samples: Samples, overlap: int = 0) -> Iterator[tuple[int, Array]]:
    """Each block of a record, after the index of its first sample."""
    for start in range(0, len(samples) - overlap, BLOCK):
        yield start, samples[start : start + BLOCK + overlap]


def read_strided(
    file: IO[bytes], offset: int, length: int, stride: int, dtype: np.dtype
) -> np.ndarray:
    """`length` numbers from `offset` on, `stride` bytes apart."""
    values, batch = np.empty(length, dtype), max(1, _BYTES // stride)
    for done in range(0, length, batch):
        part = values[done : done + batch]
        file.seek(offset + done * stride)
        size = (len(part) - 1) * stride + dtype.itemsize
        if len(data := file.read(size)) < size:
            raise Unreadable("it is cut off, or has changed since it was opened")
        part[:] = np.ndarray(len(part), dtype, data, strides=stride)
    return values
