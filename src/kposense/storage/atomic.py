"""Files that appear whole or not at all."""

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kposense._checks import InputError

_PARTIAL = ".partial"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name, and move that file to `path` if the block ends well.

    A symbolic link stays one, and a file that is replaced keeps its mode.
    """
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name}.{os.getpid()}{_PARTIAL}")
    try:
        if (exists := os.path.lexists(target)) and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder, a device or a circular link")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if exists:
                partial.touch(0o600)  # private until it has the old file's mode
            yield partial
            if exists:
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write {path}: {cause}") from None


def remove_partials(path: str | os.PathLike[str]) -> None:
    """Delete what killed writers of `path` have left beside it."""
    target = Path(os.path.realpath(path))
    for partial in target.parent.glob(f".{glob.escape(target.name)}.*{_PARTIAL}"):
        partial.unlink(missing_ok=True)
