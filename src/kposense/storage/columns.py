"""Between NumPy arrays and Arrow columns, by their buffers.

`pyarrow.array` and `to_numpy` do the same, but import pandas, which doubles a short job's time.
"""

from typing import Any

import numpy as np
import pyarrow as pa

_DTYPES: dict[Any, Any] = {pa.float64(): np.float64, pa.float32(): np.float32, pa.int64(): np.int64}


def to_arrow(values: Any, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    """A column of numbers, truth values, strings or lists of numbers."""
    if isinstance(values, pa.ChunkedArray):
        return values
    if pa.types.is_list(kind):
        items = to_arrow(np.concatenate(list(values)), kind.value_type)
        return pa.Array.from_buffers(kind, len(values), [None, _offsets(values)], children=[items])
    if kind == pa.string():
        words = [str(word).encode() for word in values]
        buffers = [_offsets(words), pa.py_buffer(b"".join(words))]
    elif kind == pa.bool_():
        buffers = [pa.py_buffer(np.packbits(np.asarray(values, bool), bitorder="little"))]
    else:
        buffers = [pa.py_buffer(np.ascontiguousarray(values, _DTYPES[kind]))]
    return pa.Array.from_buffers(kind, len(values), [None, *buffers])


def to_numpy(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A column as an array. Lists, which must be equally long, become the rows of a matrix."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_list(column.type):
        first, stop = column.offsets[0].as_py(), column.offsets[-1].as_py()
        return to_numpy(column.values[first:stop]).reshape(len(column), -1)
    if column.type not in _DTYPES or not len(column):
        return np.array(column.to_pylist())
    return np.frombuffer(column.buffers()[1], _DTYPES[column.type])[column.offset :][: len(column)]


def _offsets(rows: Any) -> pa.Buffer:
    return pa.py_buffer(np.cumsum([0, *map(len, rows)], dtype=np.int32))
