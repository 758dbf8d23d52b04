"""The words that instruments use for columns, units and settings."""

import math
import re
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np

Role: TypeAlias = Literal["time", "ticks", "index", "record", "frequency", ""]

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "µ": "u", "μ": "u"}
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_ROLES: dict[Role, str] = {
    "ticks": "timestamps?|ticks?",
    "time": "t|(?:rel(?:ative)?|elapsed|sample)?times?(?:axis|base|vector)?|tlist|zeit|temps",
    "index": "index|idx|indexlevel0|unnamed0|sequence|row|no|(?:sample|point)(?:number|index|no)",
    "record": "(?:chunk|segment|record|frame|shot|run|repeat)(?:number|index|no|id)?",
    "frequency": "freq(?:uency)?",
}
_COUNTS = ("sequence", "sample", "samples", "point", "points", "index")
_STEPS = re.compile(
    "(?:sampl(?:e|ing)|time|horiz(?:ontal)?|[xt]|wf)(?:interval|period|step|inc|incr|increment)"
    "|increment|interval|dt|delta[xt]|[xt]delta|gridcoldelta|(?:signal|h)resolution"
)
_RATES = re.compile("sampl(?:e|ing)(?:rate|freq|frequency)|fs|srate")
_QUANTITY = re.compile(  # not 250,000, whose comma may mark thousands or decimals
    r"(?![1-9]\d{0,2},\d{3}(?![\deE]))([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s,.]*)"
)
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|(?:\bin |[/_ ])\s*([^/_ ]+|.?Sa?/s))")


def seconds_in(unit: str) -> float | None:
    """The size of a unit of time, or None if it is none."""
    word = _short(unit.split(" since ")[0])
    if found := re.fullmatch("([munpf]?)(?:s|secs?|seconds?)", word):
        return _PREFIXES[found[1]]
    return 60.0 if word in ("min", "minute", "minutes") else None


def volts_in(unit: str) -> float | None:
    """The size of a unit of voltage, or None if it is none."""
    found = re.fullmatch("([mun]?)(?:v|volts?)", _short(unit))
    return _PREFIXES[found[1]] if found else None


def hertz_in(unit: str) -> float | None:
    """The size of a unit of frequency or of sampling rate, or None if it is none."""
    found = re.fullmatch("([kmg]?)(?:hz|sa?/s|sps|samples/s)", unit.lower())
    return 1e3 ** " kmg".index(found[1] or " ") if found else None


def is_unit(text: str) -> bool:
    """Whether a cell is a unit and nothing else."""
    unit = bare_unit(text)
    known = seconds_in(unit) or volts_in(unit) or hertz_in(unit)
    return bool(known) or unit.lower() in (*_COUNTS, "ampere")


def bare_unit(text: str) -> str:
    """A unit without the brackets or the "in" around it."""
    return text.translate(_WIDE_BRACKETS).strip("()[] ").removeprefix("in ")


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit in "Time (ms)", "C1 in V", "t/us" or "time_ns"."""
    if found := _WITH_UNIT.fullmatch(label.translate(_WIDE_BRACKETS)):
        name, unit = found[1], found[2] or found[3] or ""
        timed = role_of(name) == "time"
        if found[2] is not None and (is_unit(unit) or timed):
            return name or label, unit
        if volts_in(unit) or (seconds_in(unit) and (timed or not name)) or hertz_in(unit):
            return (name or label) if " " in label else label, unit
        if seconds_in(unit) and (_STEPS.fullmatch(key_of(name)) or role_of(name) == "ticks"):
            return label, unit
    return label, label if seconds_in(label) or volts_in(label) else ""


def bracketed(label: str) -> str:
    """The word in brackets that ends a label, such as a unit that is not known here."""
    found = re.search(r"[(\[](\S+)[)\]]$", label.translate(_WIDE_BRACKETS))
    return found[1] if found else ""


def role_of(name: str, unit: str = "") -> Role:
    """What a column is for, if its name or its unit says that it is no signal."""
    if seconds_in(unit):
        return "time"
    if volts_in(unit):
        return ""
    if unit.lower() in _COUNTS:
        return "index"
    if hertz_in(unit):
        return "frequency"
    key = key_of(name.rsplit("/", 1)[-1])
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, key)), "")


def key_of(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


class Facts:
    """The settings that come with the samples: a header's lines, or attributes."""

    def __init__(self, pairs: Iterable[tuple[str, Any]] = ()) -> None:
        self._found: dict[str, tuple[str, str]] = {}
        for label, value in pairs:
            label = label.strip()
            name, unit = split_label(label)
            if unit and name == label != unit:
                name = label.removesuffix(unit)
            if text := _as_text(value):
                self._found.setdefault(key_of(name), (text, "" if unit == label else unit))

    def __or__(self, fallback: "Facts") -> "Facts":
        joined = Facts()
        joined._found = self._found | {
            key: fact for key, fact in fallback._found.items() if key not in self._found
        }
        return joined

    def text(self, *keys: str) -> str:
        """The first of these settings that is there, or an empty text."""
        return next((self._found[key][0] for key in keys if key in self._found), "")

    def number(self, *keys: str) -> float | None:
        """The first of these settings that is there, if it is a number."""
        found = _QUANTITY.fullmatch(self.text(*keys))
        return float(found[1].replace(",", ".")) if found else None

    @property
    def axis_unit(self) -> str:
        """The stated unit of the horizontal axis."""
        keys = ("horizontalunits", "horizontalunit", "horzunits", "xunits", "xunit")
        return self.text(*keys, "timeunits", "timeunit", "wfxunitstring")

    @property
    def step(self) -> float | None:
        """The stated time between samples, in seconds."""
        for value, unit in self._quantities(_STEPS):
            if size := seconds_in(unit or self.axis_unit or "s"):
                return value * size
        return None

    @property
    def rate(self) -> float | None:
        """The stated number of samples in a second."""
        for value, unit in self._quantities(_RATES):
            if size := hertz_in(unit or "Hz"):
                return value * size
        return None

    @property
    def interleaved(self) -> bool:
        """Whether one column of values would hold I and Q in turn."""
        kind = key_of(self.text("waveformtype", "format", "dataformat", "datatype"))
        marks = self.text("iqcenterfrequency", "iqspan", "iqrbw", "iqfftlength")
        return bool(marks) or kind in ("iq", "iqinterleaved", "interleavediq")

    @property
    def envelope(self) -> bool:
        """Whether the values are the extremes within each step, and not samples."""
        mode = self.text("pointformat", "ptfmt", "acquisitionmode", "acqmode", "type")
        return key_of(mode) in ("env", "envelope", "peak", "peakdetect", "pdetect")

    def _quantities(self, keys: re.Pattern[str]) -> Iterable[tuple[float, str]]:
        for key, (text, unit) in self._found.items():
            found = _QUANTITY.fullmatch(text) if keys.fullmatch(key) else None
            if found and 0 < (value := self.number(key) or 0) < math.inf:
                yield value, found[2] or unit or self.text(f"{key}unit", f"{key}units")


def _short(unit: str) -> str:
    word = unit.strip().lower().replace("âµ", "µ")  # µ, after a wrong guess at the encoding
    for spelt, letter in _SPELT.items():
        word = word.replace(spelt, letter)
    return word


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size == 1 else ""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return str(value).strip("\0 ") if isinstance(value, str | int | float | np.number) else ""
