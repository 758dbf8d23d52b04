"""The drive and the phase for the next records, from what is known of the frequency."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from kposense._checks import interval, positive, probability
from kposense.estimation.density import Posterior, probability_within
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.fisher import rates, squeezed_phase
from kposense.theory.threshold import critical_frequency, drive_for_photons

_POINTS = 128  # frequencies that stand for the posterior
_RIVALS = 4  # peaks in φ that are followed to their tops


@dataclass(frozen=True)
class NextSettings:
    """What to apply next, and what to expect of it.

    Attributes:
        sensor: the device as given, with the new `epsilon` and `phi`.
        threshold_risk: the probability that this drive is past threshold.
        fisher_rate: the k_F to expect, as a geometric mean over the posterior.
        warnings: reasons to doubt these numbers.
    """

    sensor: Sensor
    threshold_risk: float
    fisher_rate: float
    warnings: tuple[str, ...]


def next_settings(
    found: Posterior | tuple[float, float],
    sensor: Sensor,
    *,
    max_photons: float,
    risk: float = 1e-3,
) -> NextSettings:
    """The strongest drive that the cap allows, and the φ with the highest mean of ln k_F.

    Args:
        found: the posterior so far or, before any record, the prior as (low, high).
        sensor: the device. Its `epsilon` and `phi` are ignored.
        max_photons: the cap on the steady photon number.
        risk: the probability of passing the cap. That of passing threshold is smaller.
    """
    cap, risk = positive("max_photons", max_photons), probability("risk", risk)
    notes = list(found.warnings) if isinstance(found, Posterior) else []
    if not isinstance(found, Posterior):
        found = Posterior(np.array(interval(found)), np.ones(2))
    if sensor.chi:
        notes.append("the settings, the risk and the rate are those of the device without Kerr")
    reach = float(np.abs(found.omega).max())
    least = brentq(
        lambda size: probability_within(found, size) - risk, 0, reach, xtol=1e-14 * reach
    )
    driven = replace(sensor, epsilon=drive_for_photons(sensor, least, cap))
    phi, rate = best_phase(driven, representatives(found, least, _POINTS))
    beyond = probability_within(found, critical_frequency(driven))
    return NextSettings(replace(driven, phi=phi), beyond, rate, tuple(notes))


def representatives(found: Posterior, least: float, count: int) -> Array:
    """Equally probable frequencies, of which any nearer to zero than `least` are moved there."""
    omegas = found.quantile((np.arange(count) + 0.5) / count)
    return np.copysign(np.maximum(np.abs(omegas), least), omegas)


def best_phase(sensor: Sensor, omegas: Array) -> tuple[float, float]:
    """The φ in [0, π) with the highest geometric mean of k_F over `omegas`, and that mean."""
    unit, scaled = in_kappa_units(sensor), omegas / sensor.kappa

    def merit(phases: Array) -> Array:
        values = rates(unit, scaled, phases[..., np.newaxis])
        return np.log(np.maximum(values, 1e-300)).mean(axis=-1)

    # Near threshold narrow peaks close in on the squeezed quadrature, so the grid does too.
    near = np.geomspace(1e-9, 0.1, 80)
    offsets = np.unique([*near, *-near, *np.linspace(-1.6, 1.6, 129)])
    grid = squeezed_phase(unit, scaled[len(scaled) // 2]) + offsets
    values = merit(grid)
    padded = np.pad(values, 1, constant_values=-np.inf)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])[:_RIVALS]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    for _ in range(6):
        phases = np.linspace(low, high, 9)
        values = merit(phases)
        best = phases[values.argmax(axis=0), np.arange(len(tops))]
        low, high = best - (high - low) / 8, best + (high - low) / 8
    phi = best[values.max(axis=0).argmax()] % np.pi % np.pi  # −1e-20 % π rounds to π
    return float(phi), float(np.exp(values.max())) / sensor.kappa
