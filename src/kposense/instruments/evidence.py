"""The one order of evidence: which column is the axis, and whether a signal is a spectrum.

1. The user's word: `time`, `spectrum` and `dt`.
2. What the file states: a unit, then a name, a step, and its format's marks.
3. The look of the numbers, where the first two leave room. `timing` warns of each such guess.
"""

import math
import re

import numpy as np

from kposense.instruments.axis import is_ordered, is_whole, rises_evenly
from kposense.instruments.column import Column, Evidence
from kposense.instruments.contents import Contents
from kposense.instruments.facts import Facts
from kposense.instruments.labels import (
    AXIS_NAMES,
    Role,
    hertz_in,
    is_decibels,
    is_density,
    key_of,
    role_by_name,
    role_by_unit,
    role_by_word,
    seconds_in,
    spectrum_by_name,
)
from kposense.instruments.options import Options

Verdict = tuple[Role, Evidence]

_CLOCKS = ("time", "ticks")
_UNKNOWN: Verdict = "signal", Evidence.NONE
_OVERRULED: Verdict = "signal", Evidence.USER


def judge(contents: Contents, columns: list[Column], *, table: bool, complete: bool = True) -> None:
    """Give each of some equally long columns its role.

    Args:
        table: whether they stand in an order, in which the first is the likeliest axis.
        complete: whether the signal must be among them.
    """
    options = contents.options
    named = _named_by_user(columns, options.time, table)
    contents.column_names += [column.name for column in columns]
    contents.has_named_time |= named is not None
    for place, column in enumerate(columns, 1):
        column.place = place
        stated = _by_label(column, alone=complete and len(columns) == 1)
        column.role, column.evidence = _by_user(column, stated, named, options) or stated
    if _clocks(columns) and not any(map(_is_labelled_spectrum, columns)):
        for column in columns:  # a frequency that is logged against time is a signal
            column.role = "signal" if column.role == "frequency" else column.role
    free = [c for c in columns if not c.evidence and not c.is_complex]
    if _expects_frequencies(columns, options):
        _find_frequencies(columns, free, complete)
        return
    is_swept = any(column.role == "frequency" for column in columns) and not _clocks(columns)
    for column in free:
        if complete and sum(c.role == "signal" for c in columns) < 2:
            break
        leads = table and column is columns[0]
        role = _by_look(contents, column, _clocks(columns), leads=leads, table=table)
        if is_swept and role in _CLOCKS:  # a guess at the time does not outrank a stated frequency
            role = None
        if role := role or ("sweep" if column.is_axis else None):
            column.role, column.evidence = role, Evidence.LOOK


def is_spectrum(signal: Column, axes: list[Column], options: Options) -> bool:
    """Whether a signal is a spectrum, given the judged columns beside it."""
    clocks = _clocks(axes)
    if any(axis.evidence == Evidence.USER for axis in axes):
        return False
    if any(axis.role == "frequency" for axis in axes):
        return not clocks or _is_labelled_spectrum(signal)
    return _is_declared_spectrum(signal, clocks, options) or (
        not clocks and not options.time and _suggests_spectrum(signal, has_axis=False)
    )


def _named_by_user(columns: list[Column], wanted: str | None, table: bool) -> Column | None:
    """The column with that name, or else at that place in a table."""
    if wanted is None or wanted == "none":
        return None
    for column in columns:
        leaf = column.name.rpartition("/")[2]
        forms = (column.name, leaf, column.name + column.unit, leaf + column.unit)
        if key_of(wanted) and wanted[0] != "#" and key_of(wanted) in map(key_of, forms):
            return column
    place = int(wanted.lstrip("#")) if re.fullmatch("#?[0-9]{1,9}", wanted) else 0
    return columns[place - 1] if table and 0 < place <= len(columns) else None


def _by_user(
    column: Column, stated: Verdict, named: Column | None, options: Options
) -> Verdict | None:
    role, evidence = stated
    if column is named:
        return role if role in ("ticks", "index") else "time", Evidence.USER
    if role == "record":
        return None
    if options.time == "none":
        return None if stated == ("frequency", Evidence.UNIT) else _OVERRULED
    if named is not None:  # a second time column is still no signal
        counts = role in (*_CLOCKS, "index") and rises_evenly(column.head)
        return (role, min(evidence, Evidence.NAME)) if counts else _OVERRULED
    return None


