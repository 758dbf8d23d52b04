"""The words above and beside the numbers of a text file: names, units and settings."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from kposense.instruments.labels import Facts, bare_unit, is_unit, key_of, role_of, split_label
from kposense.instruments.text_layout import COMMENTS, DELIMITERS, Dialect, Layout

_BESIDE = 50  # rows of data that may have settings beside them
_NO_NAME = re.compile(r"=|:([\s,;]|[-+.\d]+$|$)|^\d+([-/.:]\d+){2}")  # a setting, or a date
_SETTING = re.compile(
    r"([^\W\d][^:=,;\t]{0,60}?)\s*[:=]\s*([^:=;,\s][^:=;\t]*?)(?=,? +\w+ *[:=]|[:;\t]|,\D|,?$)"
)


def find_labels(lines: list[str], layout: Layout) -> dict[int, tuple[str, str]]:
    """The name and the unit of each column; both are empty where the file gives none."""
    names: dict[int, str] = {}
    units: dict[int, str] = {}
    for line in [line for line in lines[: layout.start] if re.search(r"\w", line)][:-4:-1]:
        cells = _label_cells(line, layout)
        if cells is None:
            if len(layout.dialect.cells(line)) > 1 or not units:
                break
            continue
        row = {k: cells[k] for k in layout.columns if k < len(cells) and cells[k]}
        said = [row[k] for k in layout.filled if k in row]
        united = [is_unit(cell) or cell[0] in "([" for cell in said]
        if not units and said and 2 * sum(united) > len(said):
            units = {k: bare_unit(cell) for k, cell in row.items()}
        elif _are_names(said, layout, sure=bool(units) or not cells[0]):
            names = row
            break
    labels = {}
    for k in layout.columns:
        name, unit = split_label(names.get(k, ""))
        labels[k] = name, units.get(k) or unit
    return labels


def find_facts(lines: list[str], layout: Layout) -> Facts:
    """The settings above the numbers and beside them."""
    dialect, header = layout.dialect, [_uncomment(line) for line in lines[: layout.start]]
    header = header if len(header) < 400 else header[:300] + header[-100:]
    pairs = [pair for line in header for pair in find_settings(line, dialect)]
    for above, below in pairwise(map(dialect.cells, header[-3:])):
        pairs += list(zip(above, below, strict=False))[max(layout.filled) + 1 :]
    for line in lines[layout.start : layout.start + _BESIDE]:
        beside = [c for k, c in enumerate(dialect.cells(line)) if k not in layout.filled]
        pairs += _neighbours(beside, dialect)
    return Facts(pairs)


def companion_of(path: Path) -> Path | None:
    """The file in which LabOne, or a Rohde & Schwarz scope, keeps the settings of this one."""
    name = re.sub(r"(?i)\.wfm(\.csv)$", r"\1", path.name)
    name = re.sub(r"(_\d{5}\.csv)$", r"_header\1", name) if name == path.name else name
    return path.with_name(name) if name != path.name and path.with_name(name).is_file() else None


def companion_facts(path: Path) -> Facts:
    """The settings in the companion of `path`: one on each line, or one in each column."""
    if (companion := companion_of(path)) is None:
        return Facts()
    with companion.open(encoding="utf-8-sig", errors="replace") as file:
        lines = file.read(1 << 20).splitlines()
    if len(lines) > 1 and key_of(lines[0]).startswith("chunk"):
        dialect = Dialect(max(DELIMITERS, key=lines[0].count))
        return Facts(zip(*map(dialect.cells, lines[:2]), strict=False))
    return Facts(pair for line in lines for pair in _SETTING.findall(line[:1000]))


def _uncomment(line: str) -> str:
    return line.lstrip(COMMENTS).lstrip(" ")


def _label_cells(line: str, layout: Layout) -> list[str] | None:
    """The cells of a line of the header, if there is one for each column."""
    line, needed = _uncomment(line), max(layout.filled) + 1
    if layout.dialect.delimiter != " " and len(cells := layout.dialect.cells(line)) >= needed:
        return cells
    for gap in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[\s])"):
        if len(cells := re.split(gap, line.strip())) == needed:
            return [cell.strip('"') for cell in cells]
    return None


def _are_names(cells: list[str], layout: Layout, sure: bool) -> bool:
    """Whether a row names the columns, and is not a setting with its value."""
    numbers = [cell for cell in cells if layout.dialect.number(cell) is not None]
    if not cells or any(_NO_NAME.search(cell) for cell in cells):
        return False
    if not numbers:
        return True
    axis = key_of(cells[0]) in ("x", "xaxis") or bool(role_of(*split_label(cells[0])))
    return all(map(str.isdigit, numbers)) and (sure or axis or numbers == cells)


def find_settings(line: str, dialect: Dialect) -> Iterator[tuple[str, str]]:
    """Every way in which a line may give a setting and its value."""
    line = line[:1000]
    yield from _SETTING.findall(line.replace('"', ""))
    for each in (dialect, Dialect(","), Dialect(";", ","), Dialect("\t")):
        yield from _neighbours(each.cells(line), each)
    if found := re.fullmatch(r"([A-Za-z_ ()]+) ([-+.0-9].*)", line.strip()):
        yield found[1], found[2]


def _neighbours(cells: list[str], dialect: Dialect) -> Iterator[tuple[str, str]]:
    """Each text with the cell to its right, and the unit after that if there is one."""
    for key, value, unit in zip(cells, cells[1:], [*cells[2:], ""], strict=False):
        if value and dialect.number(key) is None:
            numeric = dialect.number(value) is not None
            yield key.rstrip(" =:"), f"{value} {unit}" if numeric and is_unit(unit) else value
