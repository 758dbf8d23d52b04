"""The drive and the phase for the next records, from what is known of the frequency."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.optimize import brentq

from kposense._checks import interval, positive, probability
from kposense.control.basis import Basis, basis_for_drive, before_any_data
from kposense.control.phase import QUANTILES, discriminating_phase
from kposense.inference.density import Posterior, probability_within
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.fisher import highest_phase
from kposense.theory.kerr.effective import kerr_rates, kerr_squeezed_phase
from kposense.theory.kerr.validity import highest_drive, most_photons
from kposense.theory.threshold import critical_drive, critical_frequency

_SLACK = 0.1  # of the risk, for the rounding of its sum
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


class Estimated(Protocol):
    """The result of `kp.estimate`."""

    @property
    def posterior(self) -> Posterior: ...


def next_settings(
    found: Posterior | Estimated | tuple[float, float],
    sensor: Sensor,
    *,
    max_photons: float,
    risk: float = 1e-3,
) -> NextSettings:
    """The strongest drive that the cap allows, and the φ with the highest mean of ln k_F.

    The drive reaches n = `max_photons` at the |ω| that is undercut with probability `risk`:

        ε = √(ω² + κ²/4) √((n − n̄)/(n + ½)).

    The uncertainties of an estimate's ε and κ count in that probability. After a misfit, or where
    the data cannot fix ω, the prior takes the place of the posterior. Where that has separate peaks
    or leaves the sign of ω open, φ is the one that best tells them apart. With Kerr the drive also
    stays where the state is nearly Gaussian; see docs/kerr.md. A heterodyne sensor keeps its φ.

    Args:
        found: a posterior, the result of `estimate` or, before any record, the prior (low, high).
        sensor: the device. Its `epsilon` and `phi` are ignored, and so is any value that the
            estimate has fitted freely.
        max_photons: the cap on the steady photon number.
        risk: the probability of passing the cap. That of passing threshold is smaller.

    Returns:
        The `sensor` to apply, its `threshold_risk`, the `fisher_rate` to expect, and `warnings`.
        The drive is zero if the threshold or the photon number is not known at all.

    Example:
        >>> import kposense as kp
        >>> device = kp.Sensor(epsilon=0, phi=0, eta=0.5)
        >>> chosen = kp.next_settings((0.7, 2.3), device, max_photons=5)
        >>> round(chosen.sensor.epsilon, 2), chosen.threshold_risk
        (0.82, 0.0)
    """
    cap, risk = positive("max_photons", max_photons), probability("risk", risk)
    given: Any = getattr(found, "posterior", found)
    known = given if isinstance(given, Posterior) else before_any_data(interval(given))
    basis = basis_for_drive(known, sensor)
    if basis.no_safe_drive:
        return NextSettings(replace(basis.sensor, epsilon=0.0), 0.0, 0.0, basis.notes)
    chosen = _best_settings(basis.posterior, basis.sensor, cap, risk)
    if (allowing := basis.with_calibration_errors(chosen.sensor)) is not basis.posterior:
        chosen = _best_settings(allowing, basis.sensor, cap, risk)
        chosen = _within_the_risk(chosen, basis, cap, risk)
    return replace(chosen, warnings=(*basis.notes, *chosen.warnings))


def _within_the_risk(chosen: NextSettings, basis: Basis, cap: float, risk: float) -> NextSettings:
    """Lower the drive where the errors of ε and κ make it riskier than the density of ω shows."""
    sensor, omegas = chosen.sensor, representatives(basis.posterior, 0.0, _POINTS)
    least = float(np.abs(omegas).min())
    share = safe_drive(sensor, least, omegas, cap) / float(critical_drive(least, sensor.kappa))

    def excess_risk(epsilon: float) -> float:
        return basis.chance_above(epsilon, share) - risk

    if excess_risk(sensor.epsilon) > _SLACK * risk:
        lower = brentq(excess_risk, 0, sensor.epsilon) if excess_risk(0) < 0 else 0.0
        sensor = replace(sensor, epsilon=lower)
        rate = math.exp(_mean_log_rate(sensor, omegas, np.array(sensor.phi))) / sensor.kappa
        chosen = replace(chosen, sensor=sensor, fisher_rate=rate, threshold_risk=0.0)
    beyond = basis.chance_above(sensor.epsilon, 1.0)
    return replace(chosen, threshold_risk=max(chosen.threshold_risk, beyond))


def _best_settings(found: Posterior, sensor: Sensor, cap: float, risk: float) -> NextSettings:
    notes = []
    reach = float(np.abs(found.omega).max())
    least = brentq(
        lambda size: probability_within(found, size) - risk, 0, reach, xtol=1e-14 * reach
    )
    omegas = representatives(found, least, _POINTS)
    driven = replace(sensor, epsilon=safe_drive(sensor, least, omegas, cap))
    if (allowed := min(most_photons(sensor, omega) for omega in omegas[[0, -1]])) < cap:
        notes.append(f"Kerr holds the drive to {allowed:.3g} photons, which is under the cap")
    phi, rate = best_phase(driven, omegas)
    if sensor.currents == 1 and _has_rivals(found):
        quantiles = representatives(found, least, QUANTILES) / sensor.kappa
        nearest = math.copysign(least, found.mode) / sensor.kappa
        phi = discriminating_phase(in_kappa_units(driven), np.append(quantiles, nearest))
        rate = math.exp(_mean_log_rate(driven, omegas, np.array(phi))) / sensor.kappa
    beyond = probability_within(found, critical_frequency(driven))
    return NextSettings(replace(driven, phi=phi), beyond, rate, tuple(notes))


def _has_rivals(found: Posterior) -> bool:
    """Whether there are separate peaks, or both signs of ω. k_F sees neither: it is local."""
    low, high = found.interval(0.9)
    return len(found.peaks) > 1 or low < 0 < high


def safe_drive(sensor: Sensor, least: float, omegas: Array, cap: float) -> float:
    """The highest ε for |ω| = `least`, on either side of zero where the rising `omegas` lie."""
    sides = {math.copysign(least, omegas[0]), math.copysign(least, omegas[-1])}
    return min([highest_drive(sensor, omega, cap) for omega in sides])


def representatives(found: Posterior, least: float, count: int) -> Array:
    """Equally probable frequencies, of which any nearer to zero than `least` are moved there."""
    omegas = found.quantile((np.arange(count) + 0.5) / count)
    return np.copysign(np.maximum(np.abs(omegas), least), omegas)


def best_phase(sensor: Sensor, omegas: Array) -> tuple[float, float]:
    """The φ in [0, π) with the highest geometric mean of k_F over `omegas`, and that mean."""
    if sensor.currents == 2:  # all phases are equally good, so the local oscillator can stay
        rate = math.exp(_mean_log_rate(sensor, omegas, np.array(sensor.phi)))
        return sensor.phi, rate / sensor.kappa
    squeezed = kerr_squeezed_phase(in_kappa_units(sensor), omegas[len(omegas) // 2] / sensor.kappa)
    phi, highest = highest_phase(partial(_mean_log_rate, sensor, omegas), squeezed)
    return phi, float(np.exp(highest)) / sensor.kappa


def _mean_log_rate(sensor: Sensor, omegas: Array, phases: Array) -> Array:
    """The mean of ln(κ k_F) over `omegas`, at each of `phases`."""
    rates = kerr_rates(in_kappa_units(sensor), omegas / sensor.kappa, phases[..., np.newaxis])
    return np.log(np.maximum(rates, 1e-300)).mean(axis=-1)
