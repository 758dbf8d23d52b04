"""From judged columns of equal length to channels."""

from dataclasses import replace

import numpy as np

from kposense.instruments.column import Column, Evidence
from kposense.instruments.contents import Channel, Contents
from kposense.instruments.errors import MAX_RECORDS, Unreadable, check_channels, within
from kposense.instruments.evidence import is_spectrum
from kposense.instruments.frequencies import NoFrequencies, swept
from kposense.instruments.labels import hertz_in, is_decibels
from kposense.instruments.lazy import Indices, Lazy, blocks
from kposense.instruments.quadratures import split
from kposense.instruments.timing import timed


def add_table(contents: Contents, columns: list[Column]) -> None:
    """Add the signals among `columns`. One that cannot be read is left out."""
    signals = [column for column in columns if column.role == "signal"]
    axes = [column for column in columns if column.role != "signal"]
    check_channels(len(contents.channels) + len(signals))
    labels = [axis for axis in axes if axis.role == "record"]
    cuts = _changes(labels[0].rows[0]) if labels else None
    for place, signal in enumerate(signals, 1):
        name = signal.name or f"channel {len(contents.channels) + 1}"
        if signal.is_complex and not signal.name:
            name = str(place) if signals[1:] else ""
        with contents.part(name, len(signal)):
            try:
                whole = _channel(contents, name, signal, axes, cuts)
            except NoFrequencies as error:
                contents.leave_out(name, str(error))
                continue
            _check_length(contents, signal)
            if signal.is_complex:
                contents.note("Complex samples are I + iQ, and each part is a channel too.")
                channels = split(whole)
            elif signal.facts.interleaved and len(signals) == 1 and not whole.sweep:
                channels = _alternate_rows(contents, whole)
            else:
                channels = [whole]
            for channel in channels:
                contents.add(channel)


def _channel(
    contents: Contents, name: str, signal: Column, axes: list[Column], cuts: Indices | None
) -> Channel:
    facts = signal.facts
    unit = signal.unit or facts.value_unit
    if is_spectrum(signal, axes, contents.options):
        unit = unit or facts.text("levelunit")
        records, sweep = swept(contents, signal, unit, axes, cuts)
        return Channel(name, records, None, unit, sweep=sweep)
    if facts.envelope:
        contents.warn("it is a peak-detect capture, whose noise is not that of plain samples")
    if is_decibels(unit):
        contents.warn(f"{name!r} is a level in {unit}, as at zero span, and so is no quadrature")
    if hertz_in(facts.axis_unit) and any(axis.evidence == Evidence.USER for axis in axes):
        contents.warn("it says that it holds a spectrum, but the named time is used")
    records, dt = timed(contents, signal, axes, cuts)
    if not records:
        raise Unreadable("no two of its rows follow each other in time")
    return Channel(name, records, dt, unit)


def _changes(labels: Lazy) -> Indices:
    found, count = [np.empty(0, np.int64)], 1
    for start, block in blocks(labels, overlap=1):
        found.append(start + 1 + np.flatnonzero(np.diff(block)))
        within(count := count + len(found[-1]), 10 * MAX_RECORDS, "changes of record")
    return np.concatenate(found)


def _check_length(contents: Contents, signal: Column) -> None:
    promised, found = signal.facts.length * signal.facts.segments, len(signal) * len(signal.rows)
    if found * (2 if signal.is_complex else 1) < promised:
        contents.warn(f"it states {promised:,} samples but holds {found:,}, so it may be cut off")


def _alternate_rows(contents: Contents, whole: Channel) -> list[Channel]:
    if any(len(record) % 2 for record in whole.records):
        raise Unreadable("it holds I and Q on alternate rows, and is cut off after an I")
    contents.note("I and Q are on alternate rows, so the step is that of two rows.")
    return [
        replace(
            whole,
            name=part,
            records=[record.part(first, len(record), 2) for record in whole.records],
            dt=whole.dt and 2 * whole.dt,
            quadrature=part,
        )
        for first, part in enumerate("IQ")
    ]
