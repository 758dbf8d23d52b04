"""Parquet: the records that kposense writes, and any table of numbers."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kposense.instruments.arrays import Index, Stored, add_arrays
from kposense.instruments.contents import MAX_RECORDS, Channel, Contents, Unreadable, within
from kposense.instruments.labels import Facts
from kposense.instruments.lazy import BLOCK, Lazy
from kposense.instruments.quadratures import split
from kposense.storage.tables import read_header


@dataclass(frozen=True, eq=False)
class _Source:
    """A column. Its identity keys the cursor, so a file that is read again starts afresh."""

    path: Path
    name: str
    batch: int = BLOCK


def read(contents: Contents) -> None:
    """Read a Parquet file into `contents`."""
    with contents.path.open("rb") as file:
        opened = pq.ParquetFile(file)
        schema, rows = opened.schema_arrow, opened.metadata.num_rows
    metadata = {key.decode(errors="replace"): v for key, v in (schema.metadata or {}).items()}
    if "kposense" in metadata:
        _read_ours(contents, rows)
        return
    contents.note("A Parquet table.")
    arrays = [_column(contents.path, field, rows) for field in schema if rows]
    facts = Facts(metadata.items()) | Facts(json.loads(metadata.get("PANDAS_ATTRS", "{}")).items())
    add_arrays(contents, [array for array in arrays if array is not None], {"": facts})


def _read_ours(contents: Contents, rows: int) -> None:
    header = read_header(contents.path)
    if header["kind"] not in ("records", "iq_records"):
        raise Unreadable(f"it holds a table of {header['kind']}, not of records")
    contents.stored = settings = header["settings"]
    steps = settings["steps"]
    if rows % steps:
        raise Unreadable(f"it does not hold whole records of {steps} samples")
    within(rows // steps, MAX_RECORDS, "records")
    contents.note("Records that kposense wrote: dy, with a step in the simulation's unit of time.")
    if header["kind"] == "records":
        dy = Lazy(contents.path, rows, partial(_rows, _Source(contents.path, "dy")))
    else:
        i, q = (_Source(contents.path, name) for name in "iq")
        dy = Lazy(contents.path, rows, partial(_complex_rows, i, q), is_complex=True)
    records = (dy.part(start, start + steps) for start in range(0, rows, steps))
    channel = Channel("dy", list(records), settings["dt"])
    for each in split(channel) if dy.is_complex else [channel]:
        contents.add(each)


def _column(path: Path, field: pa.Field, rows: int) -> Stored | None:
    """A column of numbers as a vector, and one of equally long lists as a matrix."""
    kind = field.type
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        source = _Source(path, field.name, batch=1)
        first = np.asarray(_rows(source, 0, 1)[0])

        def read(index: Index) -> np.ndarray:
            row, span = index
            if isinstance(row, slice):
                return np.array([values[span] for values in _rows(source, row.start, row.stop)])
            if len(values := _rows(source, row, row + 1)[0]) != len(first):
                raise Unreadable(f"the lists in {field.name} differ in length")
            return values[span]

        return Stored(field.name, (rows, len(first)), first.dtype, read) if first.ndim else None
    timed = pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
    if not (timed or _is_number(kind) or _is_pair(kind)):
        return None
    source = _Source(path, field.name)
    dtype = _rows(source, 0, 1).dtype

    def read_flat(index: Index) -> np.ndarray:
        span = index[0] if isinstance(index[0], slice) else slice(0, 1)
        return _rows(source, span.start, span.stop)

    return Stored(field.name.replace("/", " in "), (rows,), dtype, read_flat)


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

    def __init__(self, source: _Source) -> None:
        self.source = source
        self.batches: Iterator[tuple[int, np.ndarray]] = iter(())
        self.kept: list[tuple[int, np.ndarray]] = []  # two, so that reads may overlap

    def batch_with(self, row: int) -> tuple[int, np.ndarray]:
        """The batch that holds a row, after the number of its first."""
        for first, values in self.kept:
            if first <= row < first + len(values):
                return first, values
        if not self.kept or row < self.kept[-1][0]:
            self.batches = _batches(self.source, row)
        for first, values in self.batches:
            self.kept = [*self.kept[-1:], (first, values)]
            if row < first + len(values):
                return first, values
        raise Unreadable("it has changed since it was opened")


_cursor = lru_cache(maxsize=4)(_Cursor)


def _batches(source: _Source, row: int) -> Iterator[tuple[int, np.ndarray]]:
    """Batches from the start of the row group that holds `row`."""
    with pa.OSFile(str(source.path)) as file:
        options = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
        table, first = pq.ParquetFile(file, **options), 0
        for group in range(table.num_row_groups):
            if first + (size := table.metadata.row_group(group).num_rows) <= row:
                first += size
                continue
            for batch in table.iter_batches(source.batch, [group], [source.name], False):
                yield first, _as_numpy(batch[0])
                first += len(batch)


def _complex_rows(i: _Source, q: _Source, start: int, stop: int) -> np.ndarray:
    return _rows(i, start, stop) + 1j * _rows(q, start, stop)


def _rows(source: _Source, start: int, stop: int) -> np.ndarray:
    cursor, parts = _cursor(source), []
    while start < stop:
        first, values = cursor.batch_with(start)
        parts.append(values[start - first : stop - first])
        start += len(parts[-1])
    return np.concatenate(parts)
