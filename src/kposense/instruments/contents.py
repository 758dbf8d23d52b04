"""What a reader finds in a file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense.instruments.errors import (
    MAX_POINTS,
    MAX_RECORDS,
    MAX_SAMPLES,
    TooManyChannels,
    Unreadable,
    check_channels,
    damaged,
    one_line,
    within,
)
from kposense.instruments.lazy import Lazy
from kposense.instruments.options import Options
from kposense.instruments.stamp import FileStamp
from kposense.records import Array
from kposense.spectra import Scale

SAME_STEP = 1e-4  # steps that differ by a smaller fraction count as one


@dataclass(frozen=True, eq=False)
class Sweep:
    """How a spectrum was taken. The fields are those of `Spectra`."""

    frequency: Array
    scale: Scale | None
    rbw: float | None
    averages: float | None

    def difference(self, other: "Sweep") -> str:
        """The first thing in which the two differ, or an empty text."""
        ours, theirs = self.frequency, other.frequency
        tolerance = 1e-2 * np.diff(ours).min()
        if ours.shape != theirs.shape or np.abs(ours - theirs).max() > tolerance:
            return "frequencies"
        names = ("scale", "rbw", "averages")
        return next((name for name in names if getattr(self, name) != getattr(other, name)), "")


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal of a file.

    Attributes:
        quadrature: "I" or "Q" for a part of a complex one.
        sweep: None for a trace. A spectrum has it in the place of `dt`.
    """

    name: str
    records: list[Lazy]
    dt: float | None
    unit: str = ""
    quadrature: str = ""
    sweep: Sweep | None = None

    def check_size(self) -> None:
        """Refuse a channel that is past the limits."""
        limit, things = (MAX_POINTS, "points") if self.sweep else (MAX_SAMPLES, "samples")
        within(sum(map(len, self.records)), limit, f"{things} in {self.name}")
        within(len(self.records), MAX_RECORDS, "records")


class LeftOut(NamedTuple):
    """A part of a file that cannot be read. `length` is 0 if it cannot be the trace."""

    name: str
    cause: str
    length: float


@dataclass
class Contents:
    """A file as understood so far. Its reader fills this in.

    Attributes:
        path: as the user gave it, for messages.
        notes: how the file was read, for `inspect`.
        stored: the settings of a table that kposense wrote.
        one_signal: whether its complex channels are records of one signal, unless one is chosen.
        column_names: those that were offered as the axis.
        has_named_time: whether the column that the user named as the time was among them.
    """

    path: Path
    source: FileStamp
    options: Options
    channels: list[Channel] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    stored: dict[str, Any] | None = None
    one_signal: bool = False
    column_names: list[str] = field(default_factory=list)
    has_named_time: bool = False

    def add(self, channel: Channel) -> None:
        """Take a channel, if it is within the limits."""
        channel.check_size()
        check_channels(len(self.channels) + 1)
        self.channels.append(channel)

    def note(self, text: str) -> None:
        """Say once how something was read."""
        if (line := one_line(text)) not in self.notes:
            self.notes.append(line)

    def warn(self, text: str) -> None:
        """Say once what is odd, or what was guessed."""
        if (line := one_line(f"{self.path}: {text}")) not in self.warnings:
            self.warnings.append(line)

    def leave_out(self, name: str, cause: str, length: float = 0) -> None:
        """Go on without one column or array."""
        self.left_out.append(LeftOut(name, cause, length))

    @contextmanager
    def part(self, name: str, length: float) -> Iterator[None]:
        """Read one column or array. If that fails, it is left out and the rest is still read."""
        try:
            yield
        except (TooManyChannels, MemoryError):
            raise
        except (Unreadable, InputError) as error:
            self.leave_out(name, str(error).removeprefix(f"{self.path}: "), length)
        except Exception as error:  # the formats' libraries raise every kind
            self.leave_out(name, f"it is {damaged(error)}", length)


def joined(channels: list[Channel]) -> Channel:
    """One channel with the records of all, which must share their step or their sweep."""
    first = channels[0]
    steps = [channel.dt for channel in channels if channel.dt]
    if steps and max(steps) > min(steps) * (1 + SAME_STEP):
        raise Unreadable(f"its records differ in their step, from {min(steps):g} to {max(steps):g}")
    for other in channels[1:]:
        if bool(first.sweep) != bool(other.sweep):
            raise Unreadable(f"of {first.name!r} and {other.name!r}, only one is a spectrum")
        if first.sweep and other.sweep:
            difference = first.sweep.difference(other.sweep)
            if difference or first.unit != other.unit:
                raise Unreadable(f"its spectra differ in their {difference or 'unit'}")
    return replace(first, records=[record for channel in channels for record in channel.records])


def same_step(one: float | None, other: float | None) -> bool:
    """Whether two steps count as one, or are both unknown."""
    return math.isclose(one, other, rel_tol=SAME_STEP) if one and other else one == other
