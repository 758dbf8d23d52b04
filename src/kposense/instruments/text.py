"""Delimited text, as any scope or script writes it."""

import codecs
import re
from dataclasses import dataclass, field, replace
from io import BytesIO
from typing import BinaryIO

import numpy as np

from kposense.instruments.contents import (
    MAX_TEXT_BYTES,
    Channel,
    Contents,
    Unreadable,
    joined,
    within,
)
from kposense.instruments.labels import Facts
from kposense.instruments.lazy import held
from kposense.instruments.table import Column, add_table, find_roles
from kposense.instruments.text_header import companion_facts, find_facts, find_labels
from kposense.instruments.text_layout import COMMENTS, DELIMITERS, Layout, find_layout, is_comment
from kposense.instruments.text_rows import OddLine, decode, line_number, parse_rows
from kposense.instruments.text_wide import is_wide, read_wide

_HEAD = 1 << 22  # bytes within which the numbers must start
_TAIL = 1 << 14
_PREAMBLE = 8  # lines of bare numbers, such as the length and the step, above one column
_MAX_ODD_LINES = 1000  # in a row
_NEXT_RECORD = re.compile(r"segment|record|frame|chunk|shot|\brun|trig|date|\d:\d\d", re.I)


@dataclass
class _Block:
    """Rows with no heading among them, below the lines of their own heading."""

    heading: list[str]
    parts: list[list[np.ndarray]] = field(default_factory=list)


def read(contents: Contents) -> None:
    """Read a text file into `contents`."""
    size = contents.path.stat().st_size
    within(size, MAX_TEXT_BYTES, "bytes of text", "save it in a binary format, or split it")
    with contents.path.open("rb") as raw:
        file = _without_wide_characters(raw)
        origin, head = file.tell(), file.read(_HEAD)
        if not head.strip():
            raise Unreadable("it is empty: line 1 holds nothing")
        if len(re.findall(rb"[\0-\x08\x0e-\x19]", head[:2048])) > 0.02 * len(head[:2048]) + 2:
            raise Unreadable("it is not text, NPY, NPZ, HDF5, MAT, TDMS or Parquet; export as one")
        if is_wide(head):
            file.seek(origin)
            read_wide(contents, file.read())
            return
        chunks, layout = _sniff(head)
        lines = _decoded(chunks[: layout.start + 100])
        blocks = _blocks(
            contents, file, origin + sum(map(len, chunks[: layout.start])), layout, lines
        )
        ends = [_split(end, layout) for end in (lines[layout.start :], _last_lines(file, layout))]
        if layout.width == 1 and len(blocks) == 1:
            _check_one_column(contents, file, blocks[0], layout)
    _describe(contents, layout, ends[0][-1])
    facts = find_facts(lines, layout) | companion_facts(contents.path)
    digits = [_last_digit(ends, layout, k) for k in layout.columns]
    _add_blocks(contents, blocks, layout, facts, digits)


def _describe(contents: Contents, layout: Layout, row: list[str]) -> None:
    comma = " and decimal commas" if layout.dialect.decimal == "," else ""
    between = f"{DELIMITERS[layout.dialect.delimiter]} between cells"
    cells = between if layout.width > 1 else "one column"
    contents.note(f"Text with {cells}{comma}; the numbers start on line {layout.start + 1}.")
    for k, cell in enumerate(row[: layout.width]):
        if k not in layout.columns and layout.dialect.number(cell) is None:
            contents.note(f"Column {k + 1} is left out: {cell[:40]!r} is not a plain number.")


def _check_one_column(contents: Contents, file: BinaryIO, block: _Block, layout: Layout) -> None:
    """With no times to go by, look for empty lines, and for a header of bare numbers."""
    rows = sum(len(part[0]) for part in block.parts)
    start = file.seek(max(0, file.seek(0, 2) - _TAIL))
    tail = file.read().splitlines(keepends=True)
    while tail and layout.dialect.kinds(decode(tail[-1]).strip())[:1] != "n":
        tail.pop()
    last = start + len(b"".join(tail).rstrip())
    if 0 < (skipped := line_number(file, last) - layout.start - rows) < rows / 2:
        contents.warn(
            f"lines with no number are skipped, {skipped:,} in all; write NaN for a lost sample"
        )
    head = block.parts[0][0]
    if np.iscomplexobj(head):
        return
    extra, below = rows - head[0], np.abs(head[_PREAMBLE:_TAIL])
    if extra in range(1, _PREAMBLE + 1) and below.size and head[0] > 4 * np.fmax.reduce(below):
        block.parts[0] = [head[int(extra) :]]
        contents.warn(f"its first number counts the samples, so {extra:g} lines are its header")


