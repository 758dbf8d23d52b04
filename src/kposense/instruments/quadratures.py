"""Complex records I + iQ, from two real ones and back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kposense.instruments.contents import Channel, same_step
from kposense.instruments.errors import Unreadable
from kposense.instruments.lazy import Lazy, Row


@dataclass(frozen=True, eq=False, repr=False)
class Paired(Row):
    """I + iQ, or I − iQ if `conjugate`. A gap in either is NaN in both."""

    i: Any
    q: Any
    conjugate: bool = False

    def __len__(self) -> int:
        return len(self.i)

    def stretch(self, start: int, stop: int) -> np.ndarray:
        """The samples from `start` to `stop`, as complex128."""
        whole = self.i.part_of if isinstance(self.i, Lazy) else None
        if whole is not None and whole is self.q.part_of and self.i.is_real_part:
            values = whole.stretch(start, stop)  # stored side by side, and so read only once
        else:
            values = np.empty(stop - start, complex)
            values.real, values.imag = self.i[start:stop], self.q[start:stop]
        if self.conjugate:
            np.conjugate(values, out=values)
        if (gaps := np.isnan(values)).any():
            values[gaps] = complex(np.nan, np.nan)
        return values

    def __repr__(self) -> str:
        return f"<{len(self)} complex samples>"


def split(channel: Channel) -> list[Channel]:
    """The channels I and Q of one whose samples are complex."""
    return [
        replace(
            channel,
            name=f"{channel.name}/{part}".lstrip("/"),
            records=[record.quadrature(real=part == "I") for record in channel.records],
            quadrature=part,
        )
        for part in "IQ"
    ]


def paired(i: Channel, q: Channel, conjugate: bool) -> list[Paired]:
    """The records I + iQ of two channels, which must have been sampled together."""
    names = f"{i.name!r} and {q.name!r}"
    if not same_step(i.dt, q.dt):
        raise Unreadable(f"{names} differ in their step, and so are no I and Q")
    if len(i.records) != len(q.records):
        counts = f"{len(i.records):,} and {len(q.records):,} records"
        raise Unreadable(f"{names} have {counts}, but I and Q need as many each")
    for k, (one, other) in enumerate(zip(i.records, q.records, strict=True), 1):
        if len(one) != len(other):
            counts = f"{len(one):,} and {len(other):,} samples in record {k:,}"
            raise Unreadable(f"{names} have {counts}, but I and Q need as many each")
    return [Paired(*pair, conjugate) for pair in zip(i.records, q.records, strict=True)]
