"""The step and the records of a trace, from its axis and from what its file states."""

import math
from itertools import pairwise

import numpy as np

from kposense.instruments.axis import Axis, Uneven, find_axis, is_whole, rises_evenly
from kposense.instruments.column import Column, Evidence
from kposense.instruments.contents import SAME_STEP, Contents, same_step
from kposense.instruments.errors import MAX_RECORDS, Unreadable, within
from kposense.instruments.facts import Facts
from kposense.instruments.labels import seconds_in, unit_within
from kposense.instruments.lazy import Indices, Lazy

_CLOCKS = ("time", "ticks", "index")  # the best first


def timed(
    contents: Contents, signal: Column, axes: list[Column], cuts: Indices | None
) -> tuple[list[Lazy], float | None]:
    """The records of a signal, and their step in seconds. `cuts` are rows that start a record."""
    stated = _stated_step(contents, signal)
    grid, dt = None, stated
    clocks = [axis for axis in axes if axis.role in _CLOCKS and len(axis) > 1]
    if clocks:
        clock = min(clocks, key=_rank) if clocks[1:] else clocks[0]
        grid, dt = _by_clock(contents, clock, signal.facts, stated, cuts)
    elif stated:
        contents.note("The step is the one that the file states.")
    for axis in axes:
        if axis.role == "sweep" and not clocks:
            contents.warn(f"its axis is {axis.called}, which is no time")
    return [record for row in signal.rows for record in _records(row, grid, cuts, signal.facts)], dt


def _rank(clock: Column) -> tuple[bool, int, bool, int]:
    role = _CLOCKS.index(clock.role)
    return clock.evidence != Evidence.USER, role, not rises_evenly(clock.head), -clock.evidence


def _stated_step(contents: Contents, signal: Column) -> float | None:
    facts = signal.facts
    step, rate = facts.step, facts.rate
    if step and signal.is_complex:
        counted_apart = facts.length == 2 * len(signal)
        if counted_apart or (rate and math.isclose(step * rate, 0.5, rel_tol=SAME_STEP)):
            return 2 * step  # the settings count I and Q as a sample each
    if step and rate and abs(step * rate - 1) > SAME_STEP and not facts.interleaved:
        contents.warn(f"it states a step of {step:g} s, but also {rate:g} samples a second")
    return step or (1 / rate if rate else None)


def _by_clock(
    contents: Contents, clock: Column, facts: Facts, stated: float | None, cuts: Indices | None
) -> tuple[Axis | None, float | None]:
    """The grid of a column of times, ticks or indices, and the step in seconds."""
    given, called = contents.options.dt, clock.called
    unit, size = _unit_of(clock, facts)
    known = given or stated
    expected = 1.0 if clock.role == "index" else known / size if known and size else None
    if clock.grid is None:
        try:
            clock.grid = _grid_of(clock, expected, cuts)
        except Uneven as error:
            clock.grid = error
    if isinstance(grid := clock.grid, Uneven):
        if given is None:
            advice = f"to ignore {called}, give the step with --dt"
            if clock.evidence < Evidence.UNIT:
                advice += "; if it is no time, say --time none or --spectrum"
            raise Unreadable(f"{grid}; {advice}")
        contents.warn(f"{grid}, so the rows are taken as consecutive samples")
        return None, None
    _report_grid(contents, grid)
    dt = size and float(f"{grid.nominal_step * size:.15g}")
    if clock.evidence == Evidence.LOOK and not stated and not (given and same_step(dt, given)):
        _warn_of_guess(contents, clock, unit)
    if not dt or not size:
        steps = f"in steps of {grid.step:g} {unit or 'ticks'}"
        counts = "samples" if clock.role == "index" else steps
        source = "the one that the file states" if stated else "not in the file"
        contents.note(f"The step is {source}: {called} counts {counts}.")
        return grid, stated
    if stated and abs(stated - dt) <= max(2 * grid.error * size, 1e-6 * dt):
        dt = stated
    elif stated and (clock.evidence == Evidence.LOOK or (not unit and _is_prefix(dt / stated))):
        contents.note(f"The step is the one that the file states, and not that of {called}.")
        return grid, stated
    elif stated and abs(stated / dt - 1) > SAME_STEP:
        contents.warn(
            f"it states a step of {stated:g} s, but its times, which count, give {dt:g} s"
        )
    if not (unit or known) and clock.evidence > Evidence.LOOK and is_whole(clock.head):
        contents.warn(
            f"{called} holds whole numbers with no unit, which are taken as seconds; if they are "
            "not, give the step with --dt"
        )
    contents.note(f"The time is {called}, " + (f"in {unit}." if unit else "taken as seconds."))
    return grid, dt


