"""What the data holds beside the resonance: a smooth discrepancy, tones, and other lines."""

import math
from collections.abc import Iterator

import numpy as np

from kposense.findings import Finding, Kind
from kposense.fit.chain import Chain
from kposense.fit.resolution import may_be_the_resonator, pole_range
from kposense.fit.search import DECISIVE, Fit
from kposense.records import Array
from kposense.spectral.lines import Line, find_lines
from kposense.spectral.masks import masked_bins
from kposense.spectral.stokes import logarithm

DECIBELS = 10 / math.log(10)  # for each unit of a power's logarithm
_ENOUGH = 300  # values, past which a band counts no more in a mean over the bands
_STRONG = 1.5  # a resonance over this logarithm allows no larger departure
_FAINT = 0.25  # over the floor: a line under 1 dB is left to the discrepancy
_RIVAL = 0.05  # another line with this share of the resonator's height may be the one that is meant


def discrepancy(fit: Fit) -> float:
    """The rms of the smooth departure from the model, in dB."""
    squares, weights = [], []
    for chain in fit.likelihood.chains:
        rows = _pumped_rows(chain)
        squares.append(np.sum(_smooth_departure(fit, chain)[:, rows] ** 2, axis=0))
        weights.append(np.minimum(chain.detector.count[rows], _ENOUGH))
    return DECIBELS * math.sqrt(
        np.average(np.concatenate(squares), weights=np.concatenate(weights))
    )


def has_departure(fit: Fit) -> bool:
    """Whether the data clearly departs from the model, smoothly or in many bands."""
    for chain in fit.likelihood.chains:
        departure = _smooth_departure(fit, chain)
        if np.sum(departure**2 * chain.residuals.precision) > DECISIVE:
            return True
        if np.mean(chain.residuals.weights[_pumped_rows(chain)]) < 0.9:
            return True
    return False


def unexplained_share(fit: Fit) -> float:
    """The mean square of the departure over that of the resonance, where the resonance shows."""
    points, missed, whole = fit.best[np.newaxis], 0.0, 0.0
    for chain in fit.likelihood.chains:
        residuals, rows = chain.residuals, _pumped_rows(chain)
        mean = residuals.of(chain.mean(fit.space.values(points)))[0]
        alone = residuals.of(chain.mean(fit.space.without("epsilon", "thermal").values(points)))[0]
        outlying = (1 - residuals.weights) * logarithm(residuals.relative(residuals.measured))
        departure = np.sum((_smooth_departure(fit, chain) + outlying) ** 2, axis=0)[rows]
        resonance = np.minimum(np.sum((alone - mean) ** 2, axis=0)[rows], _STRONG**2)
        weights = resonance * np.minimum(residuals.count[rows], _ENOUGH)
        missed += weights @ np.minimum(departure, resonance)
        whole += weights @ resonance
    return missed / whole


def other_lines(fit: Fit, *, steady: bool) -> Iterator[Finding]:
    """Name the lines that the model lacks. It is a misfit if one may be the one that is meant."""
    values, space = fit.space.values(fit.best[np.newaxis]), fit.space
    named: list[tuple[float, float, float]] = []
    for chain in fit.likelihood.chains:
        mean = chain.mean(values)[0, 0]
        for k, trace in enumerate(chain.detector.traces, chain.traces.start):
            measurement, spectrum = space.places[k].measurement, trace.spectrum
            band = chain.detector.band
            low, high = pole_range(measurement, space.prior, band if fit.layout.chosen else None)
            logarithms = np.interp(
                spectrum.frequency, trace.bands.frequency, np.log(mean[trace.rows])
            )
            expected, masked = np.exp(logarithms), masked_bins(spectrum, trace.source.mask)
            within = min(low, band[0]), max(high, band[1])
            found = find_lines(spectrum, masked, within, over=expected)
            found = [
                e
                for e in found
                if e.significant and e.height > _FAINT and (steady or not e.resolved)
            ]
            for line in found:
                if all(
                    abs(trace.in_file(line.centre) - at) > line.width + width
                    for at, _, width in named
                ):
                    named.append(
                        (trace.in_file(line.centre), line.width * line.resolved, line.width)
                    )
            if trace.source.pumped and fit.detected:
                kappa = None if "kappa" in measurement.free else space.sensor(fit.best, k).kappa
                least = _RIVAL * np.ptp(mean[trace.rows])
                rivals = [
                    line
                    for line in found
                    if low < line.centre < high and may_be_the_resonator(line, kappa)
                    if line.height * _floor_at(line, spectrum.frequency, expected)
                    > least * chain.detector.level
                ]
                if rivals:
                    yield Finding(
                        Kind.SEVERAL_LINES,
                        True,
                        _details([(trace.in_file(e.centre), e.width, e.width) for e in rivals]),
                    )
    if named:
        yield Finding(Kind.LINE, details=_details(named))


def _floor_at(line: Line, frequency: Array, expected: Array) -> float:
    return line.floor * float(np.interp(line.centre, frequency, expected))


def _details(lines: list[tuple[float, float, float]]) -> dict[str, tuple[float, ...]]:
    """The width of a tone is 0, and its `errors` is the resolution."""
    return dict(zip(("centres", "widths", "errors"), zip(*lines, strict=True), strict=True))


def _pumped_rows(chain: Chain) -> slice:
    return slice(max(each.rows.stop for each in chain.detector.traces if each.source.pumped))


def _smooth_departure(fit: Fit, chain: Chain) -> Array:
    left = chain.left_by(chain.mean(fit.space.values(fit.best[np.newaxis])))[0]
    return chain.residuals.discrepancy(chain.residuals.pulls(left))
