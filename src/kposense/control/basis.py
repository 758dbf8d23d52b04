"""What the next drive may rest on: the posterior if it can be trusted, and else the prior."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from kposense.findings import Kind
from kposense.inference.calibration import Calibration
from kposense.inference.density import Posterior
from kposense.inference.widening import widened
from kposense.sensor import Sensor, with_values
from kposense.theory.threshold import critical_drive

_MISFIT = "since the model does not fit, these settings rest on the prior alone"
_UNDETERMINED = "since the data cannot fix omega, these settings rest on the prior alone"
_UNSEEN = "since the data does not show the pump, these settings rest on the prior alone"
_UNKNOWN_DRIVE = "the data does not tell which pump power gives this epsilon: calibrate it first"
_DEVIATIONS = np.linspace(-7, 7, 1401)  # of the normal scores at which ω is taken
_NEEDED = ("kappa", "thermal", "chi")  # for the threshold and the photon number


class Basis(NamedTuple):
    """The density of ω and the device by which to choose, and what to say of them.

    Attributes:
        no_safe_drive: whether so little is known of the device that no drive is safe.
    """

    posterior: Posterior
    sensor: Sensor
    calibration: Calibration
    notes: tuple[str, ...]
    no_safe_drive: bool = False

    def with_calibration_errors(self, driven: Sensor) -> Posterior:
        """The density of the ω at which an exact device would be as near to threshold.

        Errors δε and δκ change the distance ε_c − ε as would a change of the frequency by

            δω = −(ε_c/ω) δε + (κ/4ω) δκ.

        The data measures that distance better than ω itself, so the sum can be narrower than ω.
        """
        found, calibration = self.posterior, self.calibration
        if not calibration.covariance[1:, 1:].any():
            return found
        least = float(np.abs(found.quantile(np.linspace(0.01, 0.99, 99))).min())
        omega = math.copysign(max(least, driven.kappa / 4), found.mean)
        growth = driven.epsilon / calibration.drive if calibration.drive else 1.0
        critical = float(critical_drive(omega, driven.kappa))
        slopes = np.array([1, -growth * critical / omega, driven.kappa / (4 * omega)])
        covariance = calibration.covariance.copy()
        covariance[0, 0] = found.std**2
        shift, variance = slopes[1:] @ calibration.offsets, slopes @ covariance @ slopes
        narrowing = math.sqrt(np.clip(variance / found.std**2, 1e-6, 1))
        # A free ε is not relied on: the drive must be safe both as a value and as a ratio to it.
        if "epsilon" in calibration.fitted or len(found.peaks) > 1 or found.at_edge:
            narrowing = 1.0
        omegas = found.mean + shift + narrowing * (found.omega - found.mean)
        return widened(Posterior(omegas, found.density), math.sqrt(max(variance - found.std**2, 0)))

    def chance_above(self, epsilon: float, share: float) -> float:
        """The probability that a drive set to `epsilon` is in truth over this `share` of ε_c.

        Near ω = 0 the threshold is κ/2 whatever ω is, so no change of ω stands in for δε or δκ.
        """
        found, calibration, kappa = self.posterior, self.calibration, self.sensor.kappa
        omegas = found.quantile(ndtr(_DEVIATIONS))
        critical = critical_drive(omegas, kappa)
        growth = epsilon / calibration.drive if calibration.drive else 1.0
        # At each ω, the errors are normal about their regression on ω.
        with_omega, own = calibration.covariance[1:, 0] / found.std, calibration.covariance[1:, 1:]
        means = calibration.offsets + np.outer((omegas - found.mean) / found.std, with_omega)
        slopes = np.column_stack(np.broadcast_arrays(growth, -share * kappa / (4 * critical)))
        excess = epsilon - share * critical + np.sum(slopes * means, axis=1)
        variances = np.einsum("wi,ij,wj->w", slopes, own - np.outer(with_omega, with_omega), slopes)
        chances = ndtr(excess / np.sqrt(np.maximum(variances, 1e-24 * kappa**2)))
        return float(np.average(chances, weights=np.exp(-(_DEVIATIONS**2) / 2)))


def before_any_data(
    prior: tuple[float, float], stated: tuple[float, float] = (0.0, 0.0), drive: float = 0.0
) -> Posterior:
    """The flat prior, with the `stated` errors of ε and κ, as `Calibration` defines them."""
    calibration = Calibration(prior, stated, drive, covariance=np.diag(np.square([0, *stated])))
    return Posterior(np.array(prior), np.ones(2), _calibration=calibration)


def with_moved_pump(found: Posterior, shift: float, ripple: float, critical: float) -> Posterior:
    """`found`, for a pump that changes the detuning by `shift` and ε by a share of ± `ripple`."""
    before = _calibration_of(found)
    # An error that does not grow with ε is taken as a share of the `critical` drive.
    drive = before.drive or critical
    covariance = before.covariance + np.diag([0, (ripple * drive) ** 2, 0])
    stated = math.hypot(before.stated[0], ripple * drive), before.stated[1]
    offset = before.detuning_offset + shift
    after = replace(before, covariance=covariance, stated=stated, detuning_offset=offset)
    return replace(found, _calibration=after)


def _calibration_of(found: Posterior) -> Calibration:
    return found._calibration or Calibration((found.omega[0], found.omega[-1]))


def basis_for_drive(found: Posterior, sensor: Sensor) -> Basis:
    """Decide how much of `found` to trust, and take it to the pump's latest frequency."""
    calibration = _calibration_of(found)
    if offset := calibration.detuning_offset:
        found = replace(found, omega=found.omega + offset)
        prior = calibration.prior[0] + offset, calibration.prior[1] + offset
        calibration = replace(calibration, prior=prior, detuning_offset=0.0)
    unknown = calibration.undetermined if found.fit_ok else tuple(calibration.fitted)
    if found.fit_ok:
        sensor = with_values(sensor, calibration.fitted)
    if missing := [name for name in _NEEDED if name in unknown]:
        why = "is not known" if found.fit_ok else "comes from a model that does not fit"
        note = f"no drive is advised, since {missing[0]} {why}: give its value"
        return Basis(found, sensor, calibration, (note,), no_safe_drive=True)
    notes = (_UNKNOWN_DRIVE,) if "epsilon" in unknown else ()
    is_unseen = any(finding.kind is Kind.NOISE for finding in found._findings)
    if found.fit_ok and "omega" not in unknown and not notes and not is_unseen:
        is_bare_prior = len(found.omega) == 2
        return Basis(found, sensor, calibration, () if is_bare_prior else found.warnings)
    bare = before_any_data(calibration.prior, calibration.stated, calibration.drive)
    reasons = {_MISFIT: not found.fit_ok, _UNDETERMINED: "omega" in unknown, _UNSEEN: is_unseen}
    reason = [words for words, applies in reasons.items() if applies][:1]
    return basis_for_drive(bare, sensor)._replace(notes=(*reason, *notes))
