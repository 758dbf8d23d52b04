"""Samples that stay in their file until they are sliced.

Nothing here maps a file, since each touched page of a map counts as resident memory.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from kposense.instruments.contents import Unreadable, naming_source
from kposense.records import Array
from kposense.traces import Samples

BLOCK = 1 << 18  # samples handled at a time
_BYTES = 1 << 22  # read at a time
_OVER_RANGE = 9e36  # instruments write 9.9e37 for infinity, and netCDF fills with 9.97e36
Indices = NDArray[np.int64]


class Row:
    """What makes a record slice like an array, given its length and any stretch of it."""

    def __len__(self) -> int:
        raise NotImplementedError

    def stretch(self, start: int, stop: int) -> np.ndarray:
        """The samples from `start` to `stop`, as a new array."""
        raise NotImplementedError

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
    read: Callable[[int, int], np.ndarray]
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
        with naming_source(self.path):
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

        def read(a: int, b: int) -> np.ndarray:
            return self.read(start + a * stride, start + (b - 1) * stride + 1)[::stride]

        return Lazy(self.path, len(range(start, stop, stride)), read, self.is_complex)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Lazy":
        """The same row with an elementwise `function` applied."""
        return replace(self, read=lambda a, b: function(self.read(a, b)), part_of=None)

    def quadrature(self, *, real: bool) -> "Lazy":
        """The real or the imaginary part of a complex row."""
        part = self.map(np.real if real else np.imag)
        return replace(part, is_complex=False, part_of=self, is_real_part=real)

    def spread(self, rows: Indices, places: Indices) -> "Lazy":
        """The row with NaN in its gaps: the run from `rows[k]` moves to `places[k]`.

        The last entry of each marks the end.
        """

        def read(a: int, b: int) -> np.ndarray:
            wanted = np.arange(a, b)
            run = np.searchsorted(places, wanted, side="right") - 1
            source = wanted - places[run] + rows[run]
            present = source < rows[run + 1]
            values = np.full(b - a, complex(np.nan, np.nan) if self.is_complex else np.nan)
            if (source := source[present]).size:
                values[present] = self.read(source[0], source[-1] + 1)
            return values

        return Lazy(self.path, int(places[-1]), read, self.is_complex)


def held(path: Path, *parts: np.ndarray) -> Lazy:
    """A row that is already in memory, in parts. Its slices are copies, as those of a file are."""
    starts = np.cumsum([0, *map(len, parts)])

    def read(a: int, b: int) -> np.ndarray:
        return np.concatenate([parts[k][span] for k, span in spans(starts, a, b)])

    return Lazy(path, int(starts[-1]), read, np.iscomplexobj(parts[0]))


def spans(starts: Indices, start: int, stop: int) -> Iterator[tuple[int, slice]]:
    """The parts that a stretch touches, each with its share. Part k begins at `starts[k]`."""
    for k in range(np.searchsorted(starts, start, "right") - 1, np.searchsorted(starts, stop)):
        yield k, slice(int(max(start - starts[k], 0)), int(min(stop, starts[k + 1]) - starts[k]))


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
