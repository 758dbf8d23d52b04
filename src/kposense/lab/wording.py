"""What the checks found, in the user's units and with the options that would mend it."""

import math
from collections.abc import Mapping
from typing import Any

from kposense.findings import Finding
from kposense.lab.units import Units

_MISFIT = "the spectrum does not fit the model: "
_PLAIN = {  # the findings whose details need no unit
    "clipped": "{trace} is clipped in {share:.2%} of its samples: widen the range",
    "mildly clipped": "{trace} is clipped in {share:.3%} of its samples, which is still mild",
    "few codes": "{trace} spans only a few steps of the digitiser: narrow the range",
    "short stretches": "only {share:.0%} of {trace} lies in stretches long enough to use",
    "frequency drifts": (
        "the frequency drifts during the trace, or the drive or the phase does: estimate from "
        "shorter stretches"
    ),
    "power drifts": (
        "the power changes during a trace: the gain or the frequency drifts, or there are bursts "
        "of interference"
    ),
    "pump off": (
        "the trace looks like one with the pump off: check the pump, its frequency and the "
        "channel, and that the files are not mixed up"
    ),
    "sign": _MISFIT + "it would fit with the opposite sign of {of}",
    "conjugate": (
        _MISFIT + "it would fit with Q flipped, so either the mixer is wired the other way (add "
        "--conjugate) or the detuning has the other sign; to tell, raise the pump's frequency, "
        "which must lower the detuning by half as much"
    ),
    "unequal gains": (
        _MISFIT
        + "the trace and the pump-off trace differ in gain: take both on one range and scale, "
        + "or raise --gain-std"
    ),
    "slow detector": (
        "{trace} fits only behind a low-pass as narrow as the resonance: check kappa and the "
        "units, and give a pump-off trace"
    ),
    "noise": (
        "the data cannot be told from noise, and shows no resonance: the pump may be off or the "
        "line outside the prior, and if not, a longer trace or a stronger drive is needed"
    ),
    "blurred": (
        "the resolution blurs the spectrum's narrowest line, so the error bars are rough: take "
        "longer records or a narrower resolution bandwidth, or lower the drive"
    ),
    "vacuum start": (
        "{trace} starts from the vacuum, so up to {settling}/kappa of each record is left out and "
        "the rest taken for steady; kp.posterior is exact for it"
    ),
    "no pump-off": (
        "{trace} has no pump-off trace, so the detector's gain, slope and roll-off are fitted to "
        "it; ripple or AC coupling in the band would bias the answer"
    ),
    "rising noise": (
        "the noise of {trace} rises at low frequency, which is fitted as 1/f noise of the "
        "electronics; any white part of it is not, so give --dark"
    ),
    "large jitter": (
        "a jitter of {jitter:.2g} rad is far more than a lock leaves; a detuning outside the prior "
        "or a wrong phi would look the same, and would make the device and the next drive wrong"
    ),
    "squeezing with dark": (
        "the squeezing and eta hold the electronics' own noise: give --dark to take it out"
    ),
    "common range": (
        "{trace} reaches farther than the pump-off or the dark spectrum, so only their common "
        "range is fitted"
    ),
    "rough detector": (
        _MISFIT + "the pump-off trace itself has steps or peaks that no smooth response follows; "
        "choose a --band without them, or --mask them"
    ),
    "wider than the band": (
        "the line is far wider than the band that is fitted: widen the band, or give kappa"
    ),
    "statistical only": (
        "the interval is statistical only, since no uncertainty of the calibration is given"
    ),
}
_MEASUREMENTS = {  # that would fix a value
    "kappa": "a ring-down or a network analyser's sweep",
    "epsilon": "the pump's power over that at threshold",
    "phi": "a sweep of the local oscillator's phase, to find the squeezed quadrature",
    "eta": "a calibration of the chain's loss and added noise",
    "thermal": "the mode's temperature",
    "chi": "the line's shift with the photon number",
    "jitter": "spectra of the squeezed and the anti-squeezed quadrature, with the cavity locked",
}
_SHIFTS = {
    "no jitter": (
        "no jitter of the local oscillator is given, but {jitter:g} rad would move omega by "
        "{shift}, which is more than its error bar: give --jitter, or --jitter free"
    ),
    "jitter seen": (
        "the data fits better with a jitter of the local oscillator of {jitter:.2g} rad, which "
        "would move omega by {shift}: give --jitter, or --jitter free"
    ),
    "jitter hides": (
        "at these settings a jitter of the local oscillator looks like another omega: the data "
        "allows {jitter:.2g} rad, which would move omega by {shift}; give --jitter, or "
        "--jitter free"
    ),
    "no dark": (
        "no dark noise is given, but electronics {decibels:g} dB under the vacuum, or more at low "
        "frequency, would move omega by {shift}, which is more than its error bar: give --dark"
    ),
}
_MOST_NAMED = 6


