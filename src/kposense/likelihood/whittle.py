"""Whittle's likelihood of the bands, with the detector fitted anew for each trial device.

The deviance is 2 Σ n (P/μ − 1 − ln P/μ) over bands of n values, with power P and expectation μ.
For I and Q, P and μ are matrices, and a band adds 2n [tr(μ⁻¹P) − 2 − ln det(μ⁻¹P)].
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
from kposense.spectral.bands import Model
from kposense.spectral.chain import Chain
from kposense.spectral.detectors import Detector
from kposense.spectral.layout import BASEBAND, Layout
from kposense.spectral.mixer import through_chain
from kposense.spectral.sources import Source
from kposense.spectral.stokes import Axes, vacuum
from kposense.theory.steady_spectrum import (
    have_steady_state,
    spectrum_findings,
    steady_spectra,
    with_jitter,
)
from kposense.theory.threshold import critical_frequency

_BATCH = 1 << 18  # numbers in the arrays of the devices that are fitted at once
_NODES_A_LINEWIDTH = 16
_BLURRED = 0.25


@dataclass(frozen=True, eq=False)
class WhittleLikelihood:
    """The detectors, a family of chains for each, and each measurement's values.

    Methods that take `settings` evaluate other values than these: a `Trials` for each measurement.

    Attributes:
        exact: whether Kerr is solved for, as `steady_spectra` explains.
        sharp: whether the model is taken at the bands' centres, which serves for a first search.
        corrections: what the quick model of Kerr lacks in each detector's bands, as a share of s₀.
    """

    layout: Layout
    detectors: list[Detector]
    chains: list[Chain]
    sensors: list[Sensor]
    conditions: list[Conditions]
    exact: bool = True
    sharp: bool = False
    corrections: Mapping[Detector, Array] = field(default_factory=dict)

    def __call__(self, omegas: Array) -> Array:
        return -self.deviance(self.settings(omegas))[:, np.newaxis] / 2

    def nodes(self, prior: tuple[float, float]) -> Array:
        """Even across each line of the layout, and crowding towards threshold."""
        (low, high), kappa = prior, self.layout.kappa
        count = math.ceil(_NODES_A_LINEWIDTH * min((high - low) / kappa, 2 * BASEBAND))
        nodes = np.linspace(low, high, 33 if self.layout.narrow_lines else max(9, count))
        for offset in {each.offset for each in self.conditions}:
            sensors = [
                s for s, c in zip(self.sensors, self.conditions, strict=True) if c.offset == offset
            ]
            sizes = self._detunings_near_lines(sensors, is_wide=high - low > 2 * BASEBAND * kappa)
            extra = np.concatenate([sizes, -sizes]) - offset
            nodes = np.union1d(nodes, extra[(extra > low) & (extra < high)])
        return nodes

    def findings(self, omega: float, std: float) -> list[Finding]:
        """Where the approximations are strained: by Kerr, or by records that are too short."""
        of_kerr = [
            finding
            for sensor, conditions in zip(self.sensors, self.conditions, strict=True)
            for finding in spectrum_findings(sensor, omega + conditions.offset, std)
        ]
        return [Finding("blurred")] * (self.blur(omega) > _BLURRED) + of_kerr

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
            corrections[detector] = (exact - quick) / np.maximum(quick[:, :1], 1e-100)
        return replace(rough, corrections=corrections)

    def settings(self, omegas: Array) -> list[Trials]:
        """The sensors at each of `omegas`."""
        return [
            Trials.at(*stated, omegas) for stated in zip(self.sensors, self.conditions, strict=True)
        ]

    def deviance(self, settings: Sequence[Trials]) -> Array:
        """−2 × the log-likelihood of each trial, which is infinite past threshold."""
        total = np.where(have_steady_state([each.pump_on for each in settings]), 0.0, np.inf)
        allowed = np.flatnonzero(total == 0)
        for detector, chain in zip(self.detectors, self.chains, strict=True):
            size = max(16, _BATCH // (chain.size * detector.stokes.size))
            for rows in (allowed[k : k + size] for k in range(0, len(allowed), size)):
                some = settings if len(rows) == len(total) else [s.rows(rows) for s in settings]
                total[rows] += fit_response(detector, chain, self.shapes(detector, some)).deviance
        return total

    def solve(self, settings: Sequence[Trials]) -> list[ResponseFit]:
        """Each detector's best chain, for trials that are below threshold."""
        return [
            fit_response(detector, chain, self.shapes(detector, settings))
            for detector, chain in zip(self.detectors, self.chains, strict=True)
        ]

    def shapes(self, detector: Detector, settings: Sequence[Trials]) -> Array:
        """The expected Stokes parameters over the response, shaped (trials, 1 or 4, bands)."""
        shapes = self.emitted(detector, settings)
        if detector.is_iq:
            terms = settings[min(detector.measurements)].conditions._asdict()
            shapes = through_chain(shapes, detector.frequency, terms)
        if detector in self.corrections:
            shapes += self.corrections[detector] * shapes[:, :1]
        return shapes

    def emitted(self, detector: Detector, settings: Sequence[Trials]) -> Array:
        """The same before any mixer."""
        shapes = detector.vacuum(len(settings[0].devices.omega))
        for source, _, _, bands, rows in detector.traces:
            if spectra := self.model_of(source, detector, settings):
                shapes[..., rows] = (
                    bands.at_centres(spectra) if self.sharp else bands.expected(spectra)
                )
        return shapes

    def model_of(
        self, source: Source, detector: Detector, settings: Sequence[Trials]
    ) -> Model | None:
        """The Stokes parameters that reach the detector, or None if they are the vacuum's."""
        trials, is_iq = settings[source.measurement], detector.is_iq or bool(source.sideband)
        devices = trials.pump_on if source.pumped else trials.pump_off
        if source.role == "dark" or not (devices.epsilon.any() or devices.thermal.any()):
            return None
        of_devices = partial(steady_spectra, iq=is_iq, exact=self.exact)

        def spectra(frequency: Array) -> Array:
            stokes = with_jitter(of_devices, devices, frequency, trials.conditions.jitter)
            return stokes[:, :1] + source.side * stokes[:, 3:] if source.sideband else stokes

        return spectra

    def at_the_source(self, fit: ResponseFit, settings: Sequence[Trials]) -> tuple[Array, Array]:
        """The measured and the model's power over the vacuum's, shaped (currents, bands).

        The detector of a single trial is undone, and the powers are along the model's axes.
        """
        detector, size = fit.detector, len(fit.detector.stokes)
        stokes = np.array([detector.stokes - fit.floor[0] * vacuum(size), fit.axes.stokes[0]])
        stokes[0] /= fit.response[0]
        if detector.is_iq:
            units = np.broadcast_to(np.eye(size)[..., np.newaxis], (size, *detector.stokes.shape))
            terms = settings[min(detector.measurements)].conditions._asdict()
            chain = through_chain(units, detector.frequency, terms).T
            stokes = np.linalg.solve(chain, stokes.T).T
        axes = Axes(stokes[1])
        return axes.along(stokes[0]), axes.powers

    def pump_off_line(self, measurement: int, omegas: Array) -> float:
        """That of `omegas` at which a line of width κ best matches a pump-off trace's excess."""
        omegas, excess = omegas[:, np.newaxis], np.full(len(omegas), -np.inf)
        for detector in (each for each in self.detectors if measurement in each.measurements):
            rows, side = detector.reference.rows, detector.reference.source.side
            odd = detector.stokes[3, rows] if detector.is_iq else 0.0
            levels = np.log(detector.power[rows] + np.sign(omegas) * odd)
            distances = 2 * (detector.frequency[rows] - np.abs(omegas)) / self.layout.kappa
            weights = detector.count[rows] / (1 + distances**2)
            means = np.average(levels, axis=1, weights=weights) - np.median(levels)
            excess = np.where(side * omegas[:, 0] >= 0, np.maximum(excess, means), excess)
        return float(omegas[excess.argmax(), 0])

    def blur(self, omega: float) -> float:
        """The largest share by which the finite resolution changes the model's spectrum."""
        settings = self.settings(np.array([omega]))
        blurs = [
            bands.blur(spectra)
            for detector in self.detectors
            for source, _, _, bands, _ in detector.traces
            if source.pumped
            if (spectra := replace(self, exact=True).model_of(source, detector, settings))
        ]
        return max(blurs, default=0.0)

    def _detunings_near_lines(self, sensors: list[Sensor], *, is_wide: bool) -> Array:
        """The |ω| just under threshold, and those that put the line in a fine band of its own."""
        sizes, kappa = [np.empty(0)], self.layout.kappa
        if math.isfinite(critical := max(map(critical_frequency, sensors))):
            sizes.append(critical + kappa * np.geomspace(1e-4, 0.1, 10))
        if self.layout.narrow_lines or is_wide:
            for line in self.layout.lines:
                poles = np.arange(*line, kappa / _NODES_A_LINEWIDTH * 2)
                sizes += [np.hypot(poles, epsilon) for epsilon in {s.epsilon for s in sensors}]
        return np.concatenate(sizes)
