"""What to measure next, with the calibration's uncertainties counted in the risk."""

import math
from dataclasses import replace

import numpy as np

from kposense._checks import InputError
from kposense.control.next_settings import NextSettings, next_settings
from kposense.inference.density import Posterior
from kposense.lab.budget import widened
from kposense.lab.result import Estimate
from kposense.lab.settings import Settings
from kposense.theory.threshold import critical_drive

UNFIT = "since the model does not fit, these settings rest on the prior alone"


def advise(settings: Settings, known: Estimate | None) -> NextSettings:
    """The next drive and phase: from what is `known`, or else from the prior alone."""
    if settings.max_photons is None:
        raise InputError("no value for max_photons: give --max-photons, or a settings file")
    cap, sensor, risk = settings.max_photons, settings.sensor, settings.risk
    if known and not known.fit_ok:
        chosen = advise(settings, None)
        return replace(chosen, warnings=(UNFIT, *chosen.warnings))
    density = known._statistical if known else Posterior(np.array(settings.prior), np.ones(2))
    chosen = next_settings(density if known else settings.prior, sensor, max_photons=cap, risk=risk)

    # An error of ε or κ moves the threshold as well as the estimate; their difference counts.
    shifts, errors = dict(known.budget if known else {}), settings.uncertainties(chosen.sensor)
    least = float(np.abs(density.quantile(np.linspace(0.01, 0.99, 99))).min())
    nearest = math.copysign(max(least, sensor.kappa / 4), density.mean)
    slopes = {"epsilon": float(critical_drive(nearest, sensor.kappa)), "kappa": -sensor.kappa / 4}
    for name, slope in slopes.items():
        shifts[name] = shifts.get(name, 0.0) - slope / nearest * errors.get(name, 0.0)
    blurred = widened(density, math.hypot(*shifts.values()))
    if blurred is density:
        return chosen
    return next_settings(blurred, sensor, max_photons=cap, risk=risk)
