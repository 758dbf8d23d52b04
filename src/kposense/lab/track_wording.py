"""What the checks of a track found, in the user's units and with the options that would mend it."""

from kposense.findings import Finding, Kind
from kposense.lab.units import Units
from kposense.lab.wording import worded

NOTES = {
    "": "",
    "gap": "in a gap",
    "partial": "mostly in a gap",
    "clipped": "clipped",
    "no signal": "no resonance seen",
    "pump off": "the pump seems to be off",
    "threshold": "at or past threshold",
    "edge": "at or beyond the prior's edge",
    "misfit": "the spectrum does not fit",
    "several peaks": "another frequency fits too",
    "weak": "too short for this frequency",
    "moves": "the frequency moves within it",
    "beside": "next to a window without a steady resonance",
    "whole": "the whole trace fails a check",
}
_CURES = {
    "clipped": "widen the range",
    "no signal": "check the pump and the prior, or take a longer --window",
    "threshold": "lower the drive",
    "edge": "widen the prior",
    "several peaks": "narrow the prior, as to one sign, or take a longer --window",
    "weak": "take a longer --window",
    "moves": "take a shorter --window",
}
_REASONS = {
    "noise": "shows the resonance clearly above the noise",
    "lifetime": "lasts many lifetimes of the oscillator's slowest mode",
    "skew": "gives the frequency a nearly normal error",
    "rivals": "rules out a second frequency in the prior",
    "many": "gives no more than 10,000 windows",
    "samples": "holds enough samples for a spectrum",
}


def worded_for_track(finding: Finding, units: Units) -> str:
    """One line on a finding of a track, or of its calibration."""
    details = finding.details
    match finding.kind:
        case Kind.CHOSEN_WINDOW:
            opening = f"no window is given, so it is {units.time(details['window'])}"
            if details["reason"] not in _REASONS:
                return f"{opening}: half of the trace, which is too short for a better one"
            return f"{opening}: the shortest round time that {_REASONS[details['reason']]}"
        case Kind.SHORT_WINDOWS:
            least, good = (units.time(float(f"{details[key]:.2g}")) for key in ("least", "good"))
            return (
                f"the windows are too short to give one normal peak each: that takes {least} at "
                f"least, so give --window {good.replace(' ', '')} or more, or leave it out"
            )
        case Kind.PUMP_DRIFT:
            shift, step = details["shift"], details["decibels"]
            alike = step * details["std"] / max(abs(shift), 1e-300)
            return (
                f"a drifting pump looks like a drifting frequency: a rise of {step:g} dB reads as "
                f"{units.rate(shift, error=abs(shift))}, so {alike:.2g} dB is a window's error bar"
            )
        case Kind.SEARCHED:
            low, high = details["range"]
            ends = " to ".join(units.rate(end, error=(high - low) / 100) for end in (low, high))
            return f"the prior is very many linewidths wide, so the windows search only {ends}"
        case Kind.BAD_WINDOWS:
            counts = details["counts"]
            causes = "; ".join(
                f"{count:,} × {NOTES[kind]}" + (f" ({_CURES[kind]})" if kind in _CURES else "")
                for kind, count in counts.most_common()
            )
            return (
                f"{counts.total():,} of {details['total']:,} windows are marked, and left out of "
                f"the Allan deviation: {causes}"
            )
    return worded(finding, units)
