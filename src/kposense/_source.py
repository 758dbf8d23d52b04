"""A digest of a source file and of all that it imports from this package.

Neither Snakemake nor numba's cache notices an edit to an imported module, so both are keyed by it.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^\s*from kposense([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def source_digest(path: Path) -> str:
    """Sixteen hex digits that change whenever the code that `path` can run does."""
    seen, waiting = {path}, [path]
    while waiting:
        new = _imports(waiting.pop()) - seen
        seen |= new
        waiting += new
    parts = sorted(hashlib.sha256(_read(file)).digest() for file in seen)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


@cache
def _read(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _imports(path: Path) -> frozenset[Path]:
    files = []
    for module, names in _IMPORT.findall(_read(path)):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        files.append(base.with_suffix(".py"))
        files += [base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return frozenset(file for file in files if file.is_file())
