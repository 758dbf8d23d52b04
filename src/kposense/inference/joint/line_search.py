"""The lines that the prior holds, before any fit: the resonator's, its rivals, and mere pickup."""

import math
from collections.abc import Iterator, Sequence

from kposense.findings import Finding
from kposense.inference.joint.model import JointModel
from kposense.records import Array
from kposense.spectral.bins import Bins
from kposense.spectral.down_conversion import folded
from kposense.spectral.layout import BASEBAND, NARROW, Range
from kposense.spectral.lines import Line, find_lines
from kposense.spectral.measurement import Measurement
from kposense.spectral.sources import SPAN, Source
from kposense.spectral.spurious import Mask, masked_bins

_SEARCHED = 1 << 20  # samples in a segment, in the search for a line of unknown width
_RIVAL = 0.05  # another line with this share of the resonator's height may be the one that is meant
_OTHER_WIDTH = 4  # unless κ is known, and its width differs by this factor
_FAINT = 0.25  # over the floor: a line under 1 dB, as pickup often is


def pole_range(measurement: Measurement, prior: Range, band: Range | None) -> Range:
    """Where a narrow line can lie: at √(ω² − ε²), for any ω of the prior and any likely ε."""
    least, farthest = sizes(measurement.detunings(prior))
    error, epsilon = 4 * measurement.uncertainties.get("epsilon", 0), measurement.sensor.epsilon
    weakest, strongest = max(epsilon - error, 0), epsilon + error
    if "epsilon" in measurement.free:
        weakest, strongest = 0, least
    low, high = (
        math.sqrt(max(w**2 - e**2, 0)) for w, e in [(least, strongest), (farthest, weakest)]
    )
    return (max(low, band[0]), min(high, band[1])) if band else (low, high)


def sizes(prior: Range) -> Range:
    """The range of |ω|."""
    return folded(prior, 0.0, both_sides=False)


def narrow_line(
    source: Source, measurement: Measurement, prior: Range, band: Range | None, kappa: float | None
) -> Line | None:
    """The narrow line of a trace, if it has one, or if the prior leaves room for no other kind."""
    detunings = sizes(measurement.detunings(prior))
    low, high = pole_range(measurement, prior, band) if source.pumped else detunings
    spectrum = source.spectrum(SPAN / kappa if kappa else _SEARCHED * source.dt, 2 * detunings[1])
    dips = source.pumped and measurement.sensor.epsilon > 0
    lines = _lines(spectrum, source.mask, (low, high), dips=dips)
    if not any(line.significant and line.resolved for line in lines):
        nearby = band or (2 * low - high, 2 * high - low)
        lines += [e for e in _lines(spectrum, source.mask, nearby, dips=dips) if e.significant]
    line = max(lines, key=lambda each: (each.significant, _may_be(each, kappa)), default=None)
    if line is None or not line.significant:
        if not (high > BASEBAND * kappa if kappa else high < 1.2 * low):
            return None
        line = line or Line((low + high) / 2, spectrum.resolution)
    return line if line.centre > NARROW * (kappa or line.width) else None


def other_lines(
    model: JointModel, best: Array, measurements: Sequence[Measurement]
) -> Iterator[Finding]:
    """Name the prior's lines if it holds several. A misfit, if another may be the one meant."""
    layout, settings = model.likelihood.layout, model.parameters.settings(best[None])
    for detector in model.likelihood.detectors:
        for trace in (each for each in detector.traces if each.source.pumped):
            measurement = measurements[trace.source.measurement]
            devices = settings[trace.source.measurement].devices
            kappa, pole = devices.kappa[0], math.sqrt(max(devices.squared_pole[0], 0))
            band = detector.band if layout.chosen else None
            within = pole_range(measurement, model.parameters.omegas, band)
            found = _lines(trace.spectrum, trace.source.mask, within)
            found = [each for each in found if each.significant and each.resolved]
            own = next((e for e in found if abs(e.centre - pole) < kappa + e.width), None)
            others = [each for each in found if each is not own and each.height > _FAINT]
            if not others or (own is None and len(others) < 2):
                continue
            stated = None if "kappa" in measurement.free else kappa
            least = _RIVAL * own.height * own.floor if own else 0.0
            is_rival = any(e.height * e.floor > least and _may_be(e, stated) for e in others)
            named = [(trace.in_file(e.centre), e.width) for e in ([own] if own else []) + others]
            yield Finding("several lines", is_rival, {"lines": named})


def is_like_pickup(model: JointModel, best: Array) -> bool:
    """Whether a line of unknown width is faint, and the spectrum has another nearly as strong."""
    if "kappa" not in model.parameters.free:
        return False
    settings = model.parameters.settings(best[None])
    for detector in model.likelihood.detectors:
        shape = model.likelihood.emitted(detector, settings)[0, 0, detector.chain.lit]
        if (height := abs(shape - 1).max()) > _FAINT:
            return False
        for trace in (each for each in detector.traces if each.source.pumped):
            masked = masked_bins(trace.spectrum, trace.source.mask)
            lines = find_lines(trace.spectrum, masked, (0.0, math.inf))
            if sum(each.significant and each.height > height / 3 for each in lines) > 1:
                return True
    return False


def _lines(spectrum: Bins, mask: Mask, within: Range, *, dips: bool = False) -> list[Line]:
    """Those that remain once the tones are masked, and then the tones."""
    lines = find_lines(spectrum, masked_bins(spectrum, mask), within, dips=dips)
    tones = [line for line in lines if line.significant and not line.resolved]
    if not tones:
        return lines
    masked = masked_bins(spectrum, [*mask, *((tone.centre, tone.centre) for tone in tones)])
    rest = find_lines(spectrum, masked, within, dips=dips)
    # The wings of a line that is barely resolved remain on both sides of its mask.
    return [line for line in rest if not masked[round(spectrum.index(line.centre))]] + tones


def _may_be(line: Line, kappa: float | None) -> bool:
    """Whether its width allows it to be the resonator's."""
    return line.resolved and (not kappa or 1 / _OTHER_WIDTH < line.width / kappa < _OTHER_WIDTH)
