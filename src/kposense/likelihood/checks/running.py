"""The checks of a record that is still running, on its innovations so far.

They are the tests of `statistics` that do not depend on ω: the mean, the variance, the correlation
of neighbours, outliers and constant stretches. A spectrum that changes is no misfit here, since
the frequency may step. Each test looks back over 1, 2, 4, … periods, to see a gross fault at once
and a slight one in time.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kposense.findings import Finding
from kposense.likelihood.checks.causes import cause
from kposense.likelihood.checks.samples import constant_stretch
from kposense.likelihood.checks.significance import Deviation
from kposense.likelihood.checks.statistics import moment_deviates
from kposense.likelihood.checks.verdict import EVIDENCE, Failure, likeliest
from kposense.records import Array

# The tests are made again and again, so one fails only at a chance of 2e-8, or 5.6 deviations.
_REPEATED_EVIDENCE = 17.7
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
        seen = np.clip(z[~np.isnan(z)], -1e100, 1e100)
        if not len(seen):
            return self
        new = np.array([len(seen), seen.sum(), seen @ seen, seen[1:] @ seen[:-1]])
        if self.sums[-1, 0] < self.period:
            sums = np.vstack([self.sums[:-1], self.sums[-1] + new])
        else:
            sums = np.vstack([self.sums[1 - _PERIODS :], new])

        results = _tests(dy, z, sums)
        if max(each.evidence for each in results) < _REPEATED_EVIDENCE:
            left = max(self.probation - len(seen), 0)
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
