"""How high the feedback loop may drive, whatever its posterior says, and why.

The wait for the pump is a sequential test with a falling boundary. With no pump, the log-odds of a
pump drift down faster than the boundary, and so seldom reach it late. With a weak signal, the fall
ends the rare long waits, which would otherwise make most of the mean squared error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kposense.findings import Finding, Kind
from kposense.inference.bank import Bank
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.sensitivity import spectra_of_currents
from kposense.theory.threshold import critical_drive

_OVERSHOOT = 10  # at the cap, a fluctuation of that size comes once in 600 stretches
_RISE, _FALL = 0.04, 0.02  # the rates of ln ε, in κ
_UNDER_THRESHOLD = 0.999
# The log-odds of a pump from which the drive may rise, at first and at the least. They fall by a
# share of the nats that the weakest signal would have given meanwhile.
_FIRST_DEMAND, _LEAST_DEMAND, _SHARE_OF_WEAKEST = 4.5, -3.0, 0.4
_RISE_PER_NAT = 0.3  # of ln ε, for log-odds over the demand
_RELAPSE = 4.0  # nats for no pump, once it had shown, at which the drive is held
_MISWIRED = 2.0  # and the log-odds of a Q with the wrong sign at which it is held
_SHOWN = 1.0  # nats over the demand, from which the phase serves ω and not the pump

_WAITING = (
    "the drive is held, since the record cannot yet be told from one with the pump off; a weak "
    "signal takes long to show, and trust_pump=True skips the wait at the risk of passing threshold"
)
_TRUSTING = (
    "the record cannot yet be told from one with the pump off, and the drive is safe only if the "
    "pump is on and the light reaches the detector; trust_pump=False would hold the drive"
)


class Ceiling(NamedTuple):
    """The highest ε to propose, and whether that is because the pump has yet to show."""

    epsilon: float
    awaits_pump: bool = False


class Doubts(NamedTuple):
    """What a real device and its detector call for, beside what the filters know.

    Attributes:
        drive_at_zero: the share of the drive that is safe while ω = 0 is not ruled out. Elsewhere
            an error of ε or κ passes for one of ω, and so the drive follows the true threshold.
        least_share: of η that the detector leaves, at the highest frequency that matters.
    """

    drive_at_zero: float = 1.0
    least_share: float = 1.0


class Protection(NamedTuple):
    """The limits of one loop.

    Attributes:
        cap: on the steady photon number.
        blind: the drive that respects the cap across the prior.
        stable: the drive that stays under threshold across the prior.
        weakest: the nats that the prior's highest |ω| gains in 1/κ against no pump, at that drive.
        trust_pump: whether the drive may rise before the pump has shown.
    """

    cap: float
    blind: float
    stable: float
    weakest: float
    trust_pump: bool

    @classmethod
    def of(
        cls,
        first: Sensor,
        prior: tuple[float, float],
        cap: float,
        trust_pump: bool,
        doubts: Doubts,
    ) -> "Protection":
        """For a loop whose `first` proposal rests on the prior alone."""
        least, most = max(prior[0], -prior[1], 0), max(map(abs, prior))
        stable = _UNDER_THRESHOLD * float(critical_drive(least, first.kappa))
        stable *= 1.0 if least else doubts.drive_at_zero
        held = in_kappa_units(replace(first, epsilon=stable, eta=first.eta * doubts.least_share))
        weakest = _pump_evidence_rate(held, most / first.kappa)
        return cls(cap, first.epsilon, stable, weakest, bool(trust_pump))

    def ceiling(self, bank: Bank, last: Sensor, elapsed: float) -> Ceiling:
        """After a stretch of length `elapsed`, for which `last` was proposed.

        Once ω has left the prior, the posterior can be sure and wrong. So the drive rises slowly
        enough for an overshoot to show in time, and falls while the photon number is far above the
        cap. After a misfit only the prior counts, and in doubt the drive is held.
        """
        change = -_FALL if bank.photons > _OVERSHOOT * self.cap else _RISE
        gradual = last.epsilon * math.exp(min(max(change * last.kappa * elapsed, -1), 100))
        if bank.checks.misfit:
            # A fault can pass for any number of photons, and must not run the drive down to zero.
            lowered = min(max(gradual, self.blind / 2), self.blind)
            return Ceiling(lowered, awaits_pump=bank.checks.misfit.kind is Kind.PUMP_OFF)
        suspects_wiring = bank.conjugate and bank.conjugate.log_odds > _MISWIRED
        if bank.checks.suspects_offset or bank.pump_off.relapse > _RELAPSE or suspects_wiring:
            gradual = min(gradual, max(last.epsilon, self.stable))
        surplus = self._surplus(bank)
        earned = max(last.epsilon, self.stable * math.exp(_RISE_PER_NAT * max(surplus, 0)))
        if self.trust_pump or earned > gradual:
            return Ceiling(gradual)
        return Ceiling(earned, awaits_pump=surplus < _SHOWN)

    def findings(self, bank: Bank, proposed: Sensor) -> list[Finding]:
        """What there is to doubt in the record, and what the loop does about it."""
        if misfit := bank.checks.misfit:
            text = (
                "the record does not fit the model, so the posterior cannot be trusted and the "
                f"drive rests on the prior alone: {misfit.text}"
            )
            return [Finding(misfit.kind, misfit=True, details=misfit.details, text=text)]
        if self._surplus(bank) < 0 and proposed.epsilon >= self.stable:
            return [Finding(Kind.PUMP_UNSEEN, text=_TRUSTING if self.trust_pump else _WAITING)]
        return []

    def _surplus(self, bank: Bank) -> float:
        """The log-odds of a pump, less those that are demanded by now."""
        demand = _FIRST_DEMAND - _SHARE_OF_WEAKEST * self.weakest * bank.pump_off.waited
        return -bank.pump_off.log_odds - max(demand, _LEAST_DEMAND)


def _pump_evidence_rate(reduced: Sensor, omega: float) -> float:
    """The nats that a record at `omega` gains in 1/κ against no pump, at the best phase.

    It is (1/2π) ∫ Σ (x − 1 − ln x) dν, for x the eigenvalues of the spectral matrix over that of an
    undriven oscillator with its resonance.
    """
    resonance = np.sqrt(max(omega**2 - reduced.epsilon**2, 0))
    nu = np.linspace(max(resonance - 10, 0), resonance + 10, 200)
    phases = np.linspace(0, np.pi, 24 if reduced.currents == 1 else 1, endpoint=False)
    driven = spectra_of_currents(reduced, omega, phases[:, np.newaxis], nu)
    undriven = spectra_of_currents(replace(reduced, epsilon=0.0), resonance, 0.0, nu)
    x = np.linalg.inv(undriven) @ driven
    excess = np.trace(x, axis1=-2, axis2=-1).real - reduced.currents
    divergence = excess - np.log(np.maximum(np.linalg.det(x).real, 1e-12))
    return float(np.trapezoid(divergence, nu).max() / (2 * np.pi))
