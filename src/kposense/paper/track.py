"""What a filter of single records gives."""

from dataclasses import dataclass

from kposense.records import Array


@dataclass(frozen=True, eq=False)
class Track:
    """The filter's estimate as each record went on.

    Attributes:
        times: when it reported. The last is the record's end.
        omega: its estimate, shaped (records, times).
        variance: its own variance of that estimate, which understates the error.
        restarts: for each record, the times at which it diverged and began again.
    """

    times: Array
    omega: Array
    variance: Array
    restarts: list[Array]
