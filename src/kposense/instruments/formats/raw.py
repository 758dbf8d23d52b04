"""Samples with no header, whose type the user gives."""

import numpy as np

from kposense.instruments.column import Column
from kposense.instruments.contents import Contents
from kposense.instruments.errors import Unreadable, check_channels
from kposense.instruments.formats.binary import Binary
from kposense.instruments.table import add_table


def read(contents: Contents) -> None:
    """Read raw samples into `contents`."""
    frame = np.dtype(contents.options.dtype)
    kind, size = frame.base, contents.source.size
    channels = frame.itemsize // kind.itemsize
    check_channels(channels)
    contents.note(f"Raw samples of {kind.name}.")
    if size % frame.itemsize:
        raise Unreadable(
            f"its {size:,} bytes are no whole number of samples of {frame.itemsize} bytes, so it "
            "is cut off, has a header, or is of another type"
        )
    with contents.source.open() as file:
        binary = Binary(contents, file)
        rows = [
            binary.samples(k * kind.itemsize, size // frame.itemsize, kind.str, frame.itemsize)
            for k in range(channels)
        ]
    add_table(contents, [Column("", [row]) for row in rows])
