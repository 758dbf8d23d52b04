"""Reads a text file: its layout from its start, then all its rows, and where it is damaged."""

import re
from functools import partial
from typing import BinaryIO

import numpy as np

from kposense.instruments.contents import Contents
from kposense.instruments.errors import MAX_TEXT_BYTES, Unreadable, check_channels, within
from kposense.instruments.facts import facts_in_name
from kposense.instruments.labels import labels_an_axis
from kposense.instruments.text.encoding import decode, plain_text
from kposense.instruments.text.header import companion_facts, find_facts, find_labels
from kposense.instruments.text.layout import DELIMITERS, TextLayout, find_layout, is_comment
from kposense.instruments.text.rows import OddLine, line_number, parse_rows
from kposense.instruments.text.tables import Block, add_blocks
from kposense.instruments.text.wide import is_wide, read_wide

_HEAD = 1 << 22  # bytes within which the numbers must start
_GLANCE = 1 << 16
_TAIL = 1 << 14
_PREAMBLE = 8  # lines of bare numbers, such as the length and the step, above one column
_MAX_ODD_LINES = 1000  # in a row


def read(contents: Contents) -> None:
    """Read a text file into `contents`."""
    size = contents.source.size
    within(size, MAX_TEXT_BYTES, "bytes of text", "save it in a binary format, or split it")
    with contents.source.path.open("rb") as raw:
        file = plain_text(raw)
        origin, head = file.tell(), file.read(min(_HEAD, 2 * size))
        if not head or head.isspace():
            raise Unreadable("it is empty: line 1 holds nothing")
        beside = facts_in_name(contents.path.name) | companion_facts(contents.path)
        if is_wide(head):
            file.seek(origin)
            read_wide(contents, file.read(), beside)
            return
        chunks, lines, layout = _sniff(head)
        facts = find_facts(lines, layout) | beside
        labels = {
            k: own._replace(facts=own.facts | facts)
            for k, own in find_labels(lines, layout).items()
        }
        first = labels[layout.filled[0]]
        check_channels(
            len(layout.filled) - (not first.name or labels_an_axis(first.name, first.unit))
        )
        start = origin + sum(map(len, chunks[: layout.start]))
        blocks = _blocks(contents, file, start, layout, lines)
        ends = lines[layout.start : layout.start + 100], _last_lines(file, layout)
        if layout.width == 1 and len(blocks) == 1:
            _check_one_column(contents, file, blocks[0], layout)
    _describe(contents, layout, layout.dialect.cells(ends[0][-1]))
    add_blocks(contents, blocks, layout, labels, partial(_last_digit, ends, layout))


def _describe(contents: Contents, layout: TextLayout, row: list[str]) -> None:
    comma = " and decimal commas" if layout.dialect.decimal == "," else ""
    between = f"{DELIMITERS[layout.dialect.delimiter]} between cells"
    cells = between if layout.width > 1 else "one column"
    contents.note(f"Text with {cells}{comma}; the numbers start on line {layout.start + 1}.")
    read = {*layout.columns, *layout.odd}
    for k, cell in enumerate(row[: layout.width]):
        if k not in read and layout.dialect.number(cell) is None:
            contents.note(f"Column {k + 1} is left out: {cell[:40]!r} is not a plain number.")


def _check_one_column(contents: Contents, file: BinaryIO, block: Block, layout: TextLayout) -> None:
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


def _decoded(chunks: list[bytes]) -> list[str]:
    if (data := b"".join(chunks)).isascii():  # at once, which counts in a folder of small files
        return data.decode().replace("\r\n", "\n").replace("\r", "\n").split("\n")[: len(chunks)]
    return [decode(chunk).rstrip("\r\n") for chunk in chunks]


def _sniff(head: bytes) -> tuple[list[bytes], list[str], TextLayout]:
    """The first lines and the layout, from a short look if that shows nothing but numbers."""
    for size in (_GLANCE, _HEAD):
        chunks = head[:size].splitlines(keepends=True)
        whole = chunks if len(head) < size else chunks[:-1]
        if size >= len(head):
            break
        if whole[_PREAMBLE:] and re.fullmatch(rb"[-+0-9.eE,;\t \r\n]*", b"".join(whole[-200:])):
            break
    lines = _decoded(whole)
    return chunks, lines, find_layout(lines)


def _blocks(
    contents: Contents, file: BinaryIO, offset: int, layout: TextLayout, lines: list[str]
) -> list[Block]:
    """The rows, split wherever a heading stands among them. Any other text there is damage."""
    blocks, odd = [Block(lines[: layout.start])], list[OddLine]()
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
                blocks.append(Block(heading))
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


def _last_lines(file: BinaryIO, layout: TextLayout) -> list[bytes]:
    """The end of the file. If that is within a number, it shows by the others being longer."""
    end = file.seek(0, 2)
    file.seek(max(0, end - _TAIL))
    chunks = file.read().splitlines(keepends=True)[1:][-200:]
    if not chunks or chunks[-1].endswith((b"\n", b"\r")):
        return chunks
    lines = _decoded(chunks)
    rows, k = _split(lines, layout), max(layout.filled)
    if (
        chunks[-1].endswith(layout.dialect.delimiter.encode())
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
    return chunks


def _split(lines: list[str], layout: TextLayout) -> list[list[str]]:
    return [layout.dialect.cells(line) for line in lines]


def _numbers_in(rows: list[list[str]], layout: TextLayout, k: int) -> list[str]:
    """The cells of a column that are real numbers, as they are written."""
    cells = (cell for row in rows for cell in row[k : k + 1])
    return [c for c in cells if re.search(r"\d", c) and isinstance(layout.dialect.number(c), float)]


def _last_digit(ends: tuple[list[str], list[bytes]], layout: TextLayout, k: int) -> float:
    """The size of a column's last printed digit, at the end where that is larger."""

    def exponent(cell: str) -> int:
        digits, _, power = cell.lower().replace("−", "-").partition("e")
        return int(power or 0) - len(digits.partition(layout.dialect.decimal)[2])

    rows = _split(ends[0], layout), _split(_decoded(ends[1]), layout)
    finest = (min(map(exponent, _numbers_in(each, layout, k)), default=-99) for each in rows)
    return 10.0 ** min(99, max(-99, *finest))
