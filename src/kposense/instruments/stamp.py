"""A file as it was when it was first read, so that later reads cannot meet another."""

import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from kposense.instruments.errors import Unreadable

_END = 4096  # bytes at either end that are compared, since a file system's clock is coarse


@dataclass(frozen=True)
class FileStamp:
    """An absolute path, and what tells that the file there is still the same."""

    path: Path
    size: int
    modified: int
    checksum: int

    @classmethod
    def of(cls, path: Path) -> "FileStamp":
        """The file that is now at `path`."""
        with path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            ends = file.read(_END)
            file.seek(max(0, status.st_size - _END))
            ends += file.read(_END)
        return cls(path.absolute(), status.st_size, status.st_mtime_ns, zlib.crc32(ends))

    def checked(self) -> Path:
        """The path, if the file has not changed."""
        if FileStamp.of(self.path) != self:
            raise Unreadable("it has changed since it was opened; read it again")
        return self.path

    def open(self) -> BinaryIO:
        """The file, if it has not changed. Close it soon: a folder has more than can be open."""
        return self.checked().open("rb")
