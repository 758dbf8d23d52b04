"""An array in a binary file, and how its stored numbers become values.

Each `read` is a plain function with bound arguments, and no closure, so that it can be pickled.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from kposense.instruments.facts import Facts
from kposense.instruments.lazy import Lazy, mapped

Index = tuple[int | slice, ...]
Read = Callable[[Index], np.ndarray]

_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"))  # the fields of a complex number


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. `read` takes one slice, and a whole number for each other axis.

    Attributes:
        name: with its groups, as in "run/voltage".
        facts: its own attributes.
        by_rows: whether the format's habit is a record in each row.
        along: the axis along which the samples run, if the format says. The other counts records.
        dimensions: a name for each axis, if the format ties arrays to their axes by such.
        is_axis: whether the format marks it as the axis of others.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Read
    facts: Facts = field(default_factory=Facts)
    by_rows: bool = True
    along: int | None = None
    dimensions: tuple[str, ...] = ()
    is_axis: bool = False

    @property
    def group(self) -> str:
        """The name of what holds it."""
        return self.name.rpartition("/")[0]

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return math.prod(self.shape)

    @property
    def sides(self) -> list[int]:
        """The axes that are longer than 1."""
        return [axis for axis, size in enumerate(self.shape) if size != 1]

    @property
    def longest(self) -> int:
        """The axis with the most entries."""
        return self.shape.index(max(self.shape))

    def map(self, function: Callable[[np.ndarray], np.ndarray], dtype: np.dtype) -> "Stored":
        """The same array with an elementwise `function` applied."""
        return replace(self, dtype=dtype, read=partial(mapped, function, self.read))

    def line(self, path: Path, along: int, which: int) -> Lazy:
        """One row or column."""
        fixed = tuple(which if size > 1 else 0 for size in self.shape)
        read = partial(_read_line, self.read, fixed[:along], fixed[along + 1 :])
        return Lazy(path, self.shape[along], read, self.dtype.kind == "c")


def loaded(name: str, values: np.ndarray, by_rows: bool = True) -> Stored:
    """An array that is already in memory."""
    return Stored(name, values.shape, values.dtype, partial(_copy, values), by_rows=by_rows)


def fields_of(array: Stored) -> Iterator[Stored]:
    """The array, or each field of it if it is a table."""
    names = array.dtype.names
    if names is None and array.dtype.kind in "mM":
        unit = own if (own := np.datetime_data(array.dtype)[0]) in ("ps", "fs") else "ns"
        ticks = array.map(partial(_ticks, unit), np.dtype("i8"))
        yield replace(ticks, facts=Facts([("units", unit)]))
    elif names is None:
        yield array
    elif tuple(map(str.lower, names)) in _PARTS:
        yield array.map(partial(_from_fields, names[0], names[1]), np.dtype(complex))
    else:
        for name in names:
            if not array.dtype[name].shape:
                part = array.map(itemgetter(name), array.dtype[name])
                yield from fields_of(replace(part, name=f"{array.name}/{name}".lstrip("/")))


def from_pairs(array: Stored) -> Stored:
    """An array shaped (records, samples, 2) as I + iQ."""
    return replace(
        array,
        shape=array.shape[:2],
        dtype=np.dtype(complex),
        read=partial(_read_pairs, array.read),
        along=1,
        dimensions=array.dimensions[:2],
    )


def unpacked(array: Stored, facts: Facts) -> Stored:
    """Packed numbers as what they stand for, by netCDF's attributes or by a scope's `facts`."""
    gain, offset = array.facts.number("scalefactor"), array.facts.number("addoffset")
    if gain is None and array.dtype.kind in "iu":
        gain, offset = facts.number("yinc", "yincrement"), facts.number("yorg", "yorigin") or offset
    if gain is None and offset is None:
        return array
    return array.map(
        partial(scaled, gain or 1.0, offset or 0.0), np.result_type(array.dtype, float)
    )


def scaled(gain: float, offset: float, codes: np.ndarray) -> np.ndarray:
    """A digitiser's codes as values."""
    return codes.astype(np.result_type(codes, float)) * gain + offset


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The complex numbers with these parts. Neither part's NaN spreads to the other."""
    values = np.empty(np.shape(real), complex)
    values.real, values.imag = real, imaginary
    return values


def _read_line(read: Read, before: Index, after: Index, start: int, stop: int) -> np.ndarray:
    return read((*before, slice(start, stop), *after))


def _copy(values: np.ndarray, index: Index) -> np.ndarray:
    return values[index].copy()


def _ticks(unit: str, times: np.ndarray) -> np.ndarray:
    return times.astype(f"{times.dtype.kind}8[{unit}]").view("i8")


def _from_fields(real: str, imaginary: str, values: np.ndarray) -> np.ndarray:
    return as_complex(values[real], values[imaginary])


def _read_pairs(read: Read, index: Index) -> np.ndarray:
    return as_complex(read((*index, 0)), read((*index, 1)))
