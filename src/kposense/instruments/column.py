"""A named row of numbers, with all that its file says of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from kposense.instruments.axis import WINDOW, Axis, Uneven
from kposense.instruments.facts import Facts
from kposense.instruments.labels import Role
from kposense.instruments.lazy import Lazy
from kposense.records import Array


class Evidence(IntEnum):
    """Why a column has its role. A higher one outranks a lower."""

    NONE = 0
    LOOK = 1
    NAME = 2
    UNIT = 3
    USER = 4


@dataclass(eq=False)
class Column:
    """A vector, or several if a matrix holds one record in each.

    Attributes:
        facts: its own settings, and then those of its file.
        is_axis: whether its format marks it as an axis, be it of time or not.
        last_digit: finds the size of the last printed one, which is 0 in a binary file.
        role, evidence, place: as `evidence.judge` finds them.
        grid: that of a time axis, or why it has none. It is kept, since channels share it.
    """

    name: str
    rows: list[Lazy]
    unit: str = ""
    facts: Facts = field(default_factory=Facts)
    is_axis: bool = False
    last_digit: Callable[[], float] = float
    role: Role = field(default="signal", init=False)
    evidence: Evidence = field(default=Evidence.NONE, init=False)
    place: int = field(default=1, init=False)
    grid: Axis | Uneven | None = field(default=None, init=False)

    def __len__(self) -> int:
        return len(self.rows[0])

    def with_rows(self, rows: list[Lazy]) -> "Column":
        """The same column, with the same role, but other numbers."""
        column = replace(self, rows=rows)
        column.role, column.evidence, column.place = self.role, self.evidence, self.place
        return column

    @property
    def is_complex(self) -> bool:
        """Whether it holds I + iQ."""
        return self.rows[0].is_complex

    @property
    def called(self) -> str:
        """How a message speaks of it."""
        return f"the column {self.name!r}" if self.name else f"column {self.place}"

    @cached_property
    def head(self) -> Array:
        """Its first finite values, by whose look it may be judged."""
        values = np.real(self.rows[0].read(0, min(len(self), WINDOW))).astype(float)
        return values[np.abs(values) < 1e150]
