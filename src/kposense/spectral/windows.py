"""The windows into which a trace is cut. Its records follow each other on one axis of samples."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kposense._progress import progress
from kposense.records import Array
from kposense.spectral.periodogram import BATCH
from kposense.spectral.survey import Survey
from kposense.traces import Samples

Indices: TypeAlias = NDArray[np.intp]


class Windows(NamedTuple):
    """The first sample of each window, and how many each holds."""

    starts: Indices
    size: int


def record_starts(records: Sequence[Samples]) -> Indices:
    """The first sample of each record, and then the end of the last."""
    return np.cumsum([0, *map(len, records)])


def windows_of(records: Sequence[Samples], size: int) -> Windows:
    """They begin anew with each record, unless they are longer than all. A rest is dropped."""
    ends = record_starts(records)
    if size > np.diff(ends).max():
        ends = ends[[0, -1]]
    each = [np.arange(start, stop - size + 1, size) for start, stop in pairwise(ends)]
    return Windows(np.concatenate(each), size)


def run_starts(records: Sequence[Samples], found: Survey) -> list[int]:
    """The first sample of each run without a gap."""
    starts, firsts, k, reached = record_starts(records), [], 0, 0
    for run in found.runs:
        while records[k] is not run.record or run.start < reached:
            k, reached = k + 1, 0
        firsts.append(int(starts[k]) + run.start)
        reached = run.stop
    return firsts


def clipped_shares(records: Sequence[Samples], found: Survey, windows: Windows) -> Array:
    """The share of each window's samples that lie at a rail. It reads only a trace that clips."""
    counts, starts = np.zeros(len(windows.starts)), record_starts(records)
    if not found.clipped:
        return counts
    with progress("looking for clipping", "samples", int(starts[-1])) as advance:
        for record, start in zip(records, starts, strict=False):
            for first in range(0, len(record), BATCH):
                block = np.asarray(record[first : first + BATCH])
                places = start + first + np.flatnonzero(found.at_a_rail(block))
                rows = np.searchsorted(windows.starts, places, side="right") - 1
                is_inside = (rows >= 0) & (places < windows.starts[rows] + windows.size)
                np.add.at(counts, rows[is_inside], 1)
                advance(len(block))
    return counts / windows.size
