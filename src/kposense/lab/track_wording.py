"""What the checks of a track found, in the user's units and with the options that would mend it."""

from kposense.findings import Finding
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
_PLAIN = {
    "nothing to track": "the trace shows no resonance, so there is no frequency to track",
    "unsettled": (
        "the fit of the device does not settle once the drift is taken out: give more of the "
        "device, or a calibration from a steady trace in --settings"
    ),
    "rival tracks": (
        "the whole trace fits more than one frequency, and so does each window: narrow the prior, "
        "as to one sign"
    ),
    "stretched": (
        "the calibration also leaves the size of every change of the frequency uncertain by "
        "{share:.0%}, and that of the Allan deviation: give more of the device"
    ),
    "gain changes": (
        "the gain changes by {decibels:.2g} dB rms during the trace; each window has its own, so "
        "the frequency does not follow it"
    ),
    "records": (
        "the {count:,} records are taken to follow each other without a pause; any pause is "
        "missing from the times and from the Allan deviation"
    ),
    "iterations": (
        "each iteration is calibrated by itself, so a step between two may be the calibration's; "
        "std_common is the largest, and the Allan deviation does not reach across them"
    ),
    "statistical only": (
        "std_common leaves out the errors of the stated values, since no uncertainty of the "
        "calibration is given"
    ),
}


def worded_for_track(finding: Finding, units: Units) -> str:
    """One line on a finding of a track, or of its calibration."""
    details = finding.details
    match finding.kind:
        case "chosen window":
            opening = f"no window is given, so it is {units.time(details['window'])}"
            if details["reason"] not in _REASONS:
                return f"{opening}: half of the trace, which is too short for a better one"
            return f"{opening}: the shortest round time that {_REASONS[details['reason']]}"
        case "short windows":
            least, good = (units.time(float(f"{details[key]:.2g}")) for key in ("least", "good"))
            return (
                f"the windows are too short to give one normal peak each: that takes {least} at "
                f"least, so give --window {good.replace(' ', '')} or more, or leave it out"
            )
        case "pump drift":
            shift, step = details["shift"], details["decibels"]
            alike = step * details["std"] / max(abs(shift), 1e-300)
            return (
                f"a drifting pump looks like a drifting frequency: a rise of {step:g} dB reads as "
                f"{units.rate(shift, error=abs(shift))}, so {alike:.2g} dB is a window's error bar"
            )
        case "searched":
            low, high = details["range"]
            ends = " to ".join(units.rate(end, error=(high - low) / 100) for end in (low, high))
            return f"the prior is very many linewidths wide, so the windows search only {ends}"
        case "bad windows":
            counts = details["counts"]
            causes = "; ".join(
                f"{count:,} × {NOTES[kind]}" + (f" ({_CURES[kind]})" if kind in _CURES else "")
                for kind, count in counts.most_common()
            )
            return (
                f"{counts.total():,} of {details['total']:,} windows are marked, and left out of "
                f"the Allan deviation: {causes}"
            )
    if finding.kind in _PLAIN:
        return _PLAIN[finding.kind].format(**details)
    return worded(finding, units)
