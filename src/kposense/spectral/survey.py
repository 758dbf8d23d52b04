"""A first pass over raw samples: where they are whole, how coarse they are, whether they clip."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense._progress import Advance, progress
from kposense.records import Array
from kposense.traces import Samples

_BLOCK = 1 << 17  # samples read at a time
_GLANCE = 1 << 15  # samples from which the offset, the spread and the quantum are taken
_VISITS = 8  # separate returns to one extreme value, which noise alone does not make


class Run(NamedTuple):
    """A stretch of one record without a gap."""

    record: Samples
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Survey:
    """What the samples look like, in their own unit.

    Attributes:
        offset: near the mean, and complex for I + iQ. It only keeps the digits that single
            precision would lose.
        quantum: the digitiser's step, or 0 if the values are not visibly discrete.
        missing: the share of samples in gaps, which are NaN or stuck at one value.
        clipped: the share of samples at a rail.
        rails: the values at which each current clips, if any.
    """

    runs: list[Run]
    offset: complex
    spread: float
    quantum: float
    missing: float
    clipped: float
    rails: tuple[tuple[float, ...], ...] = ()

    @property
    def currents(self) -> int:
        """2 for I + iQ, and else 1."""
        return 2 if isinstance(self.offset, complex) else 1

    def at_a_rail(self, samples: np.ndarray) -> np.ndarray:
        """Which of some samples are clipped."""
        pairs = zip(_currents(samples), self.rails, strict=True)
        return np.any([np.isin(current, values) for current, values in pairs], axis=0)


def survey(records: list[Samples], stuck: int, name: str) -> Survey:
    """Read the records once. `stuck` equal samples in a row count as a gap."""
    glance = _glance(records, name)
    quanta = [_quantum(current) for current in _currents(glance)]
    rails, stuck = [(_Rail(1, q), _Rail(-1, q)) for q in quanta], min(stuck, _BLOCK)
    runs, total = list[Run](), sum(map(len, records))
    with progress(f"reading {name}", "samples", total) as advance:
        for record in records:
            runs += _between(_scan(record, stuck, rails, advance), record)
    spans = [upper.reach + lower.reach for upper, lower in rails]
    if 0 in spans:
        where = f"{'IQ'[spans.index(0)]} of {name}" if len(spans) == 2 else name
        value = rails[spans.index(0)][0].reach
        raise InputError(f"{where} holds the one value {value:g}: is it the right channel?")
    missing = 1 - sum(run.stop - run.start for run in runs) / total
    clipped = max(upper.clipped() + lower.clipped() for upper, lower in rails) / total
    spread = float(glance.std()) / math.sqrt(len(spans)) or max(spans)
    quantum = math.sqrt(np.mean(np.square(quanta)))
    values = tuple(tuple(r.sign * r.reach for r in pair if r.clipped()) for pair in rails)
    return Survey(runs, glance.mean().item(), spread, quantum, missing, clipped, values)


def _scan(
    record: Samples, stuck: int, rails: list[tuple["_Rail", "_Rail"]], advance: Advance
) -> np.ndarray:
    """The (start, stop) of each gap in a record, and of its two ends. The `rails` see the rest."""
    gaps, size = [np.array([[0, 0], [len(record), len(record)]])], _BLOCK // stuck * stuck
    for first in range(0, len(record), size):
        block = np.asarray(record[first : first + size])
        advance(len(block))
        gaps.append(first + _stuck_spans(block, stuck))
        if not np.isfinite(block).all():
            whole = np.isfinite(block)
            edges = np.flatnonzero(np.diff(whole, prepend=True, append=True))
            gaps.append(first + edges.reshape(-1, 2))
            if not (block := block[whole]).size:
                continue
        for current, (upper, lower) in zip(_currents(block), rails, strict=True):
            upper.see(current, float(current.max()))
            lower.see(current, float(current.min()))
    return np.concatenate(gaps)


def _currents(samples: np.ndarray) -> list[Array]:
    if np.iscomplexobj(samples):
        return [np.ascontiguousarray(samples.real), np.ascontiguousarray(samples.imag)]
    return [samples]


def _quantum(glance: Array) -> float:
    levels = np.unique(glance)
    return float(np.median(np.diff(levels))) if 1 < len(levels) <= len(glance) / 2 else 0.0


class _Rail:
    """The highest value so far (or the lowest, with sign −1), and how the samples pile up on it."""

    def __init__(self, sign: int, quantum: float) -> None:
        self.sign, self.quantum = sign, quantum
        self.reach, self.count, self.beside, self.visits = -math.inf, 0, 0, 0

    def see(self, block: Array, extreme: float) -> None:
        if self.sign * extreme < self.reach:
            return
        if self.sign * extreme > self.reach:
            self.reach, self.count, self.beside, self.visits = self.sign * extreme, 0, 0, 0
        edge = extreme - self.sign * 1.2 * self.quantum
        near = np.flatnonzero(block >= edge if self.sign > 0 else block <= edge)
        at = near[block[near] == extreme]
        self.count += len(at)
        self.beside += len(near) - len(at)
        self.visits += 1 + int(np.count_nonzero(np.diff(at) > 1))

    def clipped(self) -> int:
        return self.count if self.visits >= _VISITS and 1.5 * self.count > self.beside else 0


def _glance(records: list[Samples], name: str) -> Array:
    """The first finite samples."""
    pieces, count = [], 0
    blocks = (r[k : k + _GLANCE] for r in records for k in range(0, len(r), _GLANCE))
    for block in blocks:
        pieces.append(np.asarray(block, np.result_type(block, float))[np.isfinite(block)])
        if (count := count + len(pieces[-1])) >= _GLANCE:
            break
    if not count:
        raise InputError(f"{name} holds no finite sample")
    return np.concatenate(pieces)


def _stuck_spans(block: Array, width: int) -> np.ndarray:
    """The (start, stop) of each cell of equal samples, with the cell on either side."""
    cells = block[: len(block) // width * width].reshape(-1, width)
    suspects = np.flatnonzero((cells[:, 0] == cells[:, -1]) & (cells[:, 0] == cells[:, width // 2]))
    flat = suspects[np.all(cells[suspects] == cells[suspects, :1], axis=1)]
    return (flat[:, np.newaxis] + [-1, 2]) * width


def _between(gaps: np.ndarray, record: Samples) -> list[Run]:
    gaps = np.clip(gaps[np.argsort(gaps[:, 0], kind="stable")], 0, len(record))
    starts, stops = np.maximum.accumulate(gaps[:-1, 1]), gaps[1:, 0]
    keep = stops > starts
    return [Run(record, int(a), int(b)) for a, b in zip(starts[keep], stops[keep], strict=True)]
