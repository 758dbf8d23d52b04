"""From the named arrays of a binary file to tables: which axis goes with which signal."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import takewhile

import numpy as np

from kposense.instruments.axis import rises_evenly
from kposense.instruments.column import Column, Evidence
from kposense.instruments.contents import Contents
from kposense.instruments.errors import (
    MAX_CHANNELS,
    MAX_RECORDS,
    MAX_SAMPLES,
    Unreadable,
    check_channels,
    within,
)
from kposense.instruments.evidence import judge
from kposense.instruments.facts import Facts, facts_in_name
from kposense.instruments.labels import labels_an_axis, spectrum_by_name, split_label
from kposense.instruments.stored import Stored, fields_of, from_pairs, unpacked
from kposense.instruments.table import add_table

Axes = dict[Stored, Column]

FEW = 16  # more columns than this are records, and a shorter array is no trace
_LONG = 256  # rows as long as this are records, even if there are more of them


def add_arrays(contents: Contents, found: list[Stored], groups: Mapping[str, Facts]) -> None:
    """Add the signals among `found`. `groups` holds the attributes of each group."""
    parts = [part for array in found for part in fields_of(array) if array.size]
    numeric = [array for array in parts if array.sides and array.dtype.kind in "fiuc"]
    numeric = [array for array in numeric if max(array.shape) >= FEW] or numeric
    check_count([array.name for array in numeric])
    settings = _scalars(contents, [array for array in parts if not array.sides])
    columns: dict[Stored, Column] = {}
    for array in numeric:
        with contents.part(array.name, max(array.shape) * (len(array.sides) <= 2)):
            facts = _inherited(array, settings, groups)
            ready = _as_matrix(contents, unpacked(array, facts))
            columns[ready] = _first_line(contents, ready, facts)
    axes = _axes(contents, columns)
    signals = {array: column for array, column in columns.items() if array not in axes}
    check_channels(len(signals))
    for array, first in signals.items():
        with contents.part(array.name, max(array.shape)):
            beside = _axes_of(contents, array, first, axes)
            along = _sample_axis(contents, array, next(iter(beside), None))
            lines = _columns(contents, array, first, along, has_axis=bool(beside))
            add_table(contents, [*beside.values(), *lines])
            contents.one_signal = len(signals) == 1 and array.shape[:along] == (2,)


def check_count(names: list[str]) -> None:
    """Refuse too many arrays by their names alone, before any is read."""
    if len(names) > MAX_CHANNELS:
        labels = (split_label(name.rpartition("/")[2]) for name in names)
        check_channels(sum(not labels_an_axis(*label) for label in labels))


def _scalars(contents: Contents, arrays: list[Stored]) -> dict[str, Facts]:
    """Single numbers and texts, as the settings of their group."""
    pairs: dict[str, list[tuple[str, object]]] = {}
    for array in arrays:
        with contents.part(array.name, 0):
            unit = array.facts.text("units", "unit")
            name = array.name.rpartition("/")[2] + (f" ({unit})" if unit else "")
            pair = name, array.read((0,) * len(array.shape))
            above = re.sub("(^|/)(chunk)?header$", "", array.group)  # LabOne's is beside the values
            for group in {array.group, above}:
                pairs.setdefault(group, []).append(pair)
    return {group: Facts(each) for group, each in pairs.items()}


def _inherited(array: Stored, settings: Mapping[str, Facts], groups: Mapping[str, Facts]) -> Facts:
    """An array's own attributes, and then those of each group above it."""
    facts, names = array.facts | facts_in_name(array.name), array.name.split("/")
    for group in ("/".join(names[:depth]) for depth in range(len(names), -1, -1)):
        facts = facts | settings.get(group, Facts()) | groups.get(group, Facts())
    return facts


def _as_matrix(contents: Contents, array: Stored) -> Stored:
    """The array with at most two sides. Pairs are I and Q, unless they are a time and a value."""
    within(array.size, FEW * MAX_SAMPLES, "numbers in one array")
    within(max(array.shape), MAX_SAMPLES, "samples")
    if len(array.shape) == 3 and array.shape[2] == 2 < array.shape[1] and array.dtype.kind != "c":
        first = Column("", [array.line(contents.path, 1, 0)])
        if not rises_evenly(first.head, strictly=True):
            return from_pairs(array)
    if len(array.sides) > 2:
        raise Unreadable(
            f"{array.name or 'the array'} is shaped {array.shape}, not (records, samples), nor "
            "(records, samples, 2) with I and Q"
        )
    return array


def _first_line(contents: Contents, array: Stored, facts: Facts) -> Column:
    group, slash, leaf = array.name.rpartition("/")
    name, unit = split_label(leaf)
    unit = array.facts.text("units", "unit", "unitstring") or unit
    line = array.line(contents.path, array.longest if array.along is None else array.along, 0)
    line.read(0, 1)  # an array that cannot be read is left out before it is judged
    return Column(group + slash + name, [line], unit, facts, array.is_axis)


