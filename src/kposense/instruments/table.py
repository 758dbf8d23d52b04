"""From columns of equal length to channels: which is the time, and what is the step."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from kposense.instruments.axis import Axis, Uneven, find_axis, rises_evenly
from kposense.instruments.contents import (
    MAX_RECORDS,
    SAME_STEP,
    Channel,
    Contents,
    Unreadable,
    within,
)
from kposense.instruments.labels import (
    Facts,
    Role,
    bracketed,
    hertz_in,
    role_of,
    seconds_in,
    volts_in,
)
from kposense.instruments.lazy import Indices, Lazy, blocks
from kposense.instruments.quadratures import split

_LENGTHS = ("recordlength", "segmentsize", "numberofdatapoints", "points", "numpoints")


@dataclass(eq=False)
class Column:
    """A named row of numbers, or several if a matrix holds one record in each."""

    name: str
    rows: list[Lazy]
    unit: str = ""
    last_digit: float = 0.0  # the size of the last printed one
    axis: Axis | None = field(default=None, init=False)  # kept, since channels share a time

    @property
    def is_complex(self) -> bool:
        """Whether it holds I + iQ."""
        return self.rows[0].is_complex

    @property
    def role(self) -> Role:
        """What the label says that the column is."""
        return role_of(self.name, self.unit) if len(self.rows) == 1 and not self.is_complex else ""


def add_table(contents: Contents, columns: list[Column], facts: Facts) -> None:
    """Add the signals among `columns` to `contents`."""
    if hertz_in(facts.axis_unit) or (
        len(columns) > 1 and columns[0].role == "frequency" and rises_evenly(columns[0].rows[0])
    ):
        raise Unreadable("its axis is a frequency, so it holds a spectrum; save the time trace")
    if facts.envelope:
        contents.warn("it is a peak-detect capture, whose noise is not that of plain samples")
    roles = find_roles(columns)
    signals = [column for column in columns if column not in roles]
    labels = [column for column, role in roles.items() if role == "record"]
    cuts = _changes(labels[0].rows[0]) if labels else None
    clocks = [c for kind in ("time", "ticks", "index") for c, r in roles.items() if r == kind]
    stated = _stated_step(contents, facts, signals)
    axis, dt = None, stated
    if clocks and signals and len(clocks[0].rows[0]) > 1:
        axis, dt = _timing(contents, clocks[0], roles[clocks[0]], facts, stated, cuts)
    elif stated:
        contents.note("The step is the one that the file states.")
    for column in signals:
        records = [record for row in column.rows for record in _records(row, axis, cuts, facts)]
        _check_length(contents, len(column.rows[0]), facts, column)
        name = column.name or f"channel {len(contents.channels) + 1}"
        unit = column.unit or facts.text("verticalunits", "yunits")
        if column.is_complex:
            contents.note("Complex samples are I + iQ, and each part is a channel too.")
            stem = column.name or (str(signals.index(column) + 1) if signals[1:] else "")
            for part in split(Channel(stem, records, dt, unit)):
                contents.add(part)
        elif facts.interleaved and len(signals) == 1:
            _add_interleaved(contents, Channel(name, [], dt, unit), records)
        else:
            contents.add(Channel(name, list(records), dt, unit))


def find_roles(columns: list[Column]) -> dict[Column, Role]:
    """The columns that are no signals: by their labels, else by how their numbers run."""
    roles: dict[Column, Role] = {}
    for column in columns:
        role, values = column.role, column.rows[0]
        if len(columns) == 1 and not (role and rises_evenly(values)):
            break
        counts = role in ("ticks", "index") and (len(values) < 3 or rises_evenly(values))
        if role == "time" or counts or (role == "record" and _is_whole(values[:4096])):
            roles[column] = role
    free = [c for c in columns if c not in roles and len(c.rows) == 1 and not volts_in(c.unit)]
    for column in free:
        values, timed = column.rows[0], [c for c, role in roles.items() if role == "time"]
        if len(columns) - len(roles) < 2 or column.is_complex:
            break
        if not rises_evenly(values, strictly=column is not columns[0] or bool(timed)):
            continue
        head = values[:4096]
        if _is_whole(head):
            if column is columns[0] or not column.name:
                roles[column] = "index" if np.nanmedian(np.diff(head)) == 1 else "ticks"
        elif not timed or np.array_equal(head, timed[0].rows[0][:4096], equal_nan=True):
            roles[column] = "time"
    return roles


def _is_whole(values: np.ndarray) -> bool:
    return not np.nansum(values % 1)


def _timing(
    contents: Contents,
    clock: Column,
    role: Role,
    facts: Facts,
    stated: float | None,
    cuts: Indices | None,
) -> tuple[Axis | None, float | None]:
    """The grid of a column of times, ticks or indices, and the step in seconds."""
    times = clock.rows[0]
    unit = clock.unit or (bracketed(clock.name) or facts.axis_unit if role == "time" else "")
    origin, end = times.read(0, 1)[0], times.read(len(times) - 1, len(times))[0]
    last_digit = max(clock.last_digit, float(np.spacing(max(abs(origin), abs(end)))))
    if isinstance(origin, np.integer):  # a count since 1970 has more digits than a float
        last_digit = 1.0
        times = times.map(lambda ticks: ticks.astype(np.int64) - origin.astype(np.int64))
    elif role == "ticks" and not _is_whole(times[:4096]):
        role = "time"
    rate = facts.number("clockbase")
    size = seconds_in(unit or "s") if role == "time" else 1 / rate if rate else None
    size = None if role == "index" else size
    known = contents.given_dt or stated
    expected = 1.0 if role == "index" else known / size if known and size else None
    called = f"the column {clock.name!r}" if clock.name else "a column with no name"
    try:
        axis = clock.axis = clock.axis or find_axis(times, last_digit, expected, cuts)
    except Uneven as error:
        if contents.given_dt is None:
            raise Unreadable(f"{error}; to ignore {called}, give the step with --dt") from None
        contents.warn(f"{error}, so the rows are taken as consecutive samples")
        return None, None
    _report_axis(contents, axis)
    if size is None:
        counts = "samples" if role == "index" else f"in steps of {axis.step:g} {unit or 'ticks'}"
        source = "the one that the file states" if stated else "not in the file"
        contents.note(f"The step is {source}: {called} counts {counts}.")
        return axis, stated
    dt = float(f"{axis.nominal_step * size:.15g}")
    if stated and abs(stated - dt) <= max(2 * axis.error * size, 1e-6 * dt):
        dt = stated
    elif stated and not unit and _is_prefix(dt / stated):
        contents.note(f"The step is the one that the file states: {called} is not in seconds.")
        return axis, stated
    elif stated and abs(stated / dt - 1) > SAME_STEP:
        contents.warn(
            f"it states a step of {stated:g} s, but its times, which count, give {dt:g} s"
        )
    contents.note(f"The time is {called}, " + (f"in {unit}." if unit else "taken as seconds."))
    return axis, dt


def _report_axis(contents: Contents, axis: Axis) -> None:
    if axis.coarse:
        contents.warn("its times are rounded by about a step or more, which would hide a lost row")
    if (gaps := axis.missing[axis.missing > 0]).size:
        row = axis.rows[1:][np.argmax(axis.missing > 0)]
        contents.warn(
            f"its times skip {gaps.sum():,} of the samples, first after data row {row:,}; "
            "these are read as gaps"
        )
    if (lone := axis.lone_rows).size:
        contents.warn(f"rows off the grid of times are left out, first data row {lone[0] + 1:,}")
    elif (axis.missing < 0).any():
        contents.note("A record ends wherever the time starts again, or jumps to a new capture.")


def _is_prefix(ratio: float) -> bool:
    return any(math.isclose(ratio, 1e3**power, rel_tol=SAME_STEP) for power in range(1, 5))


def _stated_step(contents: Contents, facts: Facts, signals: list[Column]) -> float | None:
    step, rate = facts.step, facts.rate
    if step and signals and signals[0].is_complex:
        counted_apart = facts.number(*_LENGTHS) == 2 * len(signals[0].rows[0])
        if counted_apart or (rate and math.isclose(step * rate, 0.5, rel_tol=SAME_STEP)):
            return 2 * step  # the settings count I and Q as a sample each
    if step and rate and abs(step * rate - 1) > SAME_STEP and not facts.interleaved:
        contents.warn(f"it states a step of {step:g} s, but also {rate:g} samples a second")
    return step or (1 / rate if rate else None)


def _changes(labels: Lazy) -> Indices:
    found, count = [np.empty(0, np.int64)], 1
    for start, block in blocks(labels, overlap=1):
        found.append(start + 1 + np.flatnonzero(np.diff(block)))
        within(count := count + len(found[-1]), 10 * MAX_RECORDS, "changes of record")
    return np.concatenate(found)


def _records(row: Lazy, axis: Axis | None, cuts: Indices | None, facts: Facts) -> list[Lazy]:
    if axis is not None and axis.missing.size:
        return axis.arrange(row)
    segments, length = _segments(facts), int(facts.number(*_LENGTHS) or 0)
    if segments > 1 and 1 < length < len(row) <= segments * length:
        cuts = np.arange(length, len(row), length)
    elif axis is not None or cuts is None:
        return [row]
    within(len(cuts) + 1, MAX_RECORDS, "records")
    return [row.part(a, b) for a, b in pairwise([0, *cuts.tolist(), len(row)])]


def _segments(facts: Facts) -> int:
    return int(facts.number("segments", "numsegments", "fastframecount") or 1)


def _check_length(contents: Contents, found: int, facts: Facts, column: Column) -> None:
    promised = int(facts.number(*_LENGTHS) or 0) * _segments(facts)
    if found * len(column.rows) * (2 if column.is_complex else 1) < promised:
        contents.warn(f"it states {promised:,} samples but holds {found:,}, so it may be cut off")


def _add_interleaved(contents: Contents, whole: Channel, records: list[Lazy]) -> None:
    if any(len(record) % 2 for record in records):
        raise Unreadable("it holds I and Q on alternate rows, and is cut off after an I")
    contents.note("I and Q are on alternate rows, so the step is that of two rows.")
    dt = whole.dt and 2 * whole.dt
    for first, part in enumerate("IQ"):
        halves = [record.part(first, len(record), 2) for record in records]
        contents.add(replace(whole, name=part, records=list(halves), dt=dt, quadrature=part))
