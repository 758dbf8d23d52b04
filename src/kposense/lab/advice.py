"""A lab's settings, as the arguments of `next_settings`."""

from kposense._checks import InputError
from kposense.control.basis import before_any_data
from kposense.control.next_settings import NextSettings, next_settings
from kposense.inference.density import Posterior
from kposense.lab.result import Estimate
from kposense.lab.settings import Settings


def knowledge(settings: Settings, found: Estimate | None) -> Posterior:
    """The estimate's posterior or, before any trace, the prior with the stated uncertainties."""
    if found:
        return found.posterior
    errors, share = settings.uncertainties(), settings.drive_error
    stated = share or errors.get("epsilon", 0.0), errors.get("kappa", 0.0)
    return before_any_data(settings.prior, stated, drive=1.0 if share else 0.0)


def advise(settings: Settings, found: Estimate | None) -> NextSettings:
    """The next drive and phase."""
    if settings.max_photons is None:
        raise InputError("no value for max_photons: give --max-photons, or a settings file")
    limits = {"max_photons": settings.max_photons, "risk": settings.risk}
    return next_settings(knowledge(settings, found), settings.sensor, **limits)
