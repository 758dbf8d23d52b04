"""Whittle's likelihood of the bands, with the detector fitted anew for each trial device.

The deviance is 2 Σ n (P/μ − 1 − ln P/μ) over bands of n values, with power P and expectation μ.
Pump-on and pump-off bands are fitted together, so the pump-off's noise enters the error bar.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kposense.findings import Finding
from kposense.likelihood.whittle_response import ResponseFit, fit_response
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.detectors import Detector
from kposense.spectral.layout import BASEBAND, Layout
from kposense.spectral.response import Response
from kposense.theory.steady_spectrum import (
    Devices,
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
    """The detectors, a family of responses for each, and the sensor of each measurement.

    Methods that take `settings` evaluate other devices than these: a `Devices` for each
    measurement, whose rows are the trials.

    Attributes:
        exact: whether Kerr is solved for, as `steady_spectra` explains.
    """

    layout: Layout
    detectors: list[Detector]
    responses: list[Response]
    sensors: list[Sensor]
    exact: bool = True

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
        return replace(self, exact=False)

    def settings(self, omegas: Array) -> list[Devices]:
        """The sensors at each of `omegas`."""
        return [Devices.at(sensor, omegas) for sensor in self.sensors]

    def deviance(self, settings: Sequence[Devices]) -> Array:
        """−2 × the log-likelihood of each trial, which is infinite past threshold."""
        total = np.where(have_steady_state(settings), 0.0, np.inf)
        allowed = np.flatnonzero(total == 0)
        for detector, family in zip(self.detectors, self.responses, strict=True):
            size = max(16, _BATCH // family.basis.size)
            for rows in (allowed[k : k + size] for k in range(0, len(allowed), size)):
                some = settings if len(rows) == len(total) else [s.rows(rows) for s in settings]
                total[rows] += fit_response(detector, family, self.shapes(detector, some)).deviance
        return total

    def solve(self, settings: Sequence[Devices]) -> list[ResponseFit]:
        """Each detector's best response, for trials that are below threshold."""
        return [
            fit_response(detector, family, self.shapes(detector, settings))
            for detector, family in zip(self.detectors, self.responses, strict=True)
        ]

    def shapes(self, detector: Detector, settings: Sequence[Devices]) -> Array:
        """The expected power over the vacuum's, shaped (trials, bands)."""
        shapes = np.ones((len(settings[0].omega), len(detector.power)))
        for trace in detector.traces:
            devices = settings[trace.source.measurement]
            if not trace.source.pumped:
                devices = devices._replace(epsilon=np.zeros_like(devices.epsilon))
            if devices.epsilon.any() or devices.thermal.any():
                spectra = partial(steady_spectra, devices, exact=self.exact)
                shapes[:, trace.rows] = trace.bands.expected(spectra)
        return np.maximum(shapes, 1e-12)

    def blur(self, omega: float) -> float:
        """The largest share by which the finite segments change the model's spectrum."""
        settings = self.settings(np.array([omega]))
        return max(
            trace.bands.blur(
                partial(steady_spectra, settings[trace.source.measurement], exact=True)
            )
            for detector in self.detectors
            for trace in detector.traces
            if trace.source.pumped
        )
