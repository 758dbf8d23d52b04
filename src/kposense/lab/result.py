"""What an estimate from measured traces holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from kposense._display import as_html, as_text, estimate_rows, plotting, with_error
from kposense.inference.density import Posterior
from kposense.inference.joint.fit import JointFit, joint_fit
from kposense.lab.detector import DetectorNotes, detector_notes
from kposense.lab.units import Units
from kposense.lab.wording import worded
from kposense.likelihood.whittle_response import ResponseFit, normal_scores
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.layout import Range
from kposense.spectral.measurement import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kposense.control.device import Device

_SQUEEZED, _UNEQUAL = [", anti-squeezed", ", squeezed"], [", first axis", ", second axis"]
_SIDEBANDS = {0: "", 1: ", upper sideband", -1: ", lower sideband"}


class Spectrum(NamedTuple):
    """One trace beside the model, band by band. Powers are over the fitted vacuum's.

    I and Q give two: the power along either principal axis of the model, with the mixer undone.
    """

    name: str
    pumped: bool
    frequency: Array
    measured: Array
    model: Array
    residuals: Array  # standard normal where the model fits
    errors: Array  # the standard deviation of `measured` over `model`


class Fitted(TypedDict):
    """A value of the device, and its standard deviation."""

    value: float
    std: float


@dataclass(frozen=True, eq=False, repr=False)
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
            that differs between the traces, it is the first; a second φ is named after its traces.
        covariance: of omega and then of `device`, in its order.
        undetermined: the names that the data cannot fix, with "omega" among them if it is one.
        sensor: the fitted device of the last traces.
        squeezing, anti_squeezing: the model's lowest and highest power from zero frequency on, over
            the vacuum's, in dB. None where it is not on that side of 0 dB, or after a misfit.
    """

    omega: float
    std: float
    std_statistical: float
    interval: tuple[float, float]
    budget: dict[str, float]
    fit_ok: bool
    warnings: tuple[str, ...]
    posterior: Posterior
    spectra: tuple[Spectrum, ...]
    device: dict[str, Fitted]
    covariance: Array
    undetermined: tuple[str, ...]
    sensor: Sensor
    squeezing: Fitted | None = None
    anti_squeezing: Fitted | None = None
    _detector: DetectorNotes = field(default_factory=DetectorNotes, kw_only=True)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes":
        """Draw the measured spectra over the model's, the residuals, and the posterior.

        Args:
            ax: axes for the first of these, or a list of up to three; a new figure's by default.

        Returns:
            The axes of the spectra.
        """
        return plotting("verdict").plot_estimate(self, ax)

    def __repr__(self) -> str:
        return as_text("Estimate", self._rows(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html("Estimate", self._rows(), self.warnings)

    def _rows(self) -> list[tuple[str, str]]:
        rows = estimate_rows(self.omega, self.std, self.interval, self.fit_ok)
        if self.budget:
            rows += [("error from noise", f"{self.std_statistical:.2g}")]
            rows += [(f"error from {name}", f"{size:+.2g}") for name, size in self.budget.items()]
        rows += [
            (name, with_error(fitted["value"], fitted["std"]))
            for name, fitted in self.device.items()
        ]
        return [(name, "undetermined" if name in self.undetermined else t) for name, t in rows]

    @property
    def _calibrated(self) -> "Device":
        """The device as `FeedbackLoop` takes it."""
        from kposense.lab.calibrated import device_of  # the loop is slow to import

        return device_of(self)


def pooled_estimate(
    measurements: Sequence[Measurement], prior: Range, band: Range | None, units: Units
) -> Estimate:
    """Fit one frequency to all the measurements. `units` is for the messages."""
    return estimate_of(joint_fit(measurements, prior, band), measurements, units)


def estimate_of(fit: JointFit, measurements: Sequence[Measurement], units: Units) -> Estimate:
    """A joint fit of these measurements, with its findings worded."""
    columns = _device_columns(fit, measurements)
    deviations, kept = np.sqrt(np.diag(fit.covariance)), [0, *columns.values()]
    values, sensor = fit.values.tolist(), fit.model.sensors(fit.best)[-1]
    for column, unknown in enumerate(fit.model.parameters.unknowns, 1):
        if unknown.free and unknown.name == "phi":
            values[column] %= math.pi
    if "phi" in measurements[-1].free:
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
        *(Fitted(value=level.value, std=level.std) if level else None for level in fit.extremes),
        _detector=detector_notes(measurements),
    )


def _device_columns(fit: JointFit, measurements: Sequence[Measurement]) -> dict[str, int]:
    """The name and the column of each value of the device."""
    unknowns, columns = fit.model.parameters.unknowns, {}
    for column, unknown in enumerate(unknowns, 1):
        if unknown.of_device:
            is_first = unknown.first == min(u.first for u in unknowns if u.name == unknown.name)
            suffix = "" if is_first else f" of {measurements[unknown.first].label}"
            columns[unknown.name + suffix] = column
    return columns


def _spectra(fit: JointFit) -> tuple[Spectrum, ...]:
    """The traces and the best model, with the detector divided out."""
    spectra, settings = [], fit.model.parameters.settings(fit.best[np.newaxis])
    for solved in fit.model.solve(fit.best):
        detector = solved.detector
        measured, model = fit.model.likelihood.at_the_source(solved, settings)
        floor = solved.floor[0] / solved.response[0]
        scores = normal_scores((measured + floor) / (model + floor), detector.count)
        errors = (model + floor) / np.maximum(model, 1e-30) / np.sqrt(detector.count)
        for source, _, _, _, rows in detector.traces:
            if source.role == "dark":
                spectra.append(_dark_spectrum(solved, scores[0]))
                continue
            is_pumped = source.pumped and settings[source.measurement].devices.epsilon[0] > 0
            kinds = [""] if len(model) == 1 else _SQUEEZED if is_pumped else _UNEQUAL
            for kind, *columns in zip(kinds, measured, model, scores, errors, strict=True):
                parts = (each[rows] for each in (detector.frequency, *columns))
                name = source.name + _SIDEBANDS[source.sideband] + kind
                spectra.append(Spectrum(name, source.pumped, *parts))
    return tuple(spectra)


def _dark_spectrum(solved: ResponseFit, scores: Array) -> Spectrum:
    detector, lit = solved.detector, solved.detector.reference.rows
    source, *_, rows = detector.traces[-1]
    frequency = detector.frequency[rows]
    vacuum = np.interp(frequency, detector.frequency[lit], solved.response[0, lit])
    powers = detector.power[rows] / vacuum, solved.floor[0, rows] / vacuum
    name = source.name + _SIDEBANDS[source.sideband]
    return Spectrum(name, False, frequency, *powers, scores[rows], detector.count[rows] ** -0.5)
