"""What to measure next, with the calibration's uncertainties counted in the risk."""

import math
from dataclasses import replace

import numpy as np

from kposense._checks import InputError
from kposense.control.next_settings import NextSettings, next_settings
from kposense.estimation.density import Posterior
from kposense.lab.budget import widened
from kposense.lab.result import Estimate
from kposense.lab.settings import Settings
from kposense.theory.threshold import critical_drive


def advise(settings: Settings, found: Estimate | None) -> NextSettings:
    """The next drive and phase: from `found`, or from the prior if there is no fit to trust."""
    if settings.max_photons is None:
        raise InputError("the next settings need max_photons, the cap on the photon number")
    cap, trusted = settings.max_photons, found if found and found.fit_ok else None
    known = trusted._statistical if trusted else Posterior(np.array(settings.prior), np.ones(2))
    shifts = dict(trusted.budget) if trusted else {}
    plain = next_settings(
        known if trusted else settings.prior, settings.sensor, max_photons=cap, risk=settings.risk
    )
    # An error of ε or κ moves the threshold as well as the estimate; their difference counts.
    kappa, errors = settings.sensor.kappa, settings.uncertainties(plain.sensor)
    nearest = max(float(np.abs(known.quantile(np.linspace(0.01, 0.99, 99))).min()), kappa / 4)
    nearest = math.copysign(nearest, known.mean)
    slopes = {"epsilon": float(critical_drive(nearest, kappa)), "kappa": -kappa / 4}
    for name, slope in slopes.items():
        shifts[name] = shifts.get(name, 0.0) - slope / nearest * errors.get(name, 0.0)
    blurred = widened(known, math.hypot(*shifts.values()))
    chosen = plain
    if blurred is not known:
        chosen = next_settings(blurred, settings.sensor, max_photons=cap, risk=settings.risk)
    warnings = [*(found.warnings if found else ()), *chosen.warnings]
    if found and not trusted:
        warnings.append("since the model does not fit, these settings rest on the prior alone")
    return replace(chosen, warnings=tuple(dict.fromkeys(warnings)))