def _axes(contents: Contents, columns: dict[Stored, Column]) -> Axes:
    """The arrays that place the samples of others. Those of one group and length are peers."""
    peers: dict[tuple[str, int, tuple[str, ...]], list[Column]] = {}
    lengths = Counter(size for array in columns for size in set(array.shape))
    for array, column in columns.items():
        if len(array.sides) == 1 or array.is_axis or labels_an_axis(column.name, column.unit):
            peers.setdefault((array.group, len(column), array.dimensions), []).append(column)
    for (_, length, _), each in peers.items():
        no_other_fits = lengths[length] == len(each)
        is_stray = len(each) == 1 < len(columns)  # it may be an axis with no signal
        judge(contents, each, table=False, complete=no_other_fits and not is_stray)
    return {array: column for array, column in columns.items() if column.role != "signal"}


def _axes_of(contents: Contents, array: Stored, signal: Column, axes: Axes) -> Axes:
    """Those that fit a side of `array`, from the group nearest to it."""

    def rank(axis: Stored) -> tuple[int, bool, bool, int]:
        pairs = zip(axis.group.split("/"), array.group.split("/"), strict=False)
        nearness = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
        role = axes[axis].role
        return nearness, role == "time", role == "frequency", len(axes[axis])

    fitting = [axis for axis, column in axes.items() if _fits(array, signal, axis, column)]
    if not fitting:
        return {}
    best = max(fitting, key=rank)
    beside = [best] + [a for a in fitting if a is not best and _are_peers(a, best)]
    rivals = [axis for axis in beside if axes[axis].role == axes[best].role]
    if rivals[1:] and axes[best].role in ("time", "frequency"):
        own = max(rivals, key=lambda a: (axes[a].evidence, len(_words(a) & _words(array))))
        told = axes[own].evidence == Evidence.USER or _words(own) & _words(array)
        if not told and any(not np.array_equal(axes[a].head, axes[own].head) for a in rivals):
            contents.warn(f"several axes fit {array.name!r}, and {own.name!r} is taken")
        beside = [own] + [axis for axis in beside if axis not in rivals]
    return {axis: axes[axis] for axis in beside}


def _are_peers(one: Stored, other: Stored) -> bool:
    return (one.group, one.shape, one.dimensions) == (other.group, other.shape, other.dimensions)


def _words(array: Stored) -> set[str]:
    """What ties "t_on" to "v_on", and "t2" to "v2"."""
    return set(re.findall(r"[a-z]+|\d+", array.name.rpartition("/")[2].lower()))


def _fits(array: Stored, signal: Column, axis: Stored, column: Column) -> bool:
    sides = array.sides if array.along is None else [array.along]
    sides = [side for side in sides if array.shape[side] == len(column)]
    if array.dimensions and axis.dimensions:
        sides = [s for s in sides if array.dimensions[s] in (axis.dimensions[axis.longest], "")]
    if not sides or column.role == "time" or len(column) == max(array.shape):
        return bool(sides)
    # A short axis counts the records of a matrix, unless those are spectra.
    untimed = not (signal.facts.step or signal.facts.rate) and array.sides[-1] in sides
    return column.role == "frequency" and (untimed or bool(spectrum_by_name(array.name)))


def _sample_axis(contents: Contents, array: Stored, axis: Stored | None) -> int:
    if array.along is not None:
        return array.along
    if len(array.sides) == 1:
        return array.sides[0]
    down, across = array.sides
    rows, columns = array.shape[down], array.shape[across]
    if axis and axis.dimensions and axis.dimensions[axis.longest] in array.dimensions:
        return array.dimensions.index(axis.dimensions[axis.longest])
    if axis and rows != columns:
        return down if rows == max(axis.shape) else across
    along = across if columns > rows or (array.by_rows and columns >= _LONG) else down
    if rows >= columns > FEW and (array.by_rows or rows == columns):
        each = "row" if along == across else "column"
        contents.warn(
            f"{array.name or 'the array'} is shaped {array.shape}, and each {each} is taken as a "
            "record; store a vector of times beside it to settle which way time runs"
        )
    return along


def _columns(
    contents: Contents, array: Stored, first: Column, along: int, has_axis: bool
) -> list[Column]:
    """A vector as a column; a matrix as records of one, or as a table of a few."""
    count = array.size // array.shape[along]
    within(count, MAX_RECORDS, "records")
    lines = [array.line(contents.path, along, k) for k in range(count)]
    if count == 1 or array.along is not None:
        return [replace(first, rows=lines)]
    is_table = count == 2 or (along == array.sides[0] and count <= FEW)
    axes: dict[int, Column] = {}
    if not has_axis:
        shown = lines[: FEW if is_table or contents.options.time else 1]
        if array.dtype.kind == "c":
            shown = [lines[0].quadrature(real=True)]
        offered = [Column("", [line], facts=first.facts) for line in shown]
        judge(contents, offered, table=count <= FEW, complete=len(offered) == count)
        axes = {k: column for k, column in enumerate(offered) if column.role != "signal"}
    if not axes and not is_table:
        return [replace(first, rows=lines)]
    signals = (line for k, line in enumerate(lines) if k not in axes)
    return [*axes.values()] + [
        replace(first, name=first.name and f"{first.name}/{k}", rows=[line])
        for k, line in enumerate(signals, 1)
    ]
