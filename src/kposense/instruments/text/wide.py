"""Text in which the samples run along each line, and not down the file."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kposense.instruments.arrays import add_arrays
from kposense.instruments.column import Column
from kposense.instruments.contents import Channel, Contents, joined
from kposense.instruments.errors import Unreadable
from kposense.instruments.evidence import judge
from kposense.instruments.facts import Facts
from kposense.instruments.labels import key_of
from kposense.instruments.lazy import held
from kposense.instruments.stored import loaded
from kposense.instruments.table import add_table
from kposense.instruments.text.encoding import decode
from kposense.instruments.text.header import find_settings
from kposense.instruments.text.layout import DELIMITERS, Dialect

_WIDE = 256  # cells in a line
_CHUNKED = re.compile(r"\W*chunk\W+timestamp\W+size\b\W*(fieldname)?", re.I)
_HEADER_LINES = 100


def is_wide(head: bytes) -> bool:
    """Whether the first line of numbers is very long, with no names above it."""
    start = head[: 1 << 18]
    lines = start.splitlines()[:_HEADER_LINES]
    for above, below in pairwise(lines) if b"chunk" in start.lower() else ():
        if chunked := _CHUNKED.match(decode(above)):
            return bool(chunked[1]) or _count(below) > _count(above)
    wide = next((line for line in lines if len(line) > _WIDE <= _count(line)), None)
    return wide is not None and not re.search(
        rb"[b-df-hk-mo-z]|(?<![0-9n])[ij]", wide.lower().replace(b"inf", b"")
    )


def read_wide(contents: Contents, data: bytes, beside: Facts) -> None:
    """Read a matrix with a record on each line, or LabOne's lines of chunks."""
    lines = [decode(line).strip() for line in data.splitlines()]
    longest = max(lines, key=len)
    delimiter = next((each for each in DELIMITERS if each in longest), ",")
    dialect = Dialect(delimiter, "," if delimiter != "," and "," in longest else ".")
    contents.note(f"Text with the samples along each line, and {DELIMITERS[delimiter]} between.")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(delimiter)]
    for k, (_, line) in enumerate(numbered[:_HEADER_LINES], 1):
        if chunked := _CHUNKED.match(line):
            _read_chunks(contents, numbered[k:], dialect, beside, named=bool(chunked[1]))
            return
    start = next(k for k, (_, line) in enumerate(numbered) if _count(line.encode()) >= _WIDE)
    rows = [_numbers(number, dialect.cells(line), dialect) for number, line in numbered[start:]]
    for (number, _), row in zip(numbered[start:], rows, strict=True):
        if len(row) != len(rows[0]):
            raise Unreadable(f"line {number:,} has {len(row):,} numbers, not {len(rows[0]):,}")
    facts = Facts(p for _, line in numbered[:start] for p in find_settings(line[:1000], dialect))
    add_arrays(contents, [loaded("", np.array(rows))], {"": facts | beside})


def _read_chunks(
    contents: Contents, lines: list[tuple[int, str]], dialect: Dialect, beside: Facts, named: bool
) -> None:
    """Each line is a chunk's number, its timestamp, its size, maybe a name, and the values."""
    chunks: dict[str, list[Column]] = {}
    settings = []
    for number, line in lines:
        cells = dialect.cells(line)
        values = _numbers(number, cells[3 + named :], dialect)
        if not values.size or not cells[2].isdigit():
            raise Unreadable(f"line {number:,} is damaged or cut off: it has no size, or no values")
        name, size = cells[3] if named else "value", int(cells[2])
        if len(values) == 1 and named and key_of(name) in ("dt", "clockbase"):
            settings.append((name, values[0]))
        elif len(values) < size:
            raise Unreadable(f"line {number:,} is cut off after {len(values):,} of {size:,} values")
        else:
            column = Column(name, [held(contents.path, values[:size])])
            chunks.setdefault(cells[0], []).append(column)
    facts = Facts(settings) | beside
    for columns in chunks.values():
        for length in {len(column.rows[0]) for column in columns} - {0, 1}:
            table = [replace(column, facts=facts) for column in columns if len(column) == length]
            judge(contents, table, table=True)
            add_table(contents, table)
    by_name: dict[str, list[Channel]] = {}
    for channel in contents.channels:
        by_name.setdefault(channel.name, []).append(channel)
    contents.channels.clear()
    for channels in by_name.values():
        contents.add(joined(channels))


def _count(line: bytes) -> int:
    return len(re.split(rb"[,;\s|]+", line[: 64 * _WIDE].strip(b",; ")))


def _numbers(number: int, cells: list[str], dialect: Dialect) -> np.ndarray:
    while cells and not cells[-1]:
        cells.pop()
    values = [dialect.number(cell) for cell in cells]
    if None in values:
        cell = cells[values.index(None)]
        raise Unreadable(f"line {number:,} is damaged or cut off: {cell[:40]!r} is not a number")
    return np.array(values)
