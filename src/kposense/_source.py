"""A digest of a source file and of all that it imports, from this package or from beside it.

Neither Snakemake nor numba's cache notices an edit to an imported module, so both are keyed by it.
"""

import ast
import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from kposense import __all__ as _public
from kposense import _module_of

_PACKAGE = Path(__file__).parent
# Our own modules import in this one form. Parsing them would add a tenth of a second to each job.
_IMPORT = re.compile(rb"^\s*from kposense([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def source_digest(path: Path) -> str:
    """Sixteen hex digits that change whenever the code that `path` can run does."""
    seen, waiting = {path}, [path]
    while waiting:
        file = waiting.pop()
        is_ours = file.is_relative_to(_PACKAGE)
        new = (
            _our_imports(file) if is_ours else _any_imports(file, _read(file), path.parent)
        ) - seen
        seen |= new
        waiting += new
    parts = sorted(hashlib.sha256(_read(file)).digest() for file in seen)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _read(path: Path) -> bytes:
    """A user's file may be edited while this process runs."""
    return _read_once(path) if path.is_relative_to(_PACKAGE) else path.read_bytes()


@cache
def _read_once(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _our_imports(path: Path) -> frozenset[Path]:
    files = []
    for module, names in _IMPORT.findall(_read(path)):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        files.append(base.with_suffix(".py"))
        files += [base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return frozenset(file for file in files if file.is_file())


@cache
def _any_imports(path: Path, source: bytes, root: Path) -> frozenset[Path]:
    """The modules of this package, and those under `root`, that a script imports in any form."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # running it will say so
        return frozenset()
    files: list[Path] = []
    for level, dotted in _imported_names(nodes):
        first, *rest = dotted.split(".")
        if level:
            files += _files_along(path.parents[level - 1], [first, *rest])
        elif first == "kposense":
            files += _files_of_ours(rest)
        else:
            files += _files_along(root, [first, *rest])
    return frozenset(file for file in files if file.is_file())


def _imported_names(nodes: list[ast.AST]) -> Iterator[tuple[int, str]]:
    """Each dotted name that is imported, after the number of its leading dots."""
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield node.level, ".".join(filter(None, [node.module, alias.name]))
        elif isinstance(node, ast.Import):
            for alias in node.names:
                yield 0, alias.name
                if (alias.name if alias.asname else alias.name.split(".")[0]) == "kposense":
                    used = _attributes_of(alias.asname or "kposense", nodes)
                    yield from ((0, f"kposense.{name}") for name in used)


def _attributes_of(name: str, nodes: list[ast.AST]) -> list[str]:
    """Those that are used, or "*" if the module is also passed around whole."""
    uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == name]
    used = [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.value in uses]
    return used if len(used) == len(uses) else ["*"]


def _files_of_ours(parts: list[str]) -> list[Path]:
    names = _public if parts == ["*"] else [name for name in parts[:1] if name in _public]
    modules = [str(_module_of(name)).split(".")[1:] for name in names] or [parts]
    files = [file for module in modules for file in _files_along(_PACKAGE, module)]
    return [file for file in files if file.name != "__init__.py"]  # ours hold no code


def _files_along(folder: Path, parts: list[str]) -> Iterator[Path]:
    for part in parts:
        yield from (folder / f"{part}.py", folder / part / "__init__.py")
        folder /= part
