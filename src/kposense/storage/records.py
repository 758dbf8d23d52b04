"""Records as Parquet: one flat column, which reads and writes several times faster than lists."""

import os
from typing import Any

from kposense._checks import InputError
from kposense.records import Records
from kposense.storage.tables import read_table, write_table


def write_records(path: str | os.PathLike[str], records: Records, /, **settings: Any) -> None:
    """Store `records` as float32, with the `settings` that made them."""
    layout = {"steps": records.dy.shape[1], "dt": records.dt, "start": records.start}
    write_table(path, "records", {"dy": records.dy.ravel()}, settings | layout)


def read_records(path: str | os.PathLike[str]) -> tuple[Records, dict[str, Any]]:
    """The records in a file, and the settings that made them."""
    table = read_table(path, "records")
    dy, settings = table["dy"], table.settings
    if dy.size % settings["steps"]:
        raise InputError(f"{path} does not hold whole records of {settings['steps']} samples")
    return Records(dy.reshape(-1, settings["steps"]), settings["dt"], settings["start"]), settings
