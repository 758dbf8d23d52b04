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


@dataclass(frozen=True, eq=False, repr=False)
class Lazy:
    """A row of numbers, of which `read(start, stop)` gives a stretch in the file's own type."""

    path: Path
    length: int
    read: Callable[[int, int], np.ndarray]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice, /) -> Array:
        if not isinstance(span, slice):
            index = range(self.length)[span]
            return self[index : index + 1][0]
        wanted = range(self.length)[span]
        if not wanted:
            return np.empty(0)
        start, last = sorted((wanted[0], wanted[-1]))
        with naming_source(self.path):
            values = np.asarray(self.read(start, last + 1), dtype=float)
            if len(values) != last + 1 - start:
                raise Unreadable("it is cut off, or has changed since it was opened")
            if max(np.fmax.reduce(values), -np.fmin.reduce(values)) > _OVER_RANGE:
                at = np.argmax(np.abs(values) > _OVER_RANGE)
                size = "infinite" if np.isinf(values[at]) else f"{values[at]:g}"
                raise Unreadable(
                    f"sample {start + at + 1:,} is {size}, as when the input is over range; "
                    "write NaN to mark a gap"
                )
        return values[:: wanted.step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype=dtype, copy=copy or None)

    def __repr__(self) -> str:
        return f"<{self.length} samples of {self.path}>"

    def part(self, start: int, stop: int, stride: int = 1) -> "Lazy":
        """A slice that is still unread."""

        def read(a: int, b: int) -> np.ndarray:
            return self.read(start + a * stride, start + (b - 1) * stride + 1)[::stride]

        return Lazy(self.path, len(range(start, stop, stride)), read)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Lazy":
        """The same row with an elementwise `function` applied."""
        return replace(self, read=lambda a, b: function(self.read(a, b)))

    def spread(self, rows: Indices, places: Indices) -> "Lazy":
        """The row with NaN in its gaps: the run from `rows[k]` moves to `places[k]`.

        The last entry of each marks the end.
        """

        def read(a: int, b: int) -> np.ndarray:
            wanted = np.arange(a, b)
            run = np.searchsorted(places, wanted, side="right") - 1
            source = wanted - places[run] + rows[run]
            present = source < rows[run + 1]
            values = np.full(b - a, np.nan)
            if (source := source[present]).size:
                values[present] = self.read(source[0], source[-1] + 1)
            return values

        return Lazy(self.path, int(places[-1]), read)


def held(path: Path, *parts: np.ndarray) -> Lazy:
    """A row that is already in memory, in parts. Its slices are copies, as those of a file are."""
    starts = np.cumsum([0, *map(len, parts)])

    def read(a: int, b: int) -> np.ndarray:
        return np.concatenate([parts[k][span] for k, span in spans(starts, a, b)])

    return Lazy(path, int(starts[-1]), read)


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