def _without_wide_characters(file: BinaryIO) -> BinaryIO:
    """The file, past any byte-order mark; UTF-16 and UTF-32 are turned into UTF-8."""
    start = file.read(64)
    file.seek(0)
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((name for mark, name in marks.items() if start.startswith(mark)), None)
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if not encoding and start[high::2].count(0) > len(start) / 3 and 0 not in start[low::2]:
            encoding = name
    if encoding is None:
        file.seek(3 if start.startswith(codecs.BOM_UTF8) else 0)
        return file
    narrow = BytesIO()
    for text in codecs.iterdecode(iter(lambda: file.read(_HEAD), b""), encoding, "replace"):
        narrow.write(text.encode())
    narrow.seek(0)
    return narrow


def _decoded(chunks: list[bytes]) -> list[str]:
    return [decode(chunk).rstrip("\r\n") for chunk in chunks]


def _sniff(head: bytes) -> tuple[list[bytes], Layout]:
    """The first lines and the layout, from a short look if that shows nothing but numbers."""
    for size in (1 << 16, _HEAD):
        chunks = head[:size].splitlines(keepends=True)
        final = size >= len(head)
        lines = _decoded(chunks if len(head) < size else chunks[:-1])
        if final or all(re.fullmatch(r"[-+0-9.eE,;\t ]*", line) for line in lines[-200:]):
            break
    return chunks, find_layout(lines)


def _blocks(
    contents: Contents, file: BinaryIO, offset: int, layout: Layout, lines: list[str]
) -> list[_Block]:
    """The rows, split wherever a heading stands among them. Any other text there is damage."""
    blocks, odd = [_Block(lines[: layout.start])], list[OddLine]()
    forms = {_form(line) for line in blocks[0].heading} - {""}
    for part in parse_rows(file, offset, layout):
        if isinstance(part, OddLine):
            odd.append(part)
            if len(odd) > _MAX_ODD_LINES:
                raise _damage(file, odd[0])
            if _is_damaged_row(part.text) and _form(part.text) not in forms:
                raise _damage(file, part)
        elif not odd or not np.isnan(part).all():
            heading = [line.text for line in odd]
            if any(_form(line) in forms or _starts_record(line) for line in heading):
                blocks.append(_Block(heading))
            elif stray := [line for line in odd if not is_comment(line.text)]:
                raise _damage(file, stray[0])
            blocks[-1].parts.append(part)
            odd = []
    if not all(is_comment(line.text) for line in odd):
        number = line_number(file, odd[0].offset)
        contents.warn(f"the text from line {number:,} on, {odd[0].text[:40]!r}, is ignored")
    return [block for block in blocks if block.parts]


def _form(line: str) -> str:
    """The words of a line, without its numbers."""
    return " ".join(re.findall(r"[^\W\d]{2,}|\b[^\W\deE]\b", line))


def _starts_record(line: str) -> bool:
    return bool(re.match(r"\W*(?:segment|record|frame|chunk|shot|run)\W*\d+\b", line, re.I))


def _is_damaged_row(text: str) -> bool:
    return bool(re.match(r"""[\s,;"]*(?:[-+.]*\d|[-+.]$|\0|\ufffd)""", text))


def _damage(file: BinaryIO, line: OddLine) -> Unreadable:
    file.seek(line.offset)
    last = len(file.read(_TAIL).strip().splitlines()) <= 1
    number = line_number(file, line.offset)
    return Unreadable(f"line {number:,} is {'cut off' if last else 'damaged'}: {line.fault}")


