"""What a reader finds in a file, how it says what is wrong, and how much it takes."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kposense._checks import InputError

if TYPE_CHECKING:
    from kposense.instruments.lazy import Lazy

MAX_SAMPLES = 2_000_000_000  # in one channel
MAX_RECORDS = 100_000  # in one channel, and so also files in a folder
MAX_CHANNELS = 10_000
MAX_TEXT_BYTES = 2_000_000_000
MAX_LOADED_BYTES = 1_000_000_000  # of a binary format that can only be read whole

SAME_STEP = 1e-4  # steps that differ by a smaller fraction count as one


class Unreadable(Exception):
    """What is wrong with a file. `naming_source` adds the file's name."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal of a file. `quadrature` is "I" or "Q" for a part of a complex one."""

    name: str
    records: list["Lazy"]
    dt: float | None
    unit: str = ""
    quadrature: str = ""

    def check_size(self) -> None:
        """Refuse a channel that is past the limits."""
        within(sum(map(len, self.records)), MAX_SAMPLES, f"samples in {self.name}")
        within(len(self.records), MAX_RECORDS, "records")


@dataclass
class Contents:
    """A file as understood so far. Its reader fills this in.

    Attributes:
        given_dt: the caller's step, which settles a time axis that is unclear by itself.
        notes: how the file was read, for `inspect`.
        stored: the settings of a table that kposense wrote.
        one_signal: whether its complex channels are records of one signal, unless one is chosen.
    """

    path: Path
    given_dt: float | None = None
    channels: list[Channel] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    stored: dict[str, Any] | None = None
    one_signal: bool = False

    def add(self, channel: Channel) -> None:
        """Take a channel, if it is within the limits."""
        channel.check_size()
        within(len(self.channels) + 1, MAX_CHANNELS, "channels")
        self.channels.append(channel)

    def note(self, text: str) -> None:
        """Say once how something was read."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Say once what is odd."""
        if (line := f"{self.path}: {text}") not in self.warnings:
            self.warnings.append(line)


def joined(channels: list[Channel]) -> Channel:
    """One channel with the records of all, which must share their step."""
    steps = [channel.dt for channel in channels if channel.dt]
    if steps and max(steps) > min(steps) * (1 + SAME_STEP):
        raise Unreadable(f"its records differ in their step, from {min(steps):g} to {max(steps):g}")
    return replace(channels[0], records=[r for channel in channels for r in channel.records])


def same_step(one: float | None, other: float | None) -> bool:
    """Whether two steps count as one, or are both unknown."""
    return math.isclose(one, other, rel_tol=SAME_STEP) if one and other else one == other


def within(count: int, limit: int, things: str, advice: str = "split it") -> None:
    """Refuse a `count` of `things` that is past its limit."""
    if count > limit:
        raise Unreadable(f"it holds {count:,} {things}, and the limit is {limit:,}; {advice}")


@contextmanager
def naming_source(path: Path | str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one line that names the file."""
    try:
        yield
    except InputError:
        raise
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in this machine's memory") from None
    except Exception as error:  # the formats' libraries raise every kind on a damaged file
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path} is cut off or damaged ({cause})") from error
