"""Whether records fit the model, by the size of the Kalman filter's innovations.

An innovation e is a sample less its prediction, and v is its predicted variance. If the model is
right, Σ e²/v over N samples is χ² with N degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kposense.findings import Finding
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.kalman_sum import group_by_gaps, kalman_sum
from kposense.theory.kerr.effective import effective_sensor
from kposense.theory.kerr.validity import holds

_CHECKED_ROWS, _CHECKED_STEPS = 2, 1 << 14
_SIGNIFICANT = 6  # deviations
# The factor by which χ²/N may differ from 1 however significant that is. Past its range, the
# linear device that stands in for Kerr can show a gross error only.
_ALLOWED, _ALLOWED_PAST_RANGE = 1.05, 4


def variance_findings(datasets: Sequence[Dataset], omega: float) -> list[Finding]:
    """A finding if the records' noise is far larger or smaller than the model's at `omega`."""
    total, count = np.sum([_chi_square(data, omega) for data in datasets], axis=0)
    ratio = max(total, 0) / count if count else 1
    in_range = all(holds(data.sensor, omega) for data in datasets)
    allowed = _ALLOWED if in_range else _ALLOWED_PAST_RANGE
    if 1 / allowed < ratio < allowed:
        return []
    # The cube root of χ²/N is close to normal, with a variance of 2/9N.
    if abs(np.cbrt(ratio) - 1) < _SIGNIFICANT * np.sqrt(2 / (9 * count)):
        return []
    text = (
        f"the records' noise has {ratio:.3g} times the model's variance, so the posterior cannot "
        "be trusted; dy must be scaled so that the vacuum's has variance dt"
    )
    return [Finding("variance", misfit=True, details={"ratio": float(ratio)}, text=text)]


def _chi_square(data: Dataset, omega: float) -> tuple[float, int]:
    """Σ e²/v over the first samples, and their number.

    The variances do not depend on the samples, and a record of zeros has no innovations. So the
    log-likelihood lies ½ Σ e²/v under that of zeros.
    """
    linear, shifted = effective_sensor(data.sensor, omega)
    dy = data.records.dy[:_CHECKED_ROWS, :_CHECKED_STEPS]
    head, groups = Dataset.of(replace(data.records, dy=dy), linear), group_by_gaps(dy)[0]
    of_zeros = kalman_sum(head, groups, np.array([shifted]), factor=0).item()
    of_samples = kalman_sum(head, groups, np.array([shifted])).item()
    return 2 * (of_zeros - of_samples), head.sample_sums()[0]
