"""The sample sheet: the files and the settings of each iteration. It reads no trace."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from kposense._checks import InputError
from kposense.lab.layers import Layer, is_free, merged
from kposense.lab.saved_device import REUSED, without_reuse
from kposense.lab.settings import Settings, parse_settings
from kposense.lab.sheet_columns import (
    PATHS,
    RELATIVE,
    blaming,
    ignored_settings,
    sheet_table,
    typed_rows,
)
from kposense.lab.units import parse_number
from kposense.spectral.measurement import detuning_offsets


@dataclass(frozen=True)
class SheetEntry:
    """The traces of one setting. `number` is the sheet's own, or None where there is no sheet."""

    number: int | None
    files: tuple[Path, ...]
    settings: Settings

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files with the pump on, with it off, and of the dark noise."""
        return *self.files, *self.settings.pump_off, *self.settings.dark

    @property
    def missing(self) -> list[Path]:
        """Those that have not arrived."""
        return [path for path in self.paths if not path.exists()]


class Schedule(NamedTuple):
    """The iterations, the settings file as they use it, and what to say of that."""

    iterations: list[SheetEntry]
    saved: Layer
    notes: list[str]


def single_entry(files: Sequence[Path], saved: Layer, options: Layer) -> Schedule:
    """That of a command that names its files itself."""
    usable = without_reuse(saved, files)
    entry = SheetEntry(None, tuple(files), parse_settings(merged(usable, options)))
    return Schedule([entry], usable, [REUSED] * (usable is not saved))


def read_sheet(path: str | os.PathLike[str], saved: Layer, options: Layer) -> Schedule:
    """The iterations that name a file, in order. A settings file and options fill empty cells."""
    path = Path(path)
    stated = [key for key, value in merged(saved, options).items() if not is_free(value)]
    table = sheet_table(path)
    groups = sorted(_grouped(path, typed_rows(path, table, stated)).items())
    rows = [(number, line, values) for number, (line, values) in groups if "file" in values]
    for *_, values in rows:
        for key, own in RELATIVE.items():
            if own in values and not is_free(values[own]):
                values.pop(key, None)
    usable = without_reuse(saved, (file for *_, values in rows for file in values["file"]))
    iterations: list[SheetEntry] = []
    common_fault = _fault_of(usable, options)
    for number, line, values in rows:
        with blaming(path, line, unless=common_fault):
            typed = merged(usable, options, values, sheet=[each for *_, each in rows])
            iterations.append(SheetEntry(number, tuple(values["file"]), parse_settings(typed)))
    for each in iterations[1:]:
        first, now = iterations[0].settings, each.settings
        if bool(first.units.family) != bool(now.units.family) or first.prior != now.prior:
            raise InputError(f"{path}: iteration {each.number} differs in whether rates have units")
    offsets = detuning_offsets([each.settings.pump_frequency for each in iterations])
    iterations = [
        replace(each, settings=replace(each.settings, offset=offset))
        for each, offset in zip(iterations, offsets, strict=True)
    ]
    notes = [REUSED] * (usable is not saved)
    if any({"epsilon", "phi"} - {*values} for *_, values in rows):
        notes += ignored_settings(path, table)
    return Schedule(iterations, usable, notes)


def arrived(iterations: list[SheetEntry]) -> list[SheetEntry]:
    """The iterations up to the first whose files are not all there. A hole is refused."""
    whole = [not each.missing for each in iterations]
    count = [*whole, False].index(False)
    if any(whole[count:]):
        waiting = iterations[count]
        raise InputError(
            f"{waiting.missing[0]} of iteration {waiting.number} is missing, though later "
            "iterations are there"
        )
    return iterations[:count]


def waiting(iterations: list[SheetEntry]) -> list[str]:
    """A line on each iteration whose files are not all there."""
    return [f"iteration {i.number} waits for {i.missing[0]}" for i in iterations if i.missing]


def _grouped(
    path: Path, rows: Iterator[tuple[int, dict[str, Any]]]
) -> dict[int, tuple[int, dict[str, Any]]]:
    """Each iteration's first line, and its values. An empty `iteration` continues the last one."""
    groups: dict[int, tuple[int, dict[str, Any]]] = {}
    lines: dict[tuple[Path, str | None], int] = {}
    number, numbered = -1, False
    for line, values in rows:
        with blaming(path, line):
            if "iteration" in values:
                number, numbered = _whole(values.pop("iteration")), True
            elif not numbered and values:
                number += 1
            if "file" in values:
                data = values["file"].resolve(), values.get("channel")
                if lines.setdefault(data, line) != line:
                    raise InputError(f"its file is also on line {lines[data]}")
            first, known = groups.setdefault(number, (line, {}))
            for key, value in values.items():
                if key in PATHS:
                    known[key] = list(dict.fromkeys([*known.get(key, []), value]))
                elif known.setdefault(key, value) != value:
                    raise InputError(
                        f"{key} is {value}, but iteration {number} (line {first}) has {known[key]}"
                    )
    return groups


def _whole(cell: str) -> int:
    with suppress(InputError):
        number = parse_number(re.sub(r",0{1,2}$", "", cell))
        if number >= 0 and number == int(number):
            return int(number)
    raise InputError(f"iteration must be a whole number, not {cell!r}")


def _fault_of(*layers: Layer) -> str:
    """What is wrong with the settings without any row, and so is no fault of the sheet."""
    try:
        parse_settings(merged(*layers))
    except InputError as error:
        return str(error)
    return ""
