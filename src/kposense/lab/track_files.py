"""A track and its Allan deviation as two tables, in Parquet or in CSV."""

import csv
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from kposense._checks import InputError
from kposense.lab.outputs import check_not_an_input, check_replaceable, is_same_file
from kposense.lab.track_report import allan_columns, common_fields, listed, track_columns
from kposense.lab.track_result import FrequencyTrack
from kposense.lab.units import Units
from kposense.storage.atomic import replacing
from kposense.storage.schemas import columns_of, newest_format
from kposense.storage.tables import read_header, write_table

_CONSTANTS = {
    "track": ["std_common", "unit", "fit_ok", "format_version"],
    "allan": ["unit", "fit_ok", "format_version"],
}


def check_out(path: Path, inputs: Sequence[Path], *, force: bool) -> None:
    """Refuse a name for the tables that would cost the user a file."""
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"--out takes a name that ends in .parquet or .csv, not {path}")
    for folder in (each for each in inputs if is_same_file(path.parent, each)):
        raise InputError(f"{path} would lie among the traces of {folder}: choose another folder")
    for kind, target in _paths(path).items():
        check_not_an_input(target, inputs)
        if not force:
            check_replaceable(target, "--out", partial(_is_table, kind))


def write_track(path: Path, found: FrequencyTrack, units: Units) -> None:
    """Write both tables. What holds for all rows is Parquet's header, and columns of CSV."""
    common = common_fields(found, units)
    tables = {"track": track_columns(found, units), "allan": allan_columns(found, units)}
    for kind, target in _paths(path).items():
        if path.suffix.lower() == ".parquet":
            write_table(target, kind, tables[kind], common | {"window": found.window})
        else:
            values = common | {"format_version": newest_format(kind)}
            _write_csv(target, tables[kind], {name: values[name] for name in _CONSTANTS[kind]})


def _paths(path: Path) -> dict[str, Path]:
    """That of the windows, and beside it that of the Allan deviation."""
    return {"track": path, "allan": path.with_stem(f"{path.stem}_allan")}


def _is_table(kind: str, path: Path) -> bool:
    """Whether a file is as `write_track` left it. One with a user's own column is not."""
    if path.suffix.lower() == ".parquet":
        header = read_header(path)
        return header["kind"] == kind and "study" not in header["settings"]
    titles = [column.partition(":")[0] for column in columns_of(kind)] + _CONSTANTS[kind]
    with path.open("rb") as file:
        return file.readline(1000).rstrip() == ",".join(titles).encode()


def _write_csv(path: Path, columns: Mapping[str, Any], constants: Mapping[str, Any]) -> None:
    """Its only text is our own notes, so no cell can be a user's formula. A gap is left empty."""
    cells = [each if name == "note" else listed(each) for name, each in columns.items()]
    with replacing(path) as new, new.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, *constants])
        writer.writerows([*row, *constants.values()] for row in zip(*cells, strict=True))