def _last_lines(file: BinaryIO, layout: Layout) -> list[str]:
    """The end of the file. If that is within a number, it shows by the others being longer."""
    end = file.seek(0, 2)
    file.seek(max(0, end - _TAIL))
    chunks = file.read().splitlines(keepends=True)[1:][-200:]
    lines = _decoded(chunks)
    rows, k = _split(lines, layout), max(layout.filled)
    if (
        lines
        and chunks[-1].endswith(layout.dialect.delimiter.encode())
        and any(rows[-1])
        and rows[-1][k:] == [""]
    ):
        raise _damage(file, OddLine(end - len(chunks[-1]), lines[-1], "its last cell is empty"))
    cells = _numbers_in(rows, layout, k)
    unfinished = len(cells) > 3 and chunks[-1].decode(errors="replace").endswith(cells[-1])
    for ending in (r"[eE].*", r"[.,]\d*") if unfinished else ():
        *lengths, length = (len("".join(re.findall(ending, cell))) for cell in cells)
        if len(set(lengths)) == 1 and length < lengths[0]:
            fault = f"{cells[-1]!r} is shorter than the numbers above it"
            raise _damage(file, OddLine(end - len(chunks[-1]), lines[-1], fault))
    return lines


def _split(lines: list[str], layout: Layout) -> list[list[str]]:
    return [layout.dialect.cells(line) for line in lines]


def _numbers_in(rows: list[list[str]], layout: Layout, k: int) -> list[str]:
    """The cells of a column that are real numbers, as they are written."""
    cells = (cell for row in rows for cell in row[k : k + 1])
    return [c for c in cells if re.search(r"\d", c) and isinstance(layout.dialect.number(c), float)]


def _last_digit(ends: list[list[list[str]]], layout: Layout, k: int) -> float:
    """The size of a column's last printed digit, at the end where that is larger."""

    def exponent(cell: str) -> int:
        digits, _, power = cell.lower().replace("−", "-").partition("e")
        return int(power or 0) - len(digits.partition(layout.dialect.decimal)[2])

    finest = (min(map(exponent, _numbers_in(rows, layout, k)), default=-99) for rows in ends)
    return 10.0 ** min(99, max(finest))


def _add_blocks(
    contents: Contents, blocks: list[_Block], layout: Layout, facts: Facts, digits: list[float]
) -> None:
    """Blocks under like headings are records of one channel; under unlike ones, channels."""
    shared = set.intersection(*(set(block.heading) for block in blocks))
    size = min(len(block.heading) for block in blocks[1:] or blocks)
    merged: dict[tuple[str, int], list[Channel]] = {}
    labels = find_labels(blocks[0].heading, layout)
    for block in blocks:
        own = [line for line in block.heading[-size:] if line not in shared and line.strip()]
        title = next((line for line in own if not _NEXT_RECORD.search(line)), "")
        title = title.strip(COMMENTS + " ,;\t") if len(blocks) > 1 else ""
        named = find_labels(block.heading, replace(layout, start=len(block.heading)))
        labels = named if any(name for name, _ in named.values()) and title else labels
        found = replace(contents, channels=[])
        add_table(found, _columns(contents, block, labels, digits), facts)
        for place, channel in enumerate(found.channels):
            name = title if len(found.channels) == 1 else f"{title}/{channel.name}"
            merged.setdefault((name if title else channel.name, place), []).append(channel)
    for (name, _), channels in merged.items():
        contents.add(replace(joined(channels), name=name))


def _columns(
    contents: Contents, block: _Block, labels: dict[int, tuple[str, str]], digits: list[float]
) -> list[Column]:
    """The columns that hold anything, without rows that have no time or only pad the end."""
    columns, whole = [], True
    by_column = zip(*block.parts, strict=True)
    for (name, unit), digit, parts in zip(labels.values(), digits, by_column, strict=True):
        if any(map(np.iscomplexobj, parts)):  # NumPy writes times too as complex, beside such
            values = np.concatenate(parts)
            parts = (values if np.nan_to_num(values.imag).any() else values.real,)
        row = held(contents.path, *parts)
        if (missing := sum(np.count_nonzero(np.isnan(part)) for part in parts)) < len(row):
            columns.append(Column(name, [row], unit, last_digit=digit))
            whole = whole and not missing
    if whole:
        return columns
    blank = {column: np.isnan(column.rows[0][:]) for column in columns}
    kept: slice | np.ndarray = slice(np.flatnonzero(~np.all(list(blank.values()), axis=0))[-1] + 1)
    if clocks := [column for column, role in find_roles(columns).items() if role != "record"]:
        kept = ~blank[clocks[0]]
    return [replace(c, rows=[held(contents.path, c.rows[0][:][kept])]) for c in columns]