def _by_label(column: Column, alone: bool) -> Verdict:
    """The role that the unit states, or else the name, if the numbers can have it."""
    if column.is_complex:
        return _UNKNOWN
    role, evidence = role_by_unit(column.unit), Evidence.UNIT
    if role is None:
        role, evidence = role_by_name(column.name), Evidence.NAME
    if role is None:
        role = role_by_word(column.name)
        return (role, evidence) if role and rises_evenly(column.head, strictly=True) else _UNKNOWN
    if role == "signal":
        return "sweep" if column.is_axis else "signal", evidence
    leaf = column.name.rpartition("/")[2]
    if role == "frequency":
        travelled = np.cumsum(np.abs(np.diff(column.head)))  # even in a sweep up and then down
        possible = is_ordered(column.head) or rises_evenly(travelled, strictly=True)
    elif alone or (role == "time" and (leaf == column.unit or key_of(leaf) in AXIS_NAMES)):
        possible = rises_evenly(column.head) or (not alone and len(column) < 3)  # "S", "X axis"
    elif role == "record":
        possible = is_whole(column.head)
    else:
        possible = role == "time" or len(column) < 3 or rises_evenly(column.head)
    return (role, evidence) if possible else ("sweep" if column.is_axis else "signal", evidence)


def _by_look(
    contents: Contents, column: Column, clocks: list[Column], *, leads: bool, table: bool
) -> Role | None:
    """The role of a column that rises evenly, unless that goes against what the file states."""
    head, facts = column.head, column.facts
    likely = leads or column.is_axis
    if not rises_evenly(head, strictly=not likely or bool(clocks)):
        return None
    if any(np.array_equal(head, clock.head) for clock in clocks):
        return clocks[0].role
    step, whole = facts.step or (facts.rate and 1 / facts.rate), is_whole(head)
    if whole and table and column.name and not leads:
        return None
    if whole and np.median(np.diff(head)) == 1:
        return "index"
    if step and not _has_step(column, step):
        if likely and not clocks:
            contents.warn(
                f"{column.called} rises evenly, but not by the step that the file states, so it "
                "is not taken for the time; if it is, name it with --time"
            )
        return None
    return "ticks" if whole else None if clocks else "time"


def _has_step(column: Column, step: float) -> bool:
    """Whether a column rises by `step`, in seconds or in a unit with a prefix."""
    head = column.head
    rises = (np.median(np.diff(head)), (head[-1] - head[0]) / (len(head) - 1))
    sizes = [1e3**power for power in range(5)] + [column.facts.number("clockbase") or 1]
    return any(math.isclose(rise, step * size, rel_tol=0.02) for rise in rises for size in sizes)


def _clocks(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.role in _CLOCKS]


def _expects_frequencies(columns: list[Column], options: Options) -> bool:
    """Whether the columns are of a spectrum, and none is yet known to be its axis."""
    if options.time or any(column.role in (*_CLOCKS, "frequency") for column in columns):
        return False
    return any(
        _is_declared_spectrum(column, [], options) or _suggests_spectrum(column, has_axis=True)
        for column in columns
    )


def _find_frequencies(columns: list[Column], free: list[Column], complete: bool) -> None:
    """Take a column that runs in order for the axis, an evenly spaced one if there is any."""
    ordered = [column for column in free if is_ordered(column.head)]
    ordered.sort(key=lambda c: (not c.is_axis, not rises_evenly(c.head, strictly=True)))
    spare = sum(column.role == "signal" for column in columns) - complete
    if spare > 1 and ordered[1:] and np.array_equal(ordered[0].head[:3], [0, 1, 2]):
        counter = ordered.pop(0)
        counter.role, counter.evidence = "index", Evidence.LOOK
    for column in ordered[: spare > 0]:
        column.role, column.evidence = "frequency", Evidence.LOOK


def _is_declared_spectrum(signal: Column, clocks: list[Column], options: Options) -> bool:
    """By the user's word, or by a unit. An axis in seconds cannot be one of frequencies."""
    unit = signal.facts.axis_unit
    if seconds_in(unit) or any(clock.evidence == Evidence.UNIT for clock in clocks):
        return False
    if hertz_in(unit) or is_density(signal.unit or signal.facts.value_unit):
        return True
    if options.spectrum in (None, "dB"):
        return options.spectrum == "dB"
    return not (clocks and _is_centred(signal))  # a trace that is saved beside the spectrum


def _suggests_spectrum(signal: Column, has_axis: bool) -> bool:
    """By an analyser's settings or by a name, where nothing says that the axis is the time."""
    facts = signal.facts
    if signal.is_complex or seconds_in(facts.axis_unit) or facts.step:
        return False
    by_settings = _is_analysers(facts) and (has_axis or not facts.rate)
    return bool(by_settings or spectrum_by_name(signal.name)) and not _is_centred(signal)


def _is_analysers(facts: Facts) -> bool:
    ends = facts.frequency_range
    return bool(facts.rbw or facts.frequency_grid) if ends is None else ends[0] != ends[1]


def _is_centred(signal: Column) -> bool:
    """Whether its values lie about zero, as noise does and a power does not."""
    return bool(signal.head.size and 0.3 < np.mean(signal.head < 0) < 0.7)


def _is_labelled_spectrum(column: Column) -> bool:
    return (
        is_density(column.unit) or is_decibels(column.unit) or bool(spectrum_by_name(column.name))
    )
