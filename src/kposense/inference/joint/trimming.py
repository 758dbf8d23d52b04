"""Frequencies that only a fit shows to be unusable: a tone on a flank, or a rough floor."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from kposense._checks import InputError
from kposense.inference.joint.residuals import MISFIT, hidden_tone, pump_off_probability
from kposense.inference.joint.resolution import Resolved, fit_of_bands
from kposense.spectral.banding import laid_out, without_tone
from kposense.spectral.layout import Layout, Range
from kposense.spectral.measurement import Measurement

HIDDEN_TONES = 3  # at most
_NARROWER = (2.5, 5.0)  # the factors by which a band may shrink


def trimmed(measurements: Sequence[Measurement], fit: Resolved) -> Resolved:
    """The fit without those frequencies."""
    prior = fit.model.parameters.omegas
    fit = _without_hidden_tones(measurements, fit, prior)

    def refit(layout: Layout) -> Resolved:
        detectors = [laid_out(each, layout) for each in fit.model.likelihood.detectors]
        return fit_of_bands(measurements, detectors, layout, prior)

    return where_the_floor_fits(fit, refit)


def _without_hidden_tones(
    measurements: Sequence[Measurement], fit: Resolved, prior: Range
) -> Resolved:
    for _ in range(HIDDEN_TONES):
        if not fit.detected or not (found := hidden_tone(fit.model, fit.optima.points[0])):
            break
        layout = fit.model.likelihood.layout
        detectors = [without_tone(each, *found, layout) for each in fit.model.likelihood.detectors]
        fit = fit_of_bands(measurements, detectors, layout, prior)
    return fit


def where_the_floor_fits(fit: Resolved, refit: Callable[[Layout], Resolved]) -> Resolved:
    """Narrow a band that the user did not choose, if the detector alone spoils the fit.

    That is so where the pump-off trace does not fit, or a narrow line's far wings do not.
    """
    model = fit.model
    layout, detectors = model.likelihood.layout, model.likelihood.detectors
    if layout.chosen or not fit.detected or fit.fits:
        return fit
    if not layout.narrow_lines and pump_off_probability(model) >= MISFIT:
        return fit
    layout = replace(layout, band=(layout.band[0], max(each.band[1] for each in detectors)))
    for factor in _NARROWER if layout.narrow_lines else _NARROWER[:1]:
        with suppress(InputError):  # too few bands are left
            again = refit(layout.narrowed(factor))
            if again.detected and again.fits:
                return again
    return fit
