"""Records as Parquet: flat columns, which read and write several times faster than lists."""

import os
from typing import Any

import numpy as np

from kposense._checks import InputError
from kposense.records import Records
from kposense.storage.tables import read_header, read_table, write_table


def write_records(path: str | os.PathLike[str], records: Records, /, **settings: Any) -> None:
    """Store `records` as float32, with the `settings` that made them."""
    layout = {"steps": records.dy.shape[1], "dt": records.dt, "start": records.start}
    dy = records.dy.ravel()
    if np.iscomplexobj(dy):
        write_table(path, "iq_records", {"i": dy.real, "q": dy.imag}, settings | layout)
    else:
        write_table(path, "records", {"dy": dy}, settings | layout)


def read_records(path: str | os.PathLike[str]) -> tuple[Records, dict[str, Any]]:
    """The records in a file, and the settings that made them."""
    if read_header(path)["kind"] == "iq_records":
        table = read_table(path, "iq_records")
        dy = np.stack([table["i"], table["q"]], axis=-1).view(np.complex64).ravel()
    else:
        table = read_table(path, "records")
        dy = table["dy"]
    settings = table.settings
    if dy.size % settings["steps"]:
        raise InputError(f"{path} does not hold whole records of {settings['steps']} samples")
    return Records(dy.reshape(-1, settings["steps"]), settings["dt"], settings["start"]), settings
