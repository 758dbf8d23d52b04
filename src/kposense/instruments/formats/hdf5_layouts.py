"""The conventions that netCDF, Keysight's scopes and Labber add to HDF5."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kposense.instruments.contents import Contents
from kposense.instruments.errors import MAX_CHANNELS, MAX_RECORDS, Unreadable, within
from kposense.instruments.facts import Facts
from kposense.instruments.stored import Index, Read, Stored, as_complex

_DEFAULT_FILLS = {  # netCDF's, for what was never written; bytes have none
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
SEGMENT = re.compile(r"(.+)/[^/]*Seg(\d+)Data")


def with_gaps(array: Stored, attributes: Mapping[str, Any], is_netcdf: bool) -> Stored:
    """With NaN for each fill value, missing value, or value outside the stated valid range."""

    def numbers(key: str) -> list[Any]:
        values = np.ravel(attributes.get(key, []))
        return values.tolist() if values.dtype.kind in "fiu" else []

    if array.dtype.kind not in "fiu":
        return array
    kind = array.dtype.str[1:]
    default = [_DEFAULT_FILLS[kind]] if is_netcdf and kind in _DEFAULT_FILLS else []
    fills = (numbers("_FillValue") or default) + numbers("missing_value")
    low = (numbers("valid_range") or numbers("valid_min") or [-np.inf])[0]
    high = (numbers("valid_range") or numbers("valid_max") or [np.inf])[-1]
    is_unsigned = array.dtype.kind == "i" and array.facts.text("unsigned").lower() == "true"
    if not (fills or is_unsigned) and (low, high) == (-np.inf, np.inf):
        return array
    return array.map(partial(_masked, fills, low, high, is_unsigned), array.dtype)


def _masked(
    fills: list[Any], low: float, high: float, is_unsigned: bool, values: np.ndarray
) -> np.ndarray:
    missing = np.zeros(values.shape, bool)
    for fill in fills:
        missing |= values == fill
    if is_unsigned:
        values = values.view(values.dtype.str.replace("i", "u"))
    missing |= (values < low) | (values > high)
    return np.where(missing, np.nan, values) if missing.any() else values  # ticks stay exact


def with_segments(arrays: list[Stored]) -> list[Stored]:
    """With Keysight's "Channel 1 Seg1Data", "…Seg2Data" and so on as the rows of one matrix."""
    found: dict[str, dict[int, Stored]] = {}
    for array in arrays:
        match = SEGMENT.fullmatch(array.name) if len(array.shape) == 1 else None
        name, number = (match[1], int(match[2])) if match else (array.name, -1)
        found.setdefault(name, {})[number] = array
    return [each[-1] if -1 in each else _stacked(name, each) for name, each in found.items()]


def _stacked(name: str, segments: dict[int, Stored]) -> Stored:
    rows = [segments[number] for number in sorted(segments)]
    if len({row.shape for row in rows}) > 1:
        raise Unreadable(f"the segments of {name!r} differ in length")
    read = partial(_read_row, [row.read for row in rows])
    return replace(rows[0], name=name, shape=(len(rows), *rows[0].shape), read=read, along=1)


def _read_row(rows: list[Read], index: Index) -> np.ndarray:
    row, span = index
    assert not isinstance(row, slice)
    return rows[row]((span,))


def labber_logs(contents: Contents, arrays: list[Stored]) -> list[Stored]:
    """The logged channels of a Labber file, without its tables of settings.

    "Traces/NAME" is shaped (samples, parts, entries), and "NAME_t0dt" and "NAME_N" give its axis.
    A log of single values is a column of "Data/Data", after those of the stepped settings.
    """
    named = {array.name: array for array in arrays}
    channels = _rows(named.get("Channels"))
    has_units = channels.dtype.names and {"name", "unitPhys"} <= set(channels.dtype.names)
    units = {_text(row["name"]): _text(row["unitPhys"]) for row in channels if has_units}
    if any(name.startswith("Log_") for name in named):
        contents.warn("it holds several logs, of which only the first is read")
    logs: list[Stored] = []
    for name, array in named.items():
        if f"{name}_t0dt" in named:
            with contents.part(name, array.shape[0]):
                logs += _labber_trace(array, named, units)
    steps = len(_rows(named.get("Step list")))
    if not logs:
        return list(_labber_values(named, units, steps))
    if (data := named.get("Data/Data")) and len(data.shape) == 3 and data.size <= MAX_RECORDS:
        settings = data.read((slice(None), slice(steps), slice(None)))
        if np.any(np.ptp(settings, axis=(0, 2)) > 0):
            contents.warn("its entries are pooled as records, though a setting is stepped in them")
    return logs


def _labber_trace(array: Stored, named: dict[str, Stored], units: dict[str, str]) -> list[Stored]:
    name, entries = array.name.removeprefix("Traces/"), array.shape[2]
    grids, lengths = _rows(named[f"{array.name}_t0dt"]), _rows(named.get(f"{array.name}_N"))
    if len(np.unique(grids[:, 1])) > 1 or len(np.unique(lengths)) > 1:
        raise Unreadable("its entries differ in their step or their length")
    length = min(array.shape[0], int(lengths.flat[0])) if lengths.size else array.shape[0]
    parts = 2 if array.facts.text("complex").lower() in ("true", "1") else 1
    read = partial(_read_labber, array.read, (0, 1)[:parts])
    pairs = [("unit", units.get(name, ""))]
    trace = Stored(
        name, (length, entries), np.dtype(complex if parts == 2 else float), read, along=0
    )
    if array.shape[1] == parts:
        pairs += [("x origin", grids[0, 0]), ("x increment", grids[0, 1])]
        return [replace(trace, facts=Facts(pairs) | array.facts)]
    axis = replace(  # an uneven axis is stored as one more part
        trace,
        name=array.facts.text("xname") or "x",
        dtype=np.dtype(float),
        read=partial(_read_labber, array.read, (parts,)),
        facts=Facts([("unit", array.facts.axis_unit)]),
        is_axis=True,
    )
    both = axis, replace(trace, facts=Facts(pairs))
    return [replace(each, dimensions=(name, "entries")) for each in both]


def _labber_values(named: dict[str, Stored], units: dict[str, str], steps: int) -> Iterator[Stored]:
    if (data := named.get("Data/Data")) is None or len(data.shape) != 3:
        return
    for k, row in enumerate(_rows(named.get("Data/Channel names"))):
        if k == 0 or k >= steps:
            name, part = _text(row[0]), _text(row[1])
            read = partial(_read_labber, data.read, (k,))
            facts = Facts([("unit", units.get(name, ""))])
            label = f"{name}/{part}".rstrip("/")
            yield Stored(label, data.shape[::2], data.dtype, read, facts, along=0, is_axis=k == 0)


def _read_labber(read: Read, parts: tuple[int, ...], index: Index) -> np.ndarray:
    values = [read((index[0], part, index[1])) for part in parts]
    return as_complex(*values) if values[1:] else values[0]


def _rows(table: Stored | None) -> np.ndarray:
    """A small table, whole."""
    if table is None:
        return np.empty(0)
    within(table.size, MAX_RECORDS + MAX_CHANNELS, f"entries in {table.name}")
    return table.read((slice(None),) * len(table.shape))


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
