"""What can be wrong with one trace or spectrum, whatever the oscillator does."""

from collections.abc import Iterator

from kposense.findings import Finding
from kposense.spectral.detectors import BandedTrace
from kposense.spectral.periodogram import Periodogram

CLIPPED, _MILDLY_CLIPPED = 1e-3, 1e-4  # shares of samples at the rails


def trace_findings(trace: BandedTrace) -> Iterator[Finding]:
    """The digitiser's faults or a doubt about the averages, and what was left out."""
    source, spectrum, (_, tones, modes) = trace.source, trace.spectrum, trace.spurious
    if isinstance(spectrum, Periodogram):
        yield from _of_samples(spectrum, {"trace": source.name})
    else:
        yield from spectrum.findings
    if tones:
        details = {"tones": [trace.in_file(each) for each in tones], "width": spectrum.resolution}
        yield Finding("tones", details={"trace": source.name} | details)
    if modes:
        lines = [(trace.in_file(mode.centre), mode.width) for mode in modes]
        yield Finding("modes", details={"trace": source.name, "lines": lines})


def _of_samples(spectrum: Periodogram, named: dict[str, object]) -> Iterator[Finding]:
    """Clipping, coarse steps, and lost samples."""
    survey = spectrum.survey
    if survey.clipped > CLIPPED:
        yield Finding("clipped", True, named | {"share": survey.clipped})
    elif survey.clipped > _MILDLY_CLIPPED:
        yield Finding("mildly clipped", False, named | {"share": survey.clipped})
    if survey.quantum > 1.5 * survey.spread:
        yield Finding("few codes", True, named)
    if survey.missing:
        yield Finding("gaps", False, named | {"share": survey.missing})
    if spectrum.used < 0.7:
        yield Finding("short stretches", False, named | {"share": spectrum.used})
