"""WAV, with RF64 for long files. Whole numbers become fractions of the full scale.

Python's `wave` reads no floats and no RF64, and SciPy's reader loads or maps the whole file.
"""

from functools import partial

import numpy as np

from kposense.instruments.column import Column
from kposense.instruments.contents import Contents
from kposense.instruments.errors import Unreadable, check_channels
from kposense.instruments.facts import Facts
from kposense.instruments.formats.binary import Binary, in_units
from kposense.instruments.lazy import Lazy
from kposense.instruments.table import add_table

_WHOLE, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_WHOLE: (1, 2, 3, 4, 8), _FLOAT: (4, 8)}
_UNKNOWN_SIZE = 0xFFFFFFFF
_MOST_CHUNKS = 1000


def read(contents: Contents) -> None:
    """Read a WAV file into `contents`."""
    contents.note("A WAV file, in fractions of the full scale.")
    with contents.source.open() as file:
        binary = Binary(contents, file, ">" if file.read(4) == b"RIFX" else "<")
        chunks = _chunks(binary)
        coding, channels, rate, _, frame = binary.fields(chunks["fmt"][0], "HHIIH")
        if coding == _EXTENSIBLE:
            coding = binary.field(chunks["fmt"][0] + 24, "I")
        if coding not in _WIDTHS:
            raise Unreadable(f"its sound is compressed (coding {coding}); save plain PCM or floats")
        if not (channels and rate) or frame / channels not in _WIDTHS[coding]:
            raise Unreadable("it is damaged: the sizes in its header disagree")
        check_channels(channels)
        offset, size = chunks["data"]
        if size == _UNKNOWN_SIZE and "ds64" in chunks:
            size = binary.field(chunks["ds64"][0] + 8, "Q")
        elif size in (0, _UNKNOWN_SIZE):
            contents.warn("its header gives no length, as when a recording was not closed")
            size = binary.size - offset
        binary.require(offset, size, "the samples")
        width, facts = frame // channels, Facts([("sample rate", rate)])
        rows = [
            _channel(binary, offset + k * width, size // frame, coding, width, frame)
            for k in range(channels)
        ]
    add_table(contents, [Column("", [row], facts=facts) for row in rows])


def _chunks(binary: Binary) -> dict[str, tuple[int, int]]:
    """The place and the stated size of each chunk up to the samples."""
    chunks: dict[str, tuple[int, int]] = {}
    offset = 12
    for _ in range(_MOST_CHUNKS):
        name, size = binary.text(offset, 4), binary.field(offset + 4, "I")
        chunks.setdefault(name, (offset + 8, size))
        if {"fmt", "data"} <= set(chunks):
            return chunks
        offset += 8 + size + size % 2
    raise Unreadable("it is damaged: it has no chunk of samples, or none for their format")


def _channel(binary: Binary, offset: int, count: int, coding: int, width: int, frame: int) -> Lazy:
    if coding == _FLOAT:
        return binary.samples(offset, count, f"f{width}", frame)
    codes = binary.samples(offset, count, {1: "u1", 3: "V3"}.get(width, f"i{width}"), frame)
    if width == 3:
        codes = codes.map(partial(_from_three_bytes, binary.order))
    return in_units([codes], 2.0 ** (1 - 8 * width), -1.0 if width == 1 else 0.0)[0]


def _from_three_bytes(order: str, packed: np.ndarray) -> np.ndarray:
    low, middle, high = packed.view("u1").reshape(-1, 3).T[:: 1 if order == "<" else -1]
    return high.view("i1") * 65536.0 + middle * 256.0 + low
