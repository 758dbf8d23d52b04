"""Parquet: the records that kposense writes, and any table of numbers."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kposense.instruments.arrays import add_arrays, check_count
from kposense.instruments.contents import Channel, Contents
from kposense.instruments.errors import MAX_RECORDS, Unreadable, within
from kposense.instruments.facts import Facts
from kposense.instruments.lazy import BLOCK, Lazy
from kposense.instruments.stamp import FileStamp
from kposense.instruments.stored import Index, Stored
from kposense.storage.tables import read_header

_OUR_COLUMNS = {"records": {"dy": ""}, "iq_records": {"i": "I", "q": "Q"}}


@dataclass(frozen=True)
class _Column:
    """A column of a file, and how many of its rows are read at a time."""

    source: FileStamp
    name: str
    batch: int = BLOCK


def read(contents: Contents) -> None:
    """Read a Parquet file into `contents`."""
    with contents.source.open() as file:
        opened = pq.ParquetFile(file)
        schema, rows = opened.schema_arrow, opened.metadata.num_rows
    metadata = {key.decode(errors="replace"): v for key, v in (schema.metadata or {}).items()}
    if "kposense" in metadata:
        _read_ours(contents, rows)
        return
    contents.note("A Parquet table.")
    check_count(schema.names)
    arrays = []
    for field in schema if rows else ():
        with contents.part(field.name, rows):
            arrays.append(_column(contents.source, field, rows))
    facts = Facts(metadata.items()) | Facts(json.loads(metadata.get("PANDAS_ATTRS", "{}")).items())
    add_arrays(contents, [array for array in arrays if array is not None], {"": facts})


def _read_ours(contents: Contents, rows: int) -> None:
    header = read_header(contents.path)
    if header["kind"] not in _OUR_COLUMNS:
        raise Unreadable(f"it holds a table of {header['kind']}, not of records")
    contents.stored = settings = header["settings"]
    steps = settings["steps"]
    if rows % steps:
        raise Unreadable(f"it does not hold whole records of {steps} samples")
    within(rows // steps, MAX_RECORDS, "records")
    contents.note("Records that kposense wrote: dy, with a step in the simulation's unit of time.")
    for name, quadrature in _OUR_COLUMNS[header["kind"]].items():
        whole = Lazy(contents.path, rows, partial(_rows, _Column(contents.source, name)))
        records = [whole.part(start, start + steps) for start in range(0, rows, steps)]
        contents.add(
            Channel(f"dy/{quadrature}".rstrip("/"), records, settings["dt"], quadrature=quadrature)
        )


def _column(source: FileStamp, field: pa.Field, rows: int) -> Stored | None:
    """A column of numbers as a vector, and one of equally long lists as a matrix."""
    kind = field.type
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        column = _Column(source, field.name, batch=1)
        first = np.asarray(_rows(column, 0, 1)[0])
        if not first.ndim:
            return None
        read = partial(_read_lists, column, len(first))
        return Stored(field.name, (rows, len(first)), first.dtype, read)
    timed = pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
    if not (timed or _is_number(kind) or _is_pair(kind)):
        return None
    column = _Column(source, field.name)
    dtype = _rows(column, 0, 1).dtype
    return Stored(field.name.replace("/", " in "), (rows,), dtype, partial(_read_flat, column))


def _read_lists(column: _Column, length: int, index: Index) -> np.ndarray:
    row, span = index
    if isinstance(row, slice):
        return np.array([values[span] for values in _rows(column, row.start, row.stop)])
    if len(values := _rows(column, row, row + 1)[0]) != length:
        raise Unreadable(f"the lists in {column.name} differ in length")
    return values[span].copy()


def _read_flat(column: _Column, index: Index) -> np.ndarray:
    span = index[0] if isinstance(index[0], slice) else slice(0, 1)
    return _rows(column, span.start, span.stop)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _is_pair(kind: pa.DataType) -> bool:
    """Whether a column is a structure of two numbers, as complex ones are stored."""
    return pa.types.is_struct(kind) and [_is_number(field.type) for field in kind] == [True] * 2


def _as_numpy(column: pa.Array) -> np.ndarray:
    if not _is_pair(column.type):
        return column.to_numpy(zero_copy_only=False)
    values = np.empty(len(column), [(field.name, float) for field in column.type])
    for field, part in zip(column.type, column.flatten(), strict=True):
        values[field.name] = part.to_numpy(zero_copy_only=False)
    return values


class _Cursor:
    """A place in a column, since a row group can only be read from its start."""

    def __init__(self, column: _Column) -> None:
        self.column = column
        self.batches: Iterator[tuple[int, np.ndarray]] = iter(())
        self.kept: list[tuple[int, np.ndarray]] = []  # two, so that reads may overlap

    def batch_with(self, row: int) -> tuple[int, np.ndarray]:
        """The batch that holds a row, after the number of its first."""
        for first, values in self.kept:
            if first <= row < first + len(values):
                return first, values
        if not self.kept or row < self.kept[-1][0]:
            self.batches = _batches(self.column, row)
        for first, values in self.batches:
            self.kept = [*self.kept[-1:], (first, values)]
            if row < first + len(values):
                return first, values
        raise Unreadable("it is damaged: it has fewer rows than it states")


@lru_cache(maxsize=4)
def _cursor(column: _Column, process: int) -> _Cursor:
    """One for each process, since forks must not share an open file."""
    return _Cursor(column)


def _batches(column: _Column, row: int) -> Iterator[tuple[int, np.ndarray]]:
    """Batches from the start of the row group that holds `row`."""
    with pa.OSFile(str(column.source.path)) as file:
        options = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
        table, first = pq.ParquetFile(file, **options), 0
        for group in range(table.num_row_groups):
            if first + (size := table.metadata.row_group(group).num_rows) <= row:
                first += size
                continue
            for batch in table.iter_batches(column.batch, [group], [column.name], False):
                yield first, _as_numpy(batch[0])
                first += len(batch)


def _rows(column: _Column, start: int, stop: int) -> np.ndarray:
    column.source.checked()
    cursor, parts = _cursor(column, os.getpid()), []
    while start < stop:
        first, values = cursor.batch_with(start)
        parts.append(values[start - first : stop - first])
        start += len(parts[-1])
    return np.concatenate(parts)
