"""Whittle's likelihood of the bands, with the detector fitted anew for each trial device.

The deviance is 2 Σ n (P/μ − 1 − ln P/μ) over bands of n values, with power P and expectation μ.
Pump-on and pump-off bands are fitted together, so the pump-off's noise enters the error bar.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from kposense.findings import Finding
from kposense.likelihood.trials import Conditions, Trials
from kposense.likelihood.whittle_response import ResponseFit, fit_response
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.detectors import Detector
from kposense.spectral.layout import BASEBAND, Layout
from kposense.spectral.response import Response
from kposense.theory.steady_spectrum import (
    have_steady_state,
    spectrum_warnings,
    steady_spectra,
)
from kposense.theory.threshold import critical_frequency

_BATCH = 1 << 18  # numbers in the arrays of the devices that are fitted at once
_NODES_A_LINEWIDTH = 16
_BLURRED = 0.25


@dataclass(frozen=True, eq=False)
class WhittleLikelihood:
    """The detectors, a family of responses for each, and each measurement's values.

    Methods that take `settings` evaluate other values than these: a `Trials` for each measurement.

    Attributes:
        exact: whether Kerr is solved for, as `steady_spectra` explains.
        corrections: what the quick model of Kerr lacks in each detector's bands, as a share of it.
    """

    layout: Layout
    detectors: list[Detector]
    responses: list[Response]
    sensors: list[Sensor]
    conditions: list[Conditions]
    exact: bool = True
    corrections: Mapping[Detector, Array] = field(default_factory=dict)

    def __call__(self, omegas: Array) -> Array:
        return -self.deviance(self.settings(omegas))[:, np.newaxis] / 2

    def nodes(self, prior: tuple[float, float]) -> Array:
        """Even across each line of the layout, and crowding towards threshold."""
        (low, high), kappa = prior, self.layout.kappa
        count = math.ceil(_NODES_A_LINEWIDTH * min((high - low) / kappa, 2 * BASEBAND))
        nodes = np.linspace(low, high, 33 if self.layout.narrow_lines else max(9, count))
        sizes = [np.empty(0)]
        if math.isfinite(critical := max(map(critical_frequency, self.sensors))):
            sizes.append(critical + kappa * np.geomspace(1e-4, 0.1, 10))
        if self.layout.narrow_lines or high - low > 2 * BASEBAND * kappa:
            drives = {sensor.epsilon for sensor in self.sensors}
            for line in self.layout.lines:
                poles = np.arange(*line, kappa / _NODES_A_LINEWIDTH * 2)
                sizes += [np.hypot(poles, epsilon) for epsilon in drives]
        extra = np.concatenate([*sizes, *(-size for size in sizes)])
        return np.union1d(nodes, extra[(extra > low) & (extra < high)])

    def findings(self, omega: float, std: float) -> list[Finding]:
        """Where the approximations are strained: by Kerr, or by records that are too short."""
        texts = [text for each in self.sensors for text in spectrum_warnings(each, omega, std)]
        blurred = [Finding("blurred")] if self.blur(omega) > _BLURRED else []
        return blurred + [Finding("kerr", text=text) for text in texts]

    @property
    def rough(self) -> "WhittleLikelihood":
        """The same with the quick model of Kerr. Without Kerr there is no difference."""
        return replace(self, exact=False, corrections={})

    def corrected_at(self, settings: Sequence[Trials]) -> "WhittleLikelihood":
        """The quick model of Kerr, scaled band by band to equal the exact one at a single trial.

        So the estimate has no bias, and yet a fit of many values solves the master equation only
        a few times.
        """
        rough, corrections = self.rough, {}
        for detector in self.detectors:
            quick = rough.shapes(detector, settings)
            exact = replace(rough, exact=True).shapes(detector, settings)
            corrections[detector] = exact / quick - 1
        return replace(rough, corrections=corrections)

    def settings(self, omegas: Array) -> list[Trials]:
        """The sensors at each of `omegas`."""
        return [
            Trials.at(*stated, omegas) for stated in zip(self.sensors, self.conditions, strict=True)
        ]

    def deviance(self, settings: Sequence[Trials]) -> Array:
        """−2 × the log-likelihood of each trial, which is infinite past threshold."""
        total = np.where(have_steady_state([each.devices for each in settings]), 0.0, np.inf)
        allowed = np.flatnonzero(total == 0)
        for detector, family in zip(self.detectors, self.responses, strict=True):
            size = max(16, _BATCH // family.basis.size)
            for rows in (allowed[k : k + size] for k in range(0, len(allowed), size)):
                some = settings if len(rows) == len(total) else [s.rows(rows) for s in settings]
                total[rows] += fit_response(detector, family, self.shapes(detector, some)).deviance
        return total

    def solve(self, settings: Sequence[Trials]) -> list[ResponseFit]:
        """Each detector's best response, for trials that are below threshold."""
        return [
            fit_response(detector, family, self.shapes(detector, settings))
            for detector, family in zip(self.detectors, self.responses, strict=True)
        ]

    def shapes(self, detector: Detector, settings: Sequence[Trials]) -> Array:
        """The expected power over the vacuum's, shaped (trials, bands)."""
        shapes = np.ones((len(settings[0].devices.omega), len(detector.power)))
        for trace in detector.traces:
            trials = settings[trace.source.measurement]
            devices = trials.devices if trace.source.pumped else trials.pump_off
            if devices.epsilon.any() or devices.thermal.any():
                spectra = partial(steady_spectra, devices, exact=self.exact)
                shapes[:, trace.rows] = trace.bands.expected(spectra)
        if detector in self.corrections:
            shapes += self.corrections[detector] * shapes
        return np.maximum(shapes, 1e-12)

    def pump_off_line(self, measurement: int, omegas: Array) -> float:
        """That of `omegas` at which a line of width κ best matches a pump-off trace's excess."""
        detector = next(d for d in self.detectors if measurement in d.measurements)
        rows, width = detector.traces[-1].rows, self.layout.kappa
        count, levels = detector.count[rows], np.log(detector.power[rows])
        sizes = np.abs(omegas)[:, np.newaxis]
        lines = 1 / (1 + (2 * (detector.frequency[rows] - sizes) / width) ** 2)
        return float(omegas[np.argmax((lines * count) @ levels / (lines @ count))])

    def blur(self, omega: float) -> float:
        """The largest share by which the finite segments change the model's spectrum."""
        settings = self.settings(np.array([omega]))
        return max(
            trace.bands.blur(
                partial(steady_spectra, settings[trace.source.measurement].devices, exact=True)
            )
            for detector in self.detectors
            for trace in detector.traces
            if trace.source.pumped
        )
