"""The settings for the next stretch of a record that is still running.

`next_settings` plans a batch of long records, once. Here the choice is made again and again, so
the risk must hold over all the choices, and a phase is judged by what it tells in a short time.
"""

import math
from dataclasses import replace

import numpy as np

from kposense.control.next_settings import representatives, safe_drive
from kposense.inference.density import Posterior
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.effective import effective, kerr_squeezed_phase
from kposense.theory.kerr.validity import most_photons
from kposense.theory.spectrum import factors

_POINTS = 8  # frequencies that stand for the posterior
# Each of the lower half against its mate in the upper half, then every other against the last.
_PAIRS = np.array([[0, 1, 2, 3, 1, 3, 5, 7], [4, 5, 6, 7, 8, 8, 8, 8]])
_AROUND = np.linspace(-np.pi / 2, np.pi / 2, 32, endpoint=False)
_BIAS_SHARE = 0.5  # of the error bar now; a run's mean of that is twice its last value
_OVERSHOOT = 10  # at the cap, a fluctuation of that size comes once in 600 looks
_ADVANCE, _RETREAT = 0.04, 0.02  # of ln ε, in κ
_DIMMEST = 0.05  # photons
_LADDER = np.linspace(0, 1, 9)


def steer(
    found: Posterior, sensor: Sensor, cap: float, risk: float, wander: float, ceiling: float
) -> Sensor:
    """The drive that reaches `cap` at the most dangerous frequency not ruled out, and its phase.

    Args:
        wander: the variance that ω may gain before the next choice.
        ceiling: the highest drive to propose.
    """
    nearest = nearest_to_threshold(found, risk)
    omegas = representatives(found, abs(nearest), _POINTS)
    margin = np.abs(omegas).min() - abs(nearest)
    least = max(abs(nearest) + margin - math.sqrt(margin**2 - 2 * math.log(risk) * wander), 0)
    if sensor.chi:  # the filters' bias must stay under the error bar as that shrinks
        unbiased = most_photons(sensor, nearest, _BIAS_SHARE * found.std)
        cap = min(cap, max(unbiased, sensor.thermal + _DIMMEST))
    driven = replace(sensor, epsilon=min(safe_drive(sensor, least, omegas, cap), ceiling))
    rivals = np.append(omegas, nearest) / sensor.kappa
    return replace(driven, phi=_telling_phase(in_kappa_units(driven), rivals))


def drive_ceiling(sensor: Sensor, elapsed: float, brightness: float) -> float:
    """How high the drive may go after a stretch that ended at `brightness` times the cap.

    Once ω has left the prior, the posterior can be sure and wrong. So whatever that says, the drive
    rises slowly enough for an overshoot to show in time, and falls while the oscillator glares.
    """
    change = -_RETREAT if brightness > _OVERSHOOT else _ADVANCE
    return sensor.epsilon * math.exp(np.clip(change * sensor.kappa * elapsed, -1, 100))


def nearest_to_threshold(found: Posterior, risk: float) -> float:
    """The ω of least size that the record has not ruled out.

    A frequency is ruled out while its likelihood is under `risk` times the mean likelihood of all
    those of greater size. At the true frequency, the ratio of that mean to its own likelihood is a
    martingale of mean 1, whatever settings are chosen. By Ville's inequality it ever reaches
    1/`risk` with probability at most `risk`, for any truth, length of run and pace of looks.
    """
    omega, density = found.omega, np.maximum(found.density, 1e-300)
    cells = np.convolve(np.diff(omega), [0.5, 0.5])
    inward = np.argsort(-np.abs(omega), kind="stable")
    beyond = np.empty(len(omega))
    beyond[inward] = np.cumsum((cells * density)[inward]) / np.cumsum(cells[inward])
    support = np.log(density / (risk * beyond))
    allowed = support >= 0
    if omega[0] < 0 < omega[-1] and np.interp(0, omega, support) >= 0:
        return 0.0
    i = np.flatnonzero(allowed[:-1] != allowed[1:])
    borders = omega[i] + (omega[i + 1] - omega[i]) * support[i] / (support[i] - support[i + 1])
    candidates = np.concatenate([omega[allowed], borders])
    return float(candidates[np.abs(candidates).argmin()])


def _telling_phase(reduced: Sensor, omegas: Array) -> float:
    """The φ that best tells the `_PAIRS` of `omegas` apart, as a geometric mean.

    Two spectra part at Bhattacharyya's rate, ∝ ∫ ln cosh(½ ln S/S′) dν. For close frequencies that
    is k_F times their squared distance, but it also sees two far ones that look alike. Features
    much slower than the oscillator itself are left out: the settings change before they show.
    """
    linear = effective(reduced, omegas)
    poles = 0.25 + linear.omega**2 - linear.epsilon**2
    slowest = float(poles[-1])
    finest = 0.06 * slowest / (slowest + reduced.epsilon**2)
    near = finest * (0.1 / finest) ** _LADDER[:-1]
    centre = kerr_squeezed_phase(reduced, omegas[_POINTS // 2])
    phases = centre + np.concatenate([_AROUND, near, -near])
    low, high = min(0.3 * slowest, 0.03), 2 + 2 * math.sqrt(poles.max())
    nu = np.unique(np.concatenate([low * (high / low) ** _LADDER, np.sqrt(poles[poles > 4])]))
    turned = phases[:, np.newaxis] - linear.turn
    d0, n0, n1 = (part[..., np.newaxis] for part in factors(linear, linear.omega, turned))
    spectra = ((n0 - nu**2) ** 2 + (n1 * nu) ** 2) / ((d0 - nu**2) ** 2 + nu**2)
    one, other = spectra[:, _PAIRS[0]], spectra[:, _PAIRS[1]]
    widths = np.convolve(np.diff(nu), [0.5, 0.5])
    parting = np.log1p((one - other) ** 2 / (4 * one * other)) @ widths
    return float(phases[np.log(parting + 1e-300).sum(axis=1).argmax()] % np.pi % np.pi)
