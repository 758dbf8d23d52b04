"""Keysight's and Agilent's binary waveforms (.bin), whose layout Rigol's share.

After the file's header, each waveform has a header and one or more buffers, each with a header of
its own. Every header but the first starts with its size. A segment is a waveform by itself.
"""

from collections.abc import Iterator
from dataclasses import replace

from kposense.instruments.column import Column
from kposense.instruments.contents import Contents, same_step
from kposense.instruments.errors import MAX_RECORDS, Unreadable, check_channels, within
from kposense.instruments.facts import Facts
from kposense.instruments.formats.binary import Binary, waveform
from kposense.instruments.table import add_table

# Where fields lie in a waveform's header.
_X_INCREMENT, _X_UNITS, _LABEL, _SEGMENT_INDEX, _HEADER_SIZE = 32, 48, 112, 136, 140

_UNITS = {1: "V", 2: "s", 4: "A", 5: "dB", 6: "Hz"}
_TYPES = {(1, 4): "f4", (2, 4): "f4", (3, 4): "f4", (6, 1): "u1"}  # by buffer type and width
_EXTREMES = {2: "maximum", 3: "minimum"}
_HISTOGRAMS = (4, 5)


def read(contents: Contents) -> None:
    """Read a Keysight binary file into `contents`."""
    contents.note("A binary file in Keysight's layout.")
    columns: dict[str, Column] = {}
    latest: dict[str, int] = {}
    with contents.source.open() as file:
        for place, (segment, column) in enumerate(_waveforms(Binary(contents, file)), 1):
            name = column.name
            if name in columns and segment > latest[name]:
                if not same_step(columns[name].facts.step, column.facts.step):
                    raise Unreadable(f"the segments of {name!r} differ in their step")
                columns[name].rows += column.rows
            else:
                columns[f"{name} #{place}" if name in columns else name] = column
                check_channels(len(columns))
            latest[name] = segment
    for column in columns.values():
        add_table(contents, [column])


def _waveforms(binary: Binary) -> Iterator[tuple[int, Column]]:
    """Each buffer as a column, after the number of its segment."""
    size_type = "Q" if binary.text(2, 2) == "03" else "I"  # that version is for long files
    count = binary.fields(4, size_type + "I")[1]
    offset = 16 if size_type == "Q" else 12
    binary.require(offset, count * _HEADER_SIZE, "the headers")
    within(count, MAX_RECORDS, "waveforms")
    for _ in range(count):
        size, kind, buffers, points = binary.fields(offset, "4I")
        if size < _HEADER_SIZE or not 0 < buffers <= len(_EXTREMES):
            raise Unreadable(f"it is damaged: the header at byte {offset:,} is not a waveform's")
        step, start = binary.fields(offset + _X_INCREMENT, "dd")
        axis_unit, unit = (_UNITS.get(code, "") for code in binary.fields(offset + _X_UNITS, "II"))
        label, segment = (
            binary.text(offset + _LABEL, 16),
            binary.field(offset + _SEGMENT_INDEX, "I"),
        )
        offset += size
        for _ in range(buffers):
            size, buffer_type, width, length = binary.fields(offset, "IHH" + size_type)
            binary.require(offset, max(size, 12) + length, "the samples")
            if kind in _HISTOGRAMS or (buffer_type, width) not in _TYPES:
                binary.contents.leave_out(label, "it holds no analogue samples")
            elif size < 12 or length != points * width:
                raise Unreadable("it is damaged: the sizes in its header disagree")
            else:
                samples = binary.samples(offset + size, points, _TYPES[buffer_type, width])
                column = waveform(label, [samples], unit, start, step, axis_unit)
                yield segment, _as_extreme(column, _EXTREMES.get(buffer_type))
            offset += size + length
    if binary.size > 2 * offset:
        raise Unreadable("it is damaged: its headers describe less than half of its bytes")
    if binary.size > offset:
        binary.contents.warn(f"its last {binary.size - offset:,} bytes belong to no waveform")


def _as_extreme(column: Column, which: str | None) -> Column:
    if which is None:
        return column
    facts = column.facts | Facts([("type", "peak")])
    return replace(column, name=f"{column.name}/{which}", facts=facts)
