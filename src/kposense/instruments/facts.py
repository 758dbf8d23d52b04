"""The settings that a file states, under the names that instruments give them."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from kposense.instruments.labels import STEP_NAMES, hertz_in, key_of, seconds_in, split_label

_RATES = re.compile("sampl(?:e|ing)(?:rate|freq|frequency)|fs|srate")
_FREQUENCY_STEPS = re.compile("df|deltaf|freq(?:uency)?(?:step|spacing|increment)|binwidth")
_STARTS = re.compile("start(?:freq|frequency)|f(?:req|requency)?start")
_ORIGINS = re.compile("x(?:start|org|origin|0)|start|wfstartoffset|gridcoloffset")
_STOPS = re.compile("stop(?:freq|frequency)|f(?:req|requency)?stop")
_ENDS = re.compile("x?stop")
_CENTRES = re.compile("cent(?:er|re)(?:freq|frequency)")
_MIDDLES = re.compile("cent(?:er|re)")
_SPANS = re.compile("span(?:freq|frequency)?|freq(?:uency)?span")
_BANDWIDTHS = re.compile("rbw|res(?:olution)?(?:bw|bandwidth)")
_AVERAGES = re.compile(
    "(?:n|num|numberof)?(?:averages|avgs?)|(?:average|avg|sweep)(?:count|number|times)"
    "|gridrepetitions"
)
_QUANTITY = re.compile(  # not 250,000, whose comma may mark thousands or decimals
    r"(?![1-9]\d{0,2},\d{3}(?![\deE]))([+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?)"
    r"\s*([^\d\s,.]*)"
)
_LABONE_FFT = re.compile(r"sample[._].*[._]fft[._]")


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
        if not self._found or not fallback._found:
            return self if self._found else fallback
        joined = Facts()
        joined._found = self._found | {
            key: fact for key, fact in fallback._found.items() if key not in self._found
        }
        return joined

    def text(self, *keys: str) -> str:
        """The first of these settings that is there, or an empty text."""
        return next((self._found[key][0] for key in keys if key in self._found), "")

    def number(self, *keys: str) -> float | None:
        """The first of these settings that is there, if it is a finite number."""
        found = _QUANTITY.fullmatch(self.text(*keys))
        value = float(found[1].replace(",", ".")) if found else math.nan
        return value if math.isfinite(value) else None

    @property
    def axis_unit(self) -> str:
        """The stated unit of the horizontal axis."""
        keys = ("horizontalunits", "horizontalunit", "horzunits", "xunits", "xunit", "xaxisunits")
        unit = self.text(*keys, "xaxisunit", "xunitlabel", "timeunits", "timeunit", "wfxunitstring")
        quantity = key_of(self.text("xdimension", "wfxname"))
        return unit or (self.text("frequnit") or "Hz" * (quantity == "frequency"))

    @property
    def value_unit(self) -> str:
        """The stated unit of the values."""
        keys = ("verticalunits", "yunits", "yunit", "yaxisunits", "yaxisunit", "yunitlabel")
        return self.text(*keys, "dataunit")

    @property
    def step(self) -> float | None:
        """The stated time between samples, in seconds."""
        for value, unit in self._quantities(STEP_NAMES):
            if (size := seconds_in(unit or self.axis_unit or "s")) and value * size > 0:
                return value * size
        return None

    @property
    def rate(self) -> float | None:
        """The stated number of samples in a second."""
        rate = self._hertz(_RATES, positive=True)
        return rate if rate and 1 / rate < math.inf else None

    @property
    def length(self) -> int:
        """The stated number of samples in a record, or 0."""
        keys = ("recordlength", "segmentsize", "numberofdatapoints", "points", "numpoints")
        return int(self.number(*keys, "numberofpoints", "numberpoints") or 0)

    @property
    def segments(self) -> int:
        """The stated number of records."""
        return int(self.number("segments", "numsegments", "fastframecount") or 1)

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

    @property
    def holds_extremes(self) -> bool:
        """Whether an analyser kept the highest or the lowest of its sweeps, and not their mean."""
        return key_of(self.text("tracetype", "tracemode", "function")) in ("maxhold", "minhold")

    @property
    def rbw(self) -> float | None:
        """The stated resolution bandwidth, in Hz."""
        return self._hertz(_BANDWIDTHS, positive=True)

    @property
    def averages(self) -> float | None:
        """The stated number of averages. An analyser states one even while it does not average."""
        mode = key_of(self.text("tracetype", "tracemode"))
        state = key_of(self.text("average", "averaging", "averagestate", "avg"))
        if mode in ("clearwrite", "clrwrite", "write") or state in ("off", "false"):
            return None
        return next((n for n, unit in self._quantities(_AVERAGES) if n >= 1 and not unit), None)

    @property
    def first_frequency(self) -> float | None:
        """The stated start of a spectrum, in Hz."""
        return self._on_axis(_STARTS, _ORIGINS)

    @property
    def frequency_range(self) -> tuple[float, float] | None:
        """The stated ends of an analyser's sweep, in Hz. They are equal at zero span."""
        start, stop = self.first_frequency, self._on_axis(_STOPS, _ENDS)
        if start is not None and stop is not None:
            return start, stop
        centre, span = self._on_axis(_CENTRES, _MIDDLES), self._hertz(_SPANS)
        return None if centre is None or span is None else (centre - span / 2, centre + span / 2)

    @property
    def frequency_grid(self) -> tuple[float, float] | None:
        """The stated first frequency and step of a spectrum, in Hz."""
        step = self._hertz(_FREQUENCY_STEPS, positive=True)
        if step is None and hertz_in(self.axis_unit):
            step = self._hertz(STEP_NAMES, self.axis_unit, positive=True)
        return None if step is None else (self.first_frequency or 0.0, step)

    def _on_axis(self, frequencies: re.Pattern[str], others: re.Pattern[str]) -> float | None:
        """A frequency. The `others`, such as "start", may be times, and so need a unit."""
        found = self._hertz(frequencies)
        return self._hertz(others, self.axis_unit) if found is None else found

    def _hertz(
        self, keys: re.Pattern[str], usual: str = "Hz", positive: bool = False
    ) -> float | None:
        for value, unit in self._quantities(keys):
            size = hertz_in(unit or usual)
            if size and math.isfinite(value * size) and (value > 0 or not positive):
                return value * size
        return None

    def _quantities(self, keys: re.Pattern[str]) -> Iterator[tuple[float, str]]:
        for key in filter(keys.fullmatch, self._found):
            text, unit = self._found[key]
            if (found := _QUANTITY.fullmatch(text)) and (value := self.number(key)) is not None:
                yield value, found[2] or unit or self.text(f"{key}unit", f"{key}units")


def facts_in_name(name: str) -> Facts:
    """What the name of a file or an array states. LabOne marks a spectrum only there."""
    if not _LABONE_FFT.search(name):
        return Facts()
    return Facts(
        [("x unit", "Hz"), ("y name", "psd" if "pwr" in name else "asd" * ("abs" in name))]
    )


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size == 1 else ""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return (
        str(value).strip("\0 ")
        if isinstance(value, str | int | float | np.number | np.bool_)
        else ""
    )
