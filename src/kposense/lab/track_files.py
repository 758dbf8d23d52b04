"""A track and its Allan deviation as two tables, in Parquet or in CSV."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kposense._checks import InputError
from kposense.lab.track_report import allan_columns, common_fields, listed, track_columns
from kposense.lab.track_result import FrequencyTrack
from kposense.lab.units import Units
from kposense.storage.atomic import replacing
from kposense.storage.schemas import newest_format
from kposense.storage.tables import write_table


def table_paths(path: Path) -> tuple[Path, Path]:
    """That of the windows, and beside it that of the Allan deviation."""
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"--out takes a name that ends in .parquet or .csv, not {path}")
    return path, path.with_stem(f"{path.stem}_allan")


def check_not_an_input(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse to replace a file that is read, or to add one to a folder that is."""
    for each in (each.expanduser() for each in inputs):
        if each.is_file() and path.exists() and path.samefile(each):
            raise InputError(f"{path} is an input, and would be overwritten: choose another name")
        if each.is_dir() and path.parent.exists() and path.parent.samefile(each):
            raise InputError(f"{path} would lie among the traces of {each}: choose another folder")


def write_track(path: Path, found: FrequencyTrack, units: Units) -> None:
    """Write both `table_paths`. What holds for all rows is Parquet's header, and columns of CSV."""
    common = common_fields(found, units)
    tables = {"track": track_columns(found, units), "allan": allan_columns(found, units)}
    for target, (kind, columns) in zip(table_paths(path), tables.items(), strict=True):
        if path.suffix.lower() == ".parquet":
            write_table(target, kind, columns, common | {"window": found.window})
        else:
            names = ["std_common"] * (kind == "track") + ["unit", "fit_ok"]
            constants = {name: common[name] for name in names} | {
                "format_version": newest_format(kind)
            }
            _write_csv(target, columns, constants)


def _write_csv(path: Path, columns: Mapping[str, Any], constants: Mapping[str, Any]) -> None:
    """Its only text is our own notes, so no cell can be a user's formula. A gap is left empty."""
    cells = [each if name == "note" else listed(each) for name, each in columns.items()]
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*columns, *constants])
        writer.writerows([*row, *constants.values()] for row in zip(*cells, strict=True))
