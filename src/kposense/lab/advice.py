"""A lab's settings, as the arguments of `next_settings`."""

import math
from dataclasses import dataclass, replace

from kposense._checks import InputError
from kposense.control.basis import before_any_data
from kposense.control.mirror import mirrored_settings
from kposense.control.next_settings import NextSettings, next_settings
from kposense.fit.parameters import RIPPLE, drive_share, errors_of
from kposense.inference.density import Posterior
from kposense.lab.result import Estimate
from kposense.lab.settings import PHASES, Settings


@dataclass(frozen=True)
class Mirrored(NextSettings):
    """Settings for the other side of the pump, with its new frequency."""

    pump_frequency: float


def advise(settings: Settings, found: Estimate | None) -> NextSettings:
    """The next drive and phase, after the traces that were taken at `settings`."""
    check_for_advice(settings, has_data=found is not None)
    known = _knowledge(settings, found)
    limits = {"max_photons": settings.max_photons or 0.0, "risk": settings.risk}
    sensor = (
        replace(settings.sensor, detection=found.sensor.detection) if found else settings.sensor
    )
    if not settings.mirror:
        return next_settings(known, sensor, **limits)
    chosen, rise = mirrored_settings(known, sensor, ripple=_ripple(settings), **limits)
    if (pump := (settings.pump_frequency or 0.0) + rise) <= 0:
        raise InputError("the other side lies at a negative pump frequency: check pump_frequency")
    return Mirrored(**vars(chosen), pump_frequency=pump)


def check_for_advice(settings: Settings, *, has_data: bool) -> None:
    """Refuse settings from which no advice can come. It takes no time, so it can precede a fit."""
    if settings.max_photons is None:
        raise InputError("no value for max_photons: give --max-photons, or a settings file")
    if settings.mirror and settings.pump_frequency is None:
        raise InputError("--mirror needs the pump's frequency: give --pump-frequency")
    missing = [key for key in settings.free if key not in ("epsilon", *PHASES)]
    if missing and not has_data:
        raise InputError(
            f"no value for {', '.join(missing)}, and no trace to fit: give "
            f"{', '.join(f'--{key}' for key in missing)}, or a settings file"
        )


def _ripple(settings: Settings) -> float:
    return RIPPLE if settings.ripple is None else settings.ripple


def _knowledge(settings: Settings, found: Estimate | None) -> Posterior:
    """The estimate's posterior or, before any trace, the prior with the device's errors."""
    if found:
        return found.posterior
    errors, share = errors_of(settings), drive_share(settings)
    if settings.is_moved:
        share = math.hypot(share, _ripple(settings))
    stated = share or errors["epsilon"], errors["kappa"]
    return before_any_data(settings.prior, stated, drive=1.0 if share else 0.0)
