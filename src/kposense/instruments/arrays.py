"""From the named arrays of a binary file to channels."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from operator import itemgetter

import numpy as np

from kposense.instruments.axis import rises_evenly
from kposense.instruments.contents import MAX_RECORDS, MAX_SAMPLES, Contents, Unreadable, within
from kposense.instruments.labels import Facts, role_of, split_label
from kposense.instruments.lazy import Lazy
from kposense.instruments.table import Column, add_table

Index = tuple[int | slice, ...]

_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"))  # the fields of a complex number
_FEW = 16  # more columns than this are records, and a shorter array is no trace
_LONG = 256  # rows as long as this are records, even if there are more of them


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. `read` takes one slice, and a whole number for each other axis.

    Attributes:
        name: with its groups, as in "run/voltage".
        facts: its own attributes.
        by_rows: whether the format's habit is a record in each row.
        along: the axis along which the samples run, if that is known.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    facts: Facts = field(default_factory=Facts)
    by_rows: bool = True
    along: int | None = None

    @property
    def group(self) -> str:
        """The name of what holds it."""
        return self.name.rpartition("/")[0]

    @property
    def sides(self) -> list[int]:
        """The axes that are longer than 1."""
        return [axis for axis, size in enumerate(self.shape) if size != 1]

    def map(self, function: Callable[[np.ndarray], np.ndarray], dtype: np.dtype) -> "Stored":
        """The same array with an elementwise `function` applied."""
        return replace(self, dtype=dtype, read=lambda index: function(self.read(index)))


def loaded(name: str, values: np.ndarray, by_rows: bool = True) -> Stored:
    """An array that is already in memory."""
    return Stored(name, values.shape, values.dtype, lambda i: values[i].copy(), by_rows=by_rows)


def add_arrays(contents: Contents, found: list[Stored], groups: Mapping[str, Facts]) -> None:
    """Add the signals among `found`. `groups` holds the attributes of each group."""
    arrays = [part for array in found for part in _fields(array) if math.prod(array.shape)]
    arrays = [_from_last_axis(contents, array) for array in arrays]
    scalars: dict[str, list[tuple[str, object]]] = {}
    for array in arrays:
        if not array.sides:
            unit = array.facts.text("units", "unit")
            name = array.name.rpartition("/")[2] + (f" ({unit})" if unit else "")
            value = array.read((0,) * len(array.shape))
            scalars.setdefault(array.group, []).append((name, value))
    inherited = {group: Facts(pairs) for group, pairs in scalars.items()}
    arrays = _traces_among(contents, arrays)
    clocks = _clocks(contents, arrays)
    for array in arrays:
        if array in clocks:
            continue
        facts, names = array.facts, array.group.split("/")
        for group in ("/".join(names[:depth]) for depth in range(len(names), -1, -1)):
            facts = facts | inherited.get(group, Facts()) | groups.get(group, Facts())
        beside = _clocks_of(array, clocks)
        along = _sample_axis(contents, array, len(beside[0].rows[0]) if beside else None)
        columns = _columns(contents, _scaled(array, facts), along, timed=bool(beside))
        add_table(contents, beside + columns, facts)
        contents.one_signal = len(arrays) - len(clocks) == 1 and array.shape[:along] == (2,)


def _fields(array: Stored) -> Iterator[Stored]:
    """The array, or each field of it if it is a table."""
    names = array.dtype.names
    if names is None and array.dtype.kind in "mM":
        ticks = array.map(lambda v: v.astype(f"{v.dtype.kind}8[ns]").view("i8"), np.dtype("i8"))
        yield replace(ticks, facts=Facts([("units", "ns")]))
    elif names is None:
        yield array
    elif tuple(map(str.lower, names)) in _PARTS:
        yield array.map(partial(_from_fields, names[0], names[1]), np.dtype(complex))
    else:
        for name in names:
            if not array.dtype[name].shape:
                part = array.map(itemgetter(name), array.dtype[name])
                yield from _fields(replace(part, name=f"{array.name}/{name}".lstrip("/")))


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty(np.shape(real), complex)
    values.real, values.imag = real, imaginary
    return values


def _from_fields(real: str, imaginary: str, values: np.ndarray) -> np.ndarray:
    return _complex(values[real], values[imaginary])


def _from_last_axis(contents: Contents, array: Stored) -> Stored:
    """An array shaped (records, samples, 2) as I + iQ, unless it pairs times with values."""
    if len(array.shape) != 3 or not array.shape[2] == 2 < array.shape[1]:
        return array
    if array.dtype.kind not in "fiu" or rises_evenly(_line(contents, array, 1, 0), strictly=True):
        return array
    read = partial(_read_pairs, array.read)
    return replace(array, shape=array.shape[:2], dtype=np.dtype(complex), read=read, along=1)


def _read_pairs(read: Callable[[Index], np.ndarray], index: Index) -> np.ndarray:
    return _complex(read((*index, 0)), read((*index, 1)))


def _traces_among(contents: Contents, arrays: list[Stored]) -> list[Stored]:
    numeric = [array for array in arrays if array.sides and array.dtype.kind in "fiuc"]
    flat = [array for array in numeric if len(array.sides) <= 2]
    for array in numeric:
        within(math.prod(array.shape), _FEW * MAX_SAMPLES, "numbers in one array")
        within(max(array.shape), MAX_SAMPLES, "samples")
        if array not in flat:
            text = f"{array.name or 'the array'} is shaped {array.shape}, "
            text += "not (records, samples) or (records, samples, 2)"
            if not flat:
                raise Unreadable(text)
            contents.warn(f"{text}, and is ignored")
    return [array for array in flat if max(array.shape) >= _FEW] or flat


def _label(array: Stored) -> tuple[str, str]:
    group, slash, leaf = array.name.rpartition("/")
    name, unit = split_label(leaf)
    return group + slash + name, array.facts.text("units", "unit", "unitstring") or unit


def _clocks(contents: Contents, arrays: list[Stored]) -> dict[Stored, Column]:
    """The arrays that place the samples of others: times, indices and numbers of records."""
    clocks = {}
    for array in arrays if len(arrays) > 1 else []:
        name, unit = _label(array)
        role = role_of(name, unit) if array.dtype.kind != "c" else ""
        longest = max(array.sides, key=array.shape.__getitem__)
        first = _line(contents, array, longest, 0)
        if (
            role in ("time", "record")
            or array.facts.text("class") == "DIMENSION_SCALE"
            or (
                len(array.sides) == 1
                and array.dtype.kind != "c"
                and rises_evenly(first, strictly=not role)
            )
        ):
            clocks[array] = Column(name, [first], unit)
    return clocks if len(clocks) < len(arrays) else {a: c for a, c in clocks.items() if c.role}


def _clocks_of(array: Stored, clocks: dict[Stored, Column]) -> list[Column]:
    """Those that fit a side of `array`, from the group nearest to it."""

    def nearness(clock: Stored) -> int:
        pairs = zip(clock.group.split("/"), array.group.split("/"), strict=False)
        return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))

    sizes = [array.shape[axis] for axis in array.sides]
    fitting = [c for c, column in clocks.items() if len(column.rows[0]) in sizes]
    if len(sizes) == 2:  # a short index counts the records of a matrix, not its samples
        fitting = [c for c in fitting if clocks[c].role == "time" or max(c.shape) == max(sizes)]
    if not fitting:
        return []
    best = max(fitting, key=lambda c: (nearness(c), clocks[c].role == "time", max(c.shape)))
    return [clocks[c] for c in fitting if c.group == best.group and c.shape == best.shape]


def _sample_axis(contents: Contents, array: Stored, length: int | None) -> int:
    if array.along is not None:
        return array.along
    if len(array.sides) == 1:
        return array.sides[0]
    down, across = array.sides
    rows, columns = array.shape[down], array.shape[across]
    if length is not None and rows != columns:
        return down if rows == length else across
    along = across if columns > rows or (array.by_rows and columns >= _LONG) else down
    if rows >= columns > _FEW and (array.by_rows or rows == columns):
        each = "row" if along == across else "column"
        contents.warn(
            f"{array.name or 'the array'} is shaped {array.shape}, and each {each} is taken as a "
            "record; store a vector of times beside it to settle which way time runs"
        )
    return along


def _columns(contents: Contents, array: Stored, along: int, timed: bool) -> list[Column]:
    """A vector as a column; a matrix as records of one, or as a table of a few."""
    count = math.prod(array.shape) // array.shape[along]
    within(count, MAX_RECORDS, "records")
    name, unit = _label(array)
    lines = [_line(contents, array, along, k) for k in range(count)]
    real = array.dtype.kind != "c"
    tall = along == array.sides[0]
    times = lines[0] if real else lines[0].quadrature(real=True)
    clocked = (
        count > 1
        and not timed
        and array.along is None
        and rises_evenly(times, strictly=count > _FEW)
    )
    if count > 1 and array.along is None and (clocked or count == 2 or (tall and count <= _FEW)):
        names = [f"{name}/{k + 1 - clocked}" if name else "" for k in range(count)]
        columns = [Column(n, [line], unit) for n, line in zip(names, lines, strict=True)]
    else:
        columns = [Column(name, lines, unit)]
    clock = [Column("", [times])] if clocked else []
    return clock + columns[clocked:]


def _line(contents: Contents, array: Stored, along: int, which: int) -> Lazy:
    def read(start: int, stop: int) -> np.ndarray:
        fixed = (which if size > 1 else 0 for size in array.shape)
        return array.read(
            tuple(slice(start, stop) if k == along else at for k, at in enumerate(fixed))
        )

    return Lazy(contents.path, array.shape[along], read, array.dtype.kind == "c")


def _scaled(array: Stored, facts: Facts) -> Stored:
    """Packed numbers as what they stand for, by netCDF's attributes or a scope's."""
    gain, offset = array.facts.number("scalefactor"), array.facts.number("addoffset")
    if gain is None and array.dtype.kind in "iu":
        gain, offset = facts.number("yinc", "yincrement"), facts.number("yorg", "yorigin") or offset
    fill = array.facts.number("fillvalue", "missingvalue")
    if (gain, offset, fill) == (None, None, None):
        return array

    def unpack(packed: np.ndarray) -> np.ndarray:
        if packed.dtype.kind == "c":
            return _complex(unpack(packed.real), unpack(packed.imag))
        values = packed.astype(float) * (gain or 1.0) + (offset or 0.0)
        return values if fill is None else np.where(packed == fill, np.nan, values)

    return array.map(unpack, np.result_type(array.dtype, float))
