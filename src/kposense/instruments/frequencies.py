"""The frequencies, the scale and the settings of a spectrum."""

import re
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from kposense.instruments.column import Column, Evidence
from kposense.instruments.contents import Contents, Sweep
from kposense.instruments.errors import MAX_POINTS, Unreadable, within
from kposense.instruments.facts import Facts
from kposense.instruments.labels import hertz_in, scale_by_name, scale_by_unit, unit_within
from kposense.instruments.lazy import Indices, Lazy
from kposense.instruments.timing import cut
from kposense.records import Array
from kposense.spectra import Scale

T = TypeVar("T")

_ANGULAR = re.compile(r"omega(?!.*(?:2|two)[ _*]*(?:pi|π))", re.I)  # but not "omega/2pi"


class NoFrequencies(Unreadable):
    """A spectrum has no axis, and its file states none."""


def swept(
    contents: Contents, signal: Column, unit: str, axes: list[Column], cuts: Indices | None
) -> tuple[list[Lazy], Sweep]:
    """The sweeps of a spectrum, each in the order of rising frequency, and how they were taken."""
    within(len(signal), MAX_POINTS, "points of a spectrum")
    facts, options = signal.facts, contents.options
    columns = [axis for role in ("frequency", "time") for axis in axes if axis.role == role]
    if columns:
        frequency = _from_column(contents, columns[0], facts)
        cuts = np.flatnonzero(frequency == frequency[0])[1:]
    rows = [part for row in signal.rows for part in ([row] if cuts is None else cut(row, cuts))]
    points = len(rows[0])
    if points < 2 or any(len(row) != points for row in rows):
        raise Unreadable("it holds a spectrum whose sweeps are cut off, or differ in length")
    if not columns:
        frequency = _from_settings(contents, facts, points)
    elif not np.allclose(frequency.reshape(-1, points), frequency[:points], rtol=1e-9, atol=0):
        raise Unreadable("it holds a spectrum whose sweeps differ in their frequencies")
    frequency, order = np.unique(frequency[:points], return_index=True)
    if len(frequency) < 2 or not np.isfinite(frequency).all():
        raise Unreadable("it holds a spectrum whose frequencies are missing, or all the same")
    if len(frequency) < points:
        contents.warn(f"{points - len(frequency):,} points repeat a frequency, and are left out")
    if not np.array_equal(order, np.arange(points)):
        rows = [replace(r, length=len(order), read=partial(_reordered, r, order)) for r in rows]
    if facts.holds_extremes:
        contents.warn("its spectrum holds the extremes of several sweeps, and not their mean")
    averages = _overruled(contents, "number of averages", facts.averages, options.averages)
    scale = _overruled(contents, "scale", _stated_scale(signal, unit), options.spectrum)
    sweep = Sweep(frequency, scale, facts.rbw, averages)
    return [row.map(_without_zero_power) for row in rows], sweep


def _from_column(contents: Contents, axis: Column, facts: Facts) -> Array:
    values = axis.rows[0][:]
    is_angular = bool(_ANGULAR.search(axis.name))
    unit = axis.unit or unit_within(axis.name) or facts.axis_unit or "rad/s" * is_angular
    if unit and not hertz_in(unit):
        raise Unreadable(f"it holds a spectrum whose axis is in {unit!r}, which is no frequency")
    size = hertz_in(unit or "Hz") or 1.0
    if not unit and (ends := facts.frequency_range):  # the stated ends tell a missing prefix
        fitting = (s for s in (1e3, 1e6, 1e9) if np.allclose(values[[0, -1]] * s, ends, rtol=1e-3))
        size, unit = next(((s, f"units of {s:g} Hz") for s in fitting), (size, unit))
    stated = facts.frequency_range or (facts.first_frequency or np.nan,)
    is_confirmed = unit or contents.options.spectrum or np.isclose(values[0], stated[0])
    if axis.evidence == Evidence.LOOK and not is_confirmed:
        contents.warn(
            f"no column is labelled as the frequency, so {axis.called}, which runs in order, is "
            "taken for it, in Hz; settle it with --spectrum or --time"
        )
    contents.note(f"The frequency is {axis.called}, " + (f"in {unit}." if unit else "taken as Hz."))
    return values * size


def _from_settings(contents: Contents, facts: Facts, points: int) -> Array:
    if grid := facts.frequency_grid:
        frequency = grid[0] + grid[1] * np.arange(points)
    elif ends := facts.frequency_range:
        if facts.length not in (0, points):
            raise Unreadable(f"its spectrum has {points:,} of the {facts.length:,} stated points")
        frequency = np.linspace(*ends, points)
    else:
        raise NoFrequencies(
            "it holds a spectrum, but no frequencies; save them beside it, or say --time none "
            "if it is a trace"
        )
    contents.note("The frequencies are those that the file states.")
    return frequency


def _stated_scale(signal: Column, unit: str) -> Scale | None:
    """By the unit, or else by a name such as "psd", unless the values cannot be a power."""
    if scale := scale_by_unit(unit):
        return scale
    named = scale_by_name(signal.name) or scale_by_name(signal.facts.text("yname"))
    return named if named == "dB" or np.all(signal.head >= 0) else None


def _overruled(contents: Contents, what: str, stated: T | None, given: T | None) -> T | None:
    if stated is not None and given is not None and stated != given:
        contents.warn(f"its own {what} is {stated}, but the given {given} is used")
    return stated if given is None else given


def _reordered(row: Lazy, order: Indices, start: int, stop: int) -> np.ndarray:
    wanted = order[start:stop]
    return row.read(int(wanted.min()), int(wanted.max()) + 1)[wanted - wanted.min()]


def _without_zero_power(values: np.ndarray) -> np.ndarray:
    """No power is −∞ in dB, as at zero frequency once the mean is removed."""
    return np.where(values == -np.inf, np.nan, values)
