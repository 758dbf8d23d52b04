"""The rows of a text file as numbers.

pyarrow parses the file in pieces. A piece that it refuses is cut smaller, until only the few
lines around the cause are left for Python, which knows headings from damage.
"""

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from io import BytesIO
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv

from kposense._progress import progress
from kposense.instruments.text.encoding import decode
from kposense.instruments.text.layout import MISSING, TextLayout

_PIECE = 1 << 21  # bytes
_BY_LINE = 1 << 13
_FEW_ROWS = 1 << 16
_PLAIN = b"0123456789+-.eE\r\n"


@dataclass(frozen=True)
class OddLine:
    """A line that is no row of numbers, with its place in bytes and what is wrong with it."""

    offset: int
    text: str
    fault: str


Part = list[np.ndarray] | OddLine  # rows come as an array for each column


def parse_rows(file: BinaryIO, offset: int, layout: TextLayout) -> Iterator[Part]:
    """All that follows `offset`, in order."""
    parser, workers = _Parser(layout), pa.cpu_count()
    size = file.seek(0, 2) - offset
    file.seek(offset)
    if size <= _PIECE:  # threads would cost more than the parsing
        data = file.read()
        rows = _few_plain_rows(data, layout) or parser.quickly(data)
        yield from [rows] if rows is not None else parser.carefully(offset, data)
        return
    with ThreadPoolExecutor(workers) as pool, progress("reading", "bytes", size) as advance:
        pending: deque[tuple[int, bytes, Future[list[np.ndarray] | None]]] = deque()
        pieces = _pieces(file, _PIECE)
        while True:
            while len(pending) <= workers and (piece := next(pieces, None)):
                pending.append((*piece, pool.submit(parser.quickly, piece[1])))
            if not pending:
                return
            start, data, parsed = pending.popleft()
            rows = parsed.result()
            advance(len(data))
            yield from [rows] if rows is not None else parser.carefully(start, data)


def _few_plain_rows(data: bytes, layout: TextLayout) -> list[np.ndarray] | None:
    """A small table of nothing but numbers, which NumPy parses before pyarrow has started."""
    delimiter = layout.dialect.delimiter
    is_plain = layout.dialect.decimal == "." and len(layout.filled) == layout.width
    if len(data) > _FEW_ROWS or not is_plain or data.translate(None, _PLAIN + delimiter.encode()):
        return None
    try:
        rows = np.loadtxt(
            data.decode().splitlines(), delimiter=delimiter.strip(" ") or None, ndmin=2
        )
    except ValueError:
        return None
    return list(rows.T) if rows.shape[1] == layout.width else None


def line_number(file: BinaryIO, offset: int) -> int:
    """The line, counted from 1, that starts at a byte."""
    file.seek(0)
    count = 1
    for start, data in _pieces(file, _PIECE):
        data = data[: offset - start]
        codes = np.frombuffer(data, np.uint8)
        ends = codes == ord("\n")
        if b"\r" in data:
            ends |= (codes == ord("\r")) & ~np.append(ends[1:], False)
        count += int(np.count_nonzero(ends))
        if start + len(data) >= offset:
            break
    return count


def _pieces(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """Whole lines, about `size` bytes at a time, each piece after its offset."""
    while True:
        start = file.tell()
        file.seek(start + size)
        ahead = file.read(1 << 12)
        if not (end := re.search(rb"\r\n|\n|\r(?=.)", ahead, re.DOTALL)):
            ahead += file.read(_PIECE)
            end = re.search(rb"\r\n|\n|\r(?=.)", ahead, re.DOTALL)
        file.seek(start)
        if not (data := file.read(size + (end.end() if end else len(ahead)))):
            return
        yield start, data


class _Parser:
    def __init__(self, layout: TextLayout) -> None:
        self.layout = layout
        wanted = [str(k) for k in layout.columns]
        self.names = [str(k) for k in range(layout.width)]
        self.split = csv.ParseOptions(delimiter=layout.dialect.delimiter)
        self.convert = csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.string() if layout.is_complex else pa.float64()),
            include_columns=wanted,
            null_values=MISSING,
            decimal_point=layout.dialect.decimal,
        )

    def quickly(self, data: bytes) -> list[np.ndarray] | None:
        """The rows of a piece, or None if any line is odd."""
        if self.layout.dialect.delimiter == " ":
            data = _single_spaced(data)
        elif len(self.layout.columns) > len(self.layout.filled) and b" " in data:
            data = data.replace(b" \r", b"\r").replace(b" \n", b"\n")
        read = csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=self.names)
        try:
            table = csv.read_csv(pa.BufferReader(data), read, self.split, self.convert)
        except pa.ArrowInvalid:
            return None
        if self.layout.is_complex:
            number = self.layout.dialect.number
            values = [[number(cell.strip()) for cell in c.to_pylist()] for c in table.columns]
            return None if any(None in c for c in values) else list(np.array(values, complex))
        return [_as_numpy(column.combine_chunks()) for column in table.columns]

    def carefully(self, offset: int, data: bytes) -> Iterator[Part]:
        """The rows and the odd lines of a piece that pyarrow refuses."""
        pieces = list(_pieces(BytesIO(data), len(data) // 16)) if len(data) > _BY_LINE else []
        if len(pieces) < 2:
            yield from self._by_line(offset, data)
            return
        for start, piece in pieces:
            rows = self.quickly(piece)
            yield from [rows] if rows is not None else self.carefully(offset + start, piece)

    def _by_line(self, offset: int, data: bytes) -> Iterator[Part]:
        rows: list[list[complex | None]] = []
        dialect, columns = self.layout.dialect, self.layout.columns
        filled = self.layout.filled
        spare = set(columns) - set(filled)
        for line in data.splitlines(keepends=True):
            if text := decode(line).strip("\r\n\x1a\ufeff "):
                cells = dialect.cells(text)
                values = [dialect.number(cell) for cell in cells] + [np.nan] * self.layout.width
                if spare and any(cell for k, cell in enumerate(cells) if k in filled):
                    for k in spare:  # remarks in a column that is otherwise empty
                        values[k] = np.nan if values[k] is None else values[k]
                if fault := self._fault(cells, values):
                    if rows:
                        yield list(np.array(rows).T)
                    rows = []
                    yield OddLine(offset, text, fault)
                else:
                    rows.append([values[k] for k in columns])
            offset += len(line)
        if rows:
            yield list(np.array(rows).T)

    def _fault(self, cells: list[str], values: list[complex | None]) -> str:
        width, needed = self.layout.width, max(self.layout.filled) + 1
        for k in self.layout.columns:
            if values[k] is None:
                return f"{cells[k][:40]!r} is not a number"
        extra = any(cells[width:]) and None not in values[width:]  # text would be a setting
        if extra or (len(cells) < needed and any(cells)):
            return f"it has {len(cells)} of the usual {needed} cells"
        return "" if any(cells) or len(cells) > 1 or width == 1 else "it holds no text"


def _as_numpy(array: pa.Array) -> np.ndarray:
    """As `to_numpy`, which would spend a third of a second importing pandas."""
    valid, data = array.buffers()
    values = np.frombuffer(data or b"", float, len(array))
    if not array.null_count:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little")
    return np.where(present, values, np.nan)


def _single_spaced(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ").replace(b"\r", b"\n")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
