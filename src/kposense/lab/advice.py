"""A lab's settings, as the arguments of `next_settings`."""

from dataclasses import dataclass, replace

from kposense._checks import InputError
from kposense.control.basis import before_any_data
from kposense.control.mirror import mirrored_settings
from kposense.control.next_settings import NextSettings, next_settings
from kposense.inference.density import Posterior
from kposense.lab.result import Estimate
from kposense.lab.settings import Settings


@dataclass(frozen=True)
class Mirrored(NextSettings):
    """Settings for the other side of the pump, with its new frequency."""

    pump_frequency: float


def advise(settings: Settings, found: Estimate | None) -> NextSettings:
    """The next drive and phase, after the traces that were taken at `settings`."""
    if settings.max_photons is None:
        raise InputError("no value for max_photons: give --max-photons, or a settings file")
    known, limits = (
        _knowledge(settings, found),
        {"max_photons": settings.max_photons, "risk": settings.risk},
    )
    sensor = (
        replace(settings.sensor, detection=found.sensor.detection) if found else settings.sensor
    )
    if not settings.mirror:
        return next_settings(known, sensor, **limits)
    if settings.pump_frequency is None:
        raise InputError("--mirror needs the pump's frequency: give --pump-frequency")
    chosen, rise = mirrored_settings(known, sensor, ripple=settings.ripple, **limits)
    return Mirrored(**vars(chosen), pump_frequency=settings.pump_frequency + rise)


def _knowledge(settings: Settings, found: Estimate | None) -> Posterior:
    """The estimate's posterior or, before any trace, the prior with the stated uncertainties."""
    if found:
        return found.posterior
    errors, share = settings.uncertainties(), settings.drive_error
    stated = share or errors.get("epsilon", 0.0), errors.get("kappa", 0.0)
    return before_any_data(settings.prior, stated, drive=1.0 if share else 0.0)
