"""What the next drive may rest on: the posterior if it can be trusted, and else the prior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense.findings import Kind
from kposense.inference.calibration import Calibration, Errors
from kposense.inference.density import Posterior, calibration_of
from kposense.sensor import Sensor, with_values

_UNKNOWN_DRIVE = "the data does not tell which pump power gives this epsilon: calibrate it first"
_REFUTED = "no drive is advised, since the data refutes the prior, or a stated sign or unit"
_NEEDED = ("kappa", "thermal", "chi")  # for the threshold and the photon number
_UNSEEN = (Kind.NOISE, Kind.PUMP_UNSEEN)


class PriorRefuted(InputError):
    """The data puts ω outside the prior, so that nothing tells which drive is safe."""


class Basis(NamedTuple):
    """The density of ω at the pump's latest frequency, the device, and what to say of them.

    Attributes:
        posterior: None if so little is known of the device that no drive is safe.
        errors: None if the device is exact.
    """

    posterior: Posterior | None
    sensor: Sensor
    errors: Errors | None
    notes: tuple[str, ...]


def before_any_data(prior: tuple[float, float], errors: Errors | None = None) -> Posterior:
    """The flat prior, for a device with these errors."""
    return Posterior(np.array(prior), np.ones(2), _calibration=Calibration(prior, errors, errors))


def basis_for_drive(found: Posterior, sensor: Sensor) -> Basis:
    """Decide how much of `found` to trust."""
    if any(each.refutes_the_prior for each in found._findings):
        raise PriorRefuted(_REFUTED)
    calibration = calibration_of(found)
    unknown = calibration.undetermined if found.fit_ok else tuple(calibration.fitted)
    if found.fit_ok:
        sensor = with_values(sensor, calibration.fitted)
    if missing := [name for name in _NEEDED if name in unknown]:
        why = "is not known" if found.fit_ok else "comes from a model that does not fit"
        note = f"no drive is advised, since {missing[0]} {why}: give its value"
        return Basis(None, sensor, None, (note,))

    errors, notes = calibration.after, found.warnings if len(found.omega) > 2 else ()
    if reason := _reason_to_distrust(found, unknown):
        found, errors = before_any_data(calibration.prior), calibration.before
        notes = (f"since {reason}, these settings rest on the prior alone",)
        notes += (_UNKNOWN_DRIVE,) * ("epsilon" in unknown)
    moved = replace(found, omega=found.omega + calibration.detuning_offset)
    return Basis(moved, sensor, errors, notes)


def _reason_to_distrust(found: Posterior, unknown: tuple[str, ...]) -> str:
    kinds = [each.kind for each in found._findings if not each.may_steer]
    if not found.fit_ok:
        return "the model does not fit"
    if names := [name for name in ("omega", "epsilon") if name in unknown]:
        return f"the data cannot fix {names[0]}"
    if kinds:
        return (
            "the data does not show the pump"
            if kinds[0] in _UNSEEN
            else f"the check of the kind '{kinds[0]}' doubts the data"
        )
    return ""