def _unit_of(clock: Column, facts: Facts) -> tuple[str, float | None]:
    """The unit of a clock, and its size in seconds if that is known."""
    if clock.role == "index":
        return "", None
    if clock.role == "ticks" and is_whole(clock.head):
        rate = facts.number("clockbase")
        return clock.unit, 1 / rate if rate and rate > 0 else None
    unit = clock.unit or unit_within(clock.name) or facts.axis_unit
    return unit, seconds_in(unit or "s")


def _grid_of(clock: Column, expected: float | None, cuts: Indices | None) -> Axis:
    times = clock.rows[0]
    origin, end = times.read(0, 1)[0], times.read(len(times) - 1, len(times))[0]
    if isinstance(origin, np.integer):  # a count since 1970 has more digits than a float
        times = times.map(lambda ticks: ticks.astype(np.int64) - origin.astype(np.int64))
        return find_axis(times, lambda: 1.0, expected, cuts)
    spacing = float(np.spacing(max(abs(origin), abs(end))))
    return find_axis(times, lambda: max(clock.last_digit(), spacing), expected, cuts)


def _warn_of_guess(contents: Contents, clock: Column, unit: str) -> None:
    if clock.role == "index":
        return  # 0, 1, 2… gives no step, and is no signal
    name = repr(clock.name or f"#{clock.place}")
    guess = f"the time, in {unit or 'seconds'}" if clock.role == "time" else "a count of ticks"
    contents.warn(
        f"no column is labelled as the time, so {clock.called}, which rises evenly, is taken for "
        f"{guess}; settle it with --time {name}, --time none or --spectrum"
    )


def _report_grid(contents: Contents, grid: Axis) -> None:
    if grid.coarse:
        contents.warn("its times are rounded by about a step or more, which would hide a lost row")
    if not grid.missing.size:
        return
    if (gaps := grid.missing[grid.missing > 0]).size:
        row = grid.rows[1:][np.argmax(grid.missing > 0)]
        contents.warn(
            f"its times skip {gaps.sum():,} of the samples, first after data row {row:,}; "
            "these are read as gaps"
        )
    if (lone := grid.lone_rows).size:
        contents.warn(f"rows off the grid of times are left out, first data row {lone[0] + 1:,}")
    elif (grid.missing < 0).any():
        contents.note("A record ends wherever the time starts again, or jumps to a new capture.")


def _is_prefix(ratio: float) -> bool:
    return any(math.isclose(ratio, 1e3**power, rel_tol=SAME_STEP) for power in range(1, 5))


def _records(row: Lazy, grid: Axis | None, cuts: Indices | None, facts: Facts) -> list[Lazy]:
    if grid is not None and grid.missing.size:
        return grid.arrange(row)
    if facts.segments > 1 and 1 < facts.length < len(row) <= facts.segments * facts.length:
        within(len(row) // facts.length, MAX_RECORDS, "records")
        cuts = np.arange(facts.length, len(row), facts.length)
    elif grid is not None or cuts is None:
        return [row]
    return cut(row, cuts)


def cut(row: Lazy, cuts: Indices) -> list[Lazy]:
    """A row as records, of which a new one starts at each of `cuts`."""
    within(len(cuts) + 1, MAX_RECORDS, "records")
    return [row.part(a, b) for a, b in pairwise([0, *cuts.tolist(), len(row)])]
