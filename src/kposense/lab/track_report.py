"""A track in the user's units: as lines for people, and as fields and columns for programs."""

import math
from collections.abc import Sequence
from typing import Any

from kposense.lab.report import device_rows, section, understood
from kposense.lab.settings import Settings
from kposense.lab.track_result import FrequencyTrack
from kposense.lab.units import Units
from kposense.records import Array
from kposense.spectral.measurement import Measurement

_MOST_LISTED = 20  # windows


def track_columns(found: FrequencyTrack, units: Units) -> dict[str, Any]:
    """The columns of a table of the kind `track`."""
    omega, std = (each * units.number(1.0) for each in (found.omega, found.std))
    verdicts = {"window_ok": found.window_ok, "note": found.notes}
    return {"time": found.time, "omega": omega, "std": std} | verdicts


def allan_columns(found: FrequencyTrack, units: Units) -> dict[str, Array]:
    """The columns of a table of the kind `allan`."""
    columns = found.allan._asdict().items()
    return {name: each if name == "tau" else each * units.number(1.0) for name, each in columns}


def common_fields(found: FrequencyTrack, units: Units) -> dict[str, Any]:
    """What holds for all the windows."""
    return {
        "std_common": units.number(found.std_common),
        "unit": units.family or "angular",
        "fit_ok": found.fit_ok,
        "warnings": list(found.warnings),
    }


def track_fields(found: FrequencyTrack, units: Units) -> dict[str, Any]:
    """The keys of `kposense track --json`."""
    columns = track_columns(found, units)
    fields = {name: listed(columns[name]) for name in ("time", "omega", "std", "window_ok")}
    allan = {name: listed(each) for name, each in allan_columns(found, units).items()}
    return fields | {"allan": allan} | common_fields(found, units)


def listed(column: Array) -> list[Any]:
    """Plain numbers, with None for a gap."""
    return [None if math.isnan(each) else each for each in column.tolist()]


def track_report(
    settings: Sequence[Settings],
    measurements: Sequence[Measurement],
    found: FrequencyTrack,
    notes: Sequence[str] = (),
) -> list[str]:
    """What was understood and found, and then the warnings. `settings` are of each measurement."""
    units = settings[0].units
    sections = {
        "Track": found.summary(),
        "Fitted device": device_rows(found.calibration, units),
        "Windows": _window_rows(found, units),
        "Allan deviation (with its 95% limits, and the floor from the noise)": _allan_rows(
            found, units
        ),
    }
    lines = understood(settings[-1], measurements, found.calibration)
    lines += [line for title, rows in sections.items() if rows for line in section(title, rows)]
    return lines + [f"warning: {each}" for each in dict.fromkeys([*found.warnings, *notes])]


def _window_rows(found: FrequencyTrack, units: Units) -> list[tuple[str, str]]:
    rows = []
    for k in range(min(len(found.time), _MOST_LISTED)):
        value = "" if math.isnan(found.omega[k]) else units.with_error(found.omega[k], found.std[k])
        note = f"BAD: {found.notes[k]}" * bool(found.notes[k])
        rows.append((units.time(found.time[k]), f"{value}  {note}".strip()))
    rest = len(found.time) - len(rows)
    return rows + [("...", f"and {rest:,} more, which --out and --json give")] * bool(rest)


def _allan_rows(found: FrequencyTrack, units: Units) -> list[tuple[str, str]]:
    rows = []
    for tau, *sizes in zip(*found.allan, strict=True):
        deviation, low, high, floor = (units.rate(size, error=size / 3) for size in sizes)
        rows.append((units.time(tau), f"{deviation}  ({low} to {high})  floor {floor}"))
    return rows
