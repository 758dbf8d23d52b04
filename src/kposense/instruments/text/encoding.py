"""From a text file's bytes to UTF-8 or a one-byte encoding, in which the rest can be parsed."""

import codecs
import re
from io import BytesIO
from typing import BinaryIO

from kposense.instruments.errors import Unreadable

_BLOCK = 1 << 22
_PADDING = re.compile(rb"(?<!\0)\0(?=[,;\t\r\n])")  # some analysers end each cell as C ends a text
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")


def decode(data: bytes) -> str:
    """Text in UTF-8, or else in Windows' Western encoding."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def plain_text(file: BinaryIO) -> BinaryIO:
    """The file past any byte-order mark, without wide characters and without NULs after cells."""
    file = _without_wide_characters(file)
    origin, start = file.tell(), file.read(2048)
    unpadded = _PADDING.sub(b"", start) if b"\0" in start else start
    if len(_CONTROL.findall(unpadded)) > 0.02 * len(start) + 2:
        raise Unreadable(
            "it is not text, nor in a binary format that is known; if it holds raw samples, give "
            "their type, as in --dtype int16"
        )
    file.seek(origin)
    if len(start) - len(unpadded) > start.count(b"\n") / 2:
        return BytesIO(_PADDING.sub(b"", file.read()))
    return file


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
    for text in codecs.iterdecode(iter(lambda: file.read(_BLOCK), b""), encoding, "replace"):
        narrow.write(text.encode())
    narrow.seek(0)
    return narrow