def worded(finding: Finding, units: Units) -> str:
    """One line on a finding."""
    details = finding.details
    match finding.kind:
        case "gaps":
            lost = f"{100 * details['share']:.2g}% of it is left out"
            return f"{details['trace']} has gaps or stuck values: {lost}"
        case "tones":
            tones = [units.rate(each, error=3 * details["width"]) for each in details["tones"]]
            kind = "a spurious tone" if len(tones) == 1 else f"{len(tones)} spurious tones"
            return f"{details['trace']} has {kind}, left out of the fit: at {_first_few(tones)}"
        case "modes":
            kind = "another mode" if len(details["lines"]) == 1 else "other modes"
            places = _lines(details["lines"], units)
            return f"{details['trace']} has {kind}, left out of the fit: at {places}"
        case "unresolved":
            place = units.rate(details["frequency"], error=details["width"])
            return (
                f"the line at {place} is narrower than the trace resolves: if it is a spurious "
                f"tone, add {_mask(details['frequency'], details['width'], units)}; if it is the "
                "resonator, take a longer trace"
            )
        case "several lines":
            cure = (
                "narrow the prior to the one that is meant"
                if finding.misfit
                else "the first is fitted, and the others are far weaker or of another width"
            )
            return f"the prior holds several lines, at {_lines(details['lines'], units)}: {cure}"
        case "no jitter" | "jitter seen" | "jitter hides" | "no dark":
            shift = units.rate(details["shift"], error=abs(details["shift"]))
            return _SHIFTS[finding.kind].format(**{**details, "shift": shift})
        case "averages unstated" | "correlation unstated" | "other scatter":
            return _scatter(finding.kind, details)
        case "narrowed":
            low, high = details["band"]
            ends = " to ".join(units.rate(end, error=(high - low) / 10) for end in (low, high))
            return (
                f"the floor is not smooth far from the line, so only detunings of {ends} are fitted"
            )
        case "beyond the prior":
            place = units.rate(details["omega"], error=details["kappa"] / 10)
            is_small = details["pumped"] and abs(details["omega"]) < details["kappa"] / 10
            locked = (
                "; with a locked cavity it is a jitter, so give --jitter free" if is_small else ""
            )
            return f"the data points to {place}, beyond the prior's edge: widen the prior{locked}"
        case "2π":
            size = "larger" if details["larger"] else "smaller"
            return (
                _MISFIT + f"it would fit with all rates 2π times {size}: a rate in Hz means rate/2π"
            )
        case "other values":
            return _MISFIT + _other_values(details, units)
        case "value doubted":
            name, shift = details["name"], units.rate(details["shift"], error=abs(details["shift"]))
            return (
                f"the data fits somewhat better with {_setting(name, details['value'], units)}, "
                f"which may be chance, but would move omega by {shift}: check {name}, and give "
                f"--{name}-std or --{name} free"
            )
        case "undetermined":
            return _undetermined(**details)
        case "ripple":
            shift = units.rate(details["shift"], error=details["shift"])
            return (
                f"the pump is taken to be equally strong at its frequencies, and a difference of "
                f"{details['decibels']:g} dB would move omega by {shift}: give --pump-ripple"
            )
        case "aliasing":
            shift = units.rate(abs(details["shift"]), error=abs(details["shift"]))
            return (
                f"about {details['share']:.2%} of the noise floor is taken to be aliased, whose "
                f"uncertainty makes {shift} of the error bar: sample faster or filter more "
                "steeply, or give --no-aliasing if eta counts that noise already"
            )
    return finding.text or _PLAIN[finding.kind].format(**details)


