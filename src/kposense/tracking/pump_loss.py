"""Where a hot resonator lost its pump. Its line remains, and passes for that of another ω.

One window may hardly tell the two apart, so the evidence of successive windows is added up.
"""

import numpy as np

from kposense.records import Array
from kposense.spectral.layout import Range
from kposense.spectral.spectrogram import Stretches
from kposense.tracking.estimates import Estimates, estimates
from kposense.tracking.windows import WindowLikelihood, tabulated

_LEAD = 7.0  # in ln p, over a run of windows; with the pump on, about one in e⁷ starts such a run


def without_pump(
    table: WindowLikelihood, stretches: Stretches, found: Estimates, prior: Range
) -> np.ndarray:
    """Which stretches fit decisively better with no drive, at any ω of the prior."""
    if not table.model.sensor.epsilon:
        return np.zeros(len(found.omega), bool)
    rival = tabulated(table.model.without("epsilon", "chi"), prior, stretches.segments.max())
    return _in_a_leading_run(estimates(rival, stretches).evidence - found.evidence)


def _in_a_leading_run(leads: Array) -> np.ndarray:
    """Whether each lies in a run of more than `_LEAD`. It cannot borrow more from others."""
    sums = np.append(0, np.cumsum(np.clip(leads, -2 * _LEAD, 2 * _LEAD)))
    # What the best run that ends just before each adds to it, and the best that begins just after.
    before = (sums - np.minimum.accumulate(sums))[:-1]
    after = (np.maximum.accumulate(sums[::-1])[::-1] - sums)[1:]
    return leads + np.minimum(before, _LEAD) + np.minimum(after, _LEAD) > _LEAD
