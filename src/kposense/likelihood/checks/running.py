"""The checks of a record that is still running, on its innovations so far.

They are the tests of `statistics` that do not depend on ω: the mean, the variance, the correlation
of neighbours, outliers and constant stretches. A spectrum that changes is no misfit here, since
the frequency may step. Each test looks back over 1, 2, 4, … periods, to see a gross fault at once
and a slight one in time.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kposense._kernels.jit import kernel
from kposense.findings import Finding
from kposense.likelihood.checks.causes import cause
from kposense.likelihood.checks.samples import constant_stretch
from kposense.likelihood.checks.significance import Deviation
from kposense.likelihood.checks.statistics import moment_deviates
from kposense.likelihood.checks.verdict import EVIDENCE, Failure, likeliest
from kposense.records import Array

# The tests are made again and again, so one fails only at a chance of 2e-8, or 5.6 deviations.
_REPEATED_EVIDENCE = 17.7
_CALM = 4.5  # deviations, under which a rough bound on the tests spares making them
_PERIODS = 1024  # the most to look back over
_RECENT, _SUSPICIOUS = 32, 2.8  # periods, and deviations of their mean
_PROBATION = 3  # a misfit stands for so many times the samples that it took to show it
_SHORTEST_PROBATION = 10  # periods


@dataclass(frozen=True, eq=False)
class RunningChecks:
    """The state of the checks.

    Attributes:
        period: in samples.
        sums: a row for each period since the last misfit: its count, Σ z, Σ z² and Σ zₖ zₖ₊₁.
        misfit: the finding that stands, if any.
        probation: how many more samples must pass the tests before it is withdrawn.
    """

    period: int
    sums: Array = field(default_factory=lambda: np.zeros((1, 4)))
    misfit: Finding | None = None
    probation: int = 0

    @property
    def suspects_offset(self) -> bool:
        """Whether the recent mean is high enough for caution, if not yet for a misfit.

        An offset passes for the slow noise near threshold, and misleads before it is certain.
        """
        count, total = self.sums[-_RECENT:, :2].sum(axis=0)
        return bool(abs(total) > _SUSPICIOUS * count**0.5)

    def after(self, dy: Array, z: Array, first: int) -> "RunningChecks":
        """The checks after the samples `dy` from number `first` on, whose innovations are `z`."""
        sums, seen = _with_innovations(self.sums, z, self.period)
        if not seen:
            return self
        results = [] if _is_calm(dy, z, sums) else _tests(dy, z, sums)
        if all(each.evidence < _REPEATED_EVIDENCE for each in results):
            left = max(self.probation - seen, 0)
            return RunningChecks(self.period, sums, self.misfit if left else None, left)
        _, kind, _, details = likeliest([each for each in results if each.evidence > EVIDENCE])
        details = details | {"record": 0, "sample": first + int(details.get("step", 0))}
        return replace(self, sums=np.zeros((1, 4))).failing(kind, details)

    def failing(self, kind: str, details: dict[str, Any]) -> "RunningChecks":
        """With a misfit standing, and its probation begun anew.

        A wrong gain or a filter can look like no pump, so that finding replaces no other.
        """
        wait = max(_PROBATION * int(details.get("count", 0)), _SHORTEST_PROBATION * self.period)
        found = Finding(kind, misfit=True, details=details, text=cause(kind, details))
        kept = self.misfit if self.misfit and kind == "pump_off" else found
        return replace(self, misfit=kept, probation=max(wait, self.probation))


@kernel
def _with_innovations(sums: Array, z: Array, period: int) -> tuple[Array, int]:
    """The `sums` with those of `z`, in a new row if the last is full, and how many are no gap."""
    kept = sums if sums[-1, 0] < period else sums[1 - _PERIODS :]
    result = np.zeros((len(kept) + (sums[-1, 0] >= period), 4))
    result[: len(kept)] = kept
    row, last, seen = result[-1], 0.0, 0
    for each in z:
        if not np.isnan(each):
            value = min(max(np.float64(each), -1e100), 1e100)
            for column, term in enumerate((1.0, value, value * value, value * last)):
                row[column] += term
            last, seen = value, seen + 1
    return result, seen


@kernel
def _is_calm(dy: Array, z: Array, sums: Array) -> bool:
    """Whether `_tests` is sure to pass. Each bound here is at least that test's deviate, less ½."""
    if np.any(np.abs(z) > _CALM) or np.any(dy[1:] == dy[:-1]):
        return False
    count = total = squares = lagged = 0.0
    for span, row in enumerate(sums[::-1], 1):
        count, total, squares = count + row[0], total + row[1], squares + row[2]
        lagged += row[3]
        if span & (span - 1) == 0 or span == len(sums):
            of_variance = max(squares / count - 1, math.log(count / squares)) / math.sqrt(2)
            worst = max(of_variance, abs(total) / count, abs(lagged) / squares)
            if not worst * math.sqrt(count) < _CALM:
                return False
    return True


def _tests(dy: Array, z: Array, sums: Array) -> list[Failure]:
    evidence, details = constant_stretch(dy[np.newaxis])
    results = [Failure(evidence, "constant", None, details)]

    spans = np.minimum(1 << np.arange(len(sums).bit_length() + 1), len(sums))
    windows = np.cumsum(sums[::-1], axis=0)[spans - 1]
    for kind, deviates, name, values in moment_deviates(*windows.T):
        worst = np.abs(deviates).argmax()
        details = {name: float(values[worst]), "count": float(windows[worst, 0])}
        results.append(Failure(Deviation(abs(deviates[worst])).evidence(), kind, None, details))

    step = int(np.nanargmax(np.abs(z)))
    size, (count, _, squares, _) = min(abs(float(z[step])), 1e100), sums[-1]
    others = max((squares - size**2) / max(count - 1, 1), 1)
    evidence = Deviation(size / others**0.5, count).evidence()
    return [*results, Failure(evidence, "outlier", None, {"step": step, "size": size})]