def _first_few(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return _listed(names[:_MOST_NAMED] + [f"{rest} more"] * (rest > 0))


def _lines(lines: list[tuple[float, float]], units: Units) -> str:
    return _first_few(
        [
            f"{units.rate(at, error=width)} ({units.rate(width, error=width)} wide)"
            for at, width in lines
        ]
    )


def _scatter(kind: str, details: Mapping[str, Any]) -> str:
    """Where a spectrum's averages or resolution bandwidth come from its scatter."""
    name, points = details["trace"], details["points"]
    alike = f"{points:.2g} neighbouring points count as one" if points > 1.3 else ""
    averages = float(f"{details['averages']:.2g}")
    seen = f"{averages:g} averages" + f", and {alike}" * bool(alike)
    if kind == "correlation unstated":
        return f"{name} states no resolution bandwidth; by its scatter, {alike}"
    if kind == "averages unstated":
        return f"{name} states no number of averages; its scatter gives {seen}"
    used = "the given number, which is more cautious," if details["kept"] else "the scatter"
    return (
        f"{name} has {details['stated']:g} averages, but its scatter gives {seen}, as a video "
        f"filter, overlapping segments or an average in dB would; {used} sets the error bar"
    )


def _mask(frequency: float, width: float, units: Units) -> str:
    return "--mask " + units.rate(frequency, error=3 * width).replace(" ", "")


def _setting(name: str, value: float, units: Units) -> str:
    if name == "phi":
        return f"phi = {units.phase(value % math.pi, digits=3)}"
    if name == "jitter":
        return f"jitter = {1e3 * value:.0f} mrad"
    if name in ("eta", "thermal"):
        return f"{name} = {value:.3g}"
    return f"{name} = {units.rate(value, error=abs(value) / 10)}"


def _other_values(details: Mapping[str, Any], units: Units) -> str:
    options = [_setting(name, value, units) for name, value in details["values"].items()]
    cause = (
        f"it would fit with {', or with '.join(options)}; check the calibration"
        if options
        else "no one input explains it; look at the plot, check the units and the calibration"
    )
    if details["iq"] and not options:
        cause += ", that the local oscillator is locked to exactly half the pump's frequency"
    if details["calibrated"]:
        return f"{cause}, and that the detector was the same for all traces"
    return f"{cause}, and give a pump-off trace or a --band, since the detector may not be smooth"


def _undetermined(names: list[str], free: list[str], pumped: bool) -> str:
    """What the data cannot fix, and the measurement that would."""
    opening = f"the data cannot fix {_listed(names)}"
    others = [name for name in names if name != "omega"]
    if "omega" in names:
        opening += ", so the interval is only the range that is not ruled out"
        if "jitter" in free:
            return f"{opening}: a detuning and a jitter look alike, and only the prior parts them"
        if not free:
            return f"{opening}: measure for longer, drive harder, or calibrate the device better"
        first = next((name for name in ("epsilon", *others) if name in free), free[0])
        return (
            f"{opening}: give {first} (from {_MEASUREMENTS[first]}), record both I and Q, "
            "pool traces at several values of lo_phase, or pump on both sides (next --mirror)"
        )
    reasons = []
    if not pumped and "phi" in others:
        reasons.append("phi has no effect without a pump")
        others.remove("phi")
    if not pumped and {"eta", "thermal"} <= {*others}:
        reasons.append("the line's height gives only eta × thermal")
    reasons += [f"{name} needs {_MEASUREMENTS[name]}" for name in others]
    return f"{opening} (omega's error bar allows for that): {'; '.join(reasons)}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
