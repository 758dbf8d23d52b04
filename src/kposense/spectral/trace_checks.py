"""What can be wrong with one trace, whatever the oscillator does."""

from collections.abc import Iterator

import numpy as np

from kposense.findings import Finding
from kposense.spectral.detectors import BandedTrace
from kposense.spectral.layout import Range
from kposense.spectral.tones import find_tones, masked_bins

_CLIPPED, _MILDLY_CLIPPED = 1e-3, 1e-4  # shares of samples at the rails


def trace_findings(trace: BandedTrace, band: Range, kappa: float) -> Iterator[Finding]:
    """Clipping, coarse steps, tones in `band` that are narrower than `kappa`, and lost samples."""
    spectrum, survey, named = trace.spectrum, trace.source.survey, {"trace": trace.source.name}
    if survey.clipped > _CLIPPED:
        yield Finding("clipped", True, named | {"share": survey.clipped})
    elif survey.clipped > _MILDLY_CLIPPED:
        yield Finding("mildly clipped", False, named | {"share": survey.clipped})
    if survey.quantum > 1.5 * survey.spread:
        yield Finding("few codes", True, named)
    if tones := find_tones(spectrum, masked_bins(spectrum, trace.source.mask), band, kappa):
        if carrier := trace.source.carrier:  # each on the side where it is stronger
            sides = np.sign(
                spectrum.stokes[3, np.rint(np.divide(tones, spectrum.spacing)).astype(int)]
            )
            tones = list(carrier.frequency + (-sides if carrier.inverted else sides) * tones)
        yield Finding("tones", True, named | {"tones": tones, "width": spectrum.spacing})
    if survey.missing:
        yield Finding("gaps", False, named | {"share": survey.missing})
    if spectrum.used < 0.7:
        yield Finding("short stretches", False, named | {"share": spectrum.used})
