"""What an estimate from measured traces holds."""

from dataclasses import dataclass, field
from typing import NamedTuple

from kposense.inference.density import Posterior
from kposense.lab.residuals import normal_scores
from kposense.lab.whittle import Fit
from kposense.records import Array


class Spectrum(NamedTuple):
    """One trace beside the model, band by band. Powers are over the fitted vacuum's."""

    name: str
    pumped: bool
    frequency: Array
    measured: Array
    model: Array
    residuals: Array  # standard normal where the model fits


@dataclass(frozen=True, eq=False)
class Estimate:
    """The frequency, its error budget and the verdict. Rates are angular.

    Attributes:
        omega: the posterior mean.
        std: the total standard deviation, with the calibration's uncertainties.
        std_statistical: that of the noise alone, in the traces with the pump on and off.
        interval: the total 95% interval.
        budget: how far `omega` moves when each uncertain input is raised by its uncertainty.
            These and `std_statistical` add in quadrature to `std`.
        fit_ok: whether the model fits. If not, the first warning gives the likely cause.
        posterior: the total density, which `next_settings` takes.
        spectra: each trace beside the model.
    """

    omega: float
    std: float
    std_statistical: float
    interval: tuple[float, float]
    budget: dict[str, float]
    fit_ok: bool
    warnings: tuple[str, ...]
    posterior: Posterior = field(repr=False)
    spectra: tuple[Spectrum, ...] = field(repr=False)
    _statistical: Posterior = field(repr=False)
    _fit: Fit = field(repr=False)


def spectra_of(fit: Fit, omega: float) -> tuple[Spectrum, ...]:
    """The traces and the model at `omega`, with the detector's response divided out."""
    spectra = []
    for setup, solution in zip(fit.setups, fit.solve(omega), strict=True):
        vacuum = solution.response + setup.rounding
        scores = normal_scores(setup.power / solution.mean, setup.count)
        columns = setup.frequency, setup.power / vacuum, solution.mean / vacuum, scores
        spectra += [
            Spectrum(part.trace.name, part.trace.pumped, *(column[part.rows] for column in columns))
            for part in setup.parts
        ]
    return tuple(spectra)
