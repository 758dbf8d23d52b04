"""What an estimate from measured traces holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypedDict

import numpy as np

from kposense.inference.density import Posterior
from kposense.inference.joint.fit import JointFit, joint_fit
from kposense.inference.joint.residuals import normal_scores
from kposense.lab.units import Units
from kposense.lab.wording import worded
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.layout import Range
from kposense.spectral.measurement import DEVICE, Measurement


class Spectrum(NamedTuple):
    """One trace beside the model, band by band. Powers are over the fitted vacuum's."""

    name: str
    pumped: bool
    frequency: Array
    measured: Array
    model: Array
    residuals: Array  # standard normal where the model fits


class Fitted(TypedDict):
    """A value of the device, and its standard deviation."""

    value: float
    std: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The frequency, its error budget, the device and the verdict. Rates are angular.

    Attributes:
        omega: the posterior mean.
        std: the total standard deviation, with the calibration's uncertainties.
        std_statistical: that of the noise, with the free values fitted from it too.
        interval: the total 95% interval.
        budget: how far `omega` moves when a stated value is raised by its uncertainty, and the fit
            is done again. These and `std_statistical` add in quadrature to `std`.
        fit_ok: whether the model fits. If not, the first warning gives the likely cause.
        warnings: each as one line.
        posterior: the total density.
        spectra: each trace beside the model.
        device: the best `value` and the `std` of each free or uncertain input, by its name. Of one
            that differs between the traces, it is the last.
        covariance: of omega and then of `device`, in its order.
        undetermined: the names that the data cannot fix, with "omega" among them if it is one.
        sensor: the device of the last traces, with the values of `device`.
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
    device: dict[str, Fitted]
    covariance: Array = field(repr=False)
    undetermined: tuple[str, ...]
    sensor: Sensor = field(repr=False)


def pooled_estimate(
    measurements: Sequence[Measurement], prior: Range, band: Range | None, units: Units
) -> Estimate:
    """Fit one frequency to all the measurements. `units` is for the messages."""
    fit = joint_fit(measurements, prior, band)
    columns = {name: column for column, name in enumerate(fit.names, 1) if name in DEVICE}
    deviations, kept = np.sqrt(np.diag(fit.covariance)), [0, *columns.values()]
    values, sensor = fit.values.tolist(), fit.model.sensors(fit.best)[-1]
    if "phi" in fit.model.parameters.free:
        values[columns["phi"]] %= math.pi
        sensor = replace(sensor, phi=sensor.phi % math.pi)
    return Estimate(
        values[0],
        float(deviations[0]),
        fit.std_statistical,
        fit.interval,
        fit.budget,
        fit.posterior.fit_ok,
        tuple(dict.fromkeys(worded(finding, units) for finding in fit.findings)),
        fit.posterior,
        _spectra(fit),
        {name: Fitted(value=values[k], std=float(deviations[k])) for name, k in columns.items()},
        fit.covariance[np.ix_(kept, kept)],
        fit.undetermined,
        sensor,
    )


def _spectra(fit: JointFit) -> tuple[Spectrum, ...]:
    """The traces and the best model, with the detector's response divided out."""
    spectra = []
    for solved in fit.model.solve(fit.best):
        detector, mean = solved.detector, solved.mean[0]
        vacuum = solved.response[0] + detector.rounding
        scores = normal_scores(detector.power / mean, detector.count)
        columns = detector.frequency, detector.power / vacuum, mean / vacuum, scores
        spectra += [
            Spectrum(source.name, source.pumped, *(column[rows] for column in columns))
            for source, _, _, rows in detector.traces
        ]
    return tuple(spectra)
