"""The drive and the phase for the next records, from what is known of the frequency."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from kposense._checks import interval, positive, probability
from kposense.inference.density import Posterior, probability_within
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.fisher import highest_phase
from kposense.theory.kerr.effective import kerr_rates, kerr_squeezed_phase
from kposense.theory.kerr.validity import highest_drive, most_photons
from kposense.theory.threshold import critical_frequency

_POINTS = 128  # frequencies that stand for the posterior


@dataclass(frozen=True)
class NextSettings:
    """What to apply next, and what to expect of it.

    Attributes:
        sensor: the device as given, with the new `epsilon` and `phi`.
        threshold_risk: the probability that this drive is past the threshold √(ω² + κ²/4).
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

    With Kerr the drive also stays where the state is nearly Gaussian; see docs/kerr.md.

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
    reach = float(np.abs(found.omega).max())
    least = brentq(
        lambda size: probability_within(found, size) - risk, 0, reach, xtol=1e-14 * reach
    )
    omegas = representatives(found, least, _POINTS)
    driven = replace(sensor, epsilon=safe_drive(sensor, least, omegas, cap))
    if (allowed := min(most_photons(sensor, omega) for omega in omegas[[0, -1]])) < cap:
        notes.append(f"Kerr holds the drive to {allowed:.3g} photons, which is under the cap")
    phi, rate = best_phase(driven, omegas)
    beyond = probability_within(found, critical_frequency(driven))
    return NextSettings(replace(driven, phi=phi), beyond, rate, tuple(notes))


def safe_drive(sensor: Sensor, least: float, omegas: Array, cap: float) -> float:
    """The highest ε for |ω| = `least`, on either side of zero where the rising `omegas` lie."""
    return min(
        highest_drive(sensor, omega, cap) for omega in {*np.copysign(least, omegas[[0, -1]])}
    )


def representatives(found: Posterior, least: float, count: int) -> Array:
    """Equally probable frequencies, of which any nearer to zero than `least` are moved there."""
    omegas = found.quantile((np.arange(count) + 0.5) / count)
    return np.copysign(np.maximum(np.abs(omegas), least), omegas)


def best_phase(sensor: Sensor, omegas: Array) -> tuple[float, float]:
    """The φ in [0, π) with the highest geometric mean of k_F over `omegas`, and that mean."""
    reduced, scaled = in_kappa_units(sensor), omegas / sensor.kappa

    def merit(phases: Array) -> Array:
        values = kerr_rates(reduced, scaled, phases[..., np.newaxis])
        return np.log(np.maximum(values, 1e-300)).mean(axis=-1)

    phi, highest = highest_phase(merit, kerr_squeezed_phase(reduced, scaled[len(scaled) // 2]))
    return phi, float(np.exp(highest)) / sensor.kappa
