"""A slow drift of the local oscillator's phase, which would else pass for one of ω.

It is a smooth curve in time, whose size and detail come from the blocks, and whose mean belongs to
φ. Each stretch's spectrum is then carried back to that mean phase.
"""

from typing import NamedTuple

import numpy as np

from kposense.fit.parameters import ROWS
from kposense.fit.processes import Family, root_of
from kposense.records import Array
from kposense.spectral.spectrogram import Stretches
from kposense.spectral.stokes import Axes
from kposense.tracking.estimates import estimates
from kposense.tracking.windows import WindowLikelihood, batches, beyond_omega_and_gain

_KNOTS = np.linspace(0, 1, 33)  # as shares of the trace
_LENGTHS = (1 / 7, 1 / 2, 2)
_USUAL = 0.03  # in radians: a larger drift is less likely beforehand


class PhaseDrift(NamedTuple):
    """The phase at the knots, and the mean variance that is left of it."""

    phases: Array = 0 * _KNOTS
    variance: float = 0.0

    def undone(self, table: WindowLikelihood, stretches: Stretches) -> Stretches:
        """The `stretches` as they would have been at the mean phase."""
        if not self.phases.any():
            return stretches
        model, stokes = table.model, stretches.stokes.copy()
        for rows in batches(len(stokes), 8 * stokes[0].size):
            some = stretches.rows(rows)
            values = model.at(table.omega[table(some)[0].argmax(axis=1)])
            steady = Axes(model.quick.mean_of(model.trace, values))
            values[ROWS["drift"]] += np.interp(some.places, _KNOTS, self.phases)
            turned = Axes(model.quick.mean_of(model.trace, values))
            stokes[rows] = steady.coloured(turned.whitened(some.stokes))
        return stretches._replace(stokes=stokes)

    def refined(self, table: WindowLikelihood, blocks: Stretches) -> "PhaseDrift":
        """One step of Fisher's scoring, from `blocks` in which this drift is `undone`."""
        model, found = table.model, estimates(table, blocks)
        nodes, which = np.unique(found.node, return_inverse=True)
        slopes = beyond_omega_and_gain(model.slopes(table.omega[nodes], ["phi"]))[:, 0]
        # The score is linear in a block's bands, with these factors.
        mean = table.mean[nodes]
        factors = Axes(mean).whitened(slopes.reshape(mean.shape) * model.weights)
        scores = np.empty(len(which))
        for rows in batches(len(which), mean[0].size):
            scores[rows] = np.einsum("wkb,wkb->w", blocks.stokes[rows], factors[which[rows]])
        scores *= blocks.segments / found.gain
        precisions = blocks.segments * np.sum(slopes**2, axis=1)[which]

        shares = np.maximum(1 - np.abs(blocks.places[:, np.newaxis] - _KNOTS) / _KNOTS[1], 0)
        centre = precisions @ shares / max(precisions.sum(), 1e-300)
        shares -= centre
        information = shares.T * precisions @ shares
        pull = scores @ shares + information @ self.phases
        family = Family.over(_KNOTS, _LENGTHS)
        root = root_of(family.covariance(family.variances(information, pull, _USUAL)))
        inverse = np.linalg.inv(np.eye(len(root)) + root.T @ information @ root)
        centred = root - centre @ root
        variance = np.mean(np.sum(centred @ inverse * centred, axis=1))
        return PhaseDrift(centred @ inverse @ root.T @ pull, float(variance))
