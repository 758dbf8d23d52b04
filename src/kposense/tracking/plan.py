"""How a trace is read for tracking: the bands, the windows, and the blocks that calibrate it."""

import math
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError, time_span
from kposense.sensor import Sensor
from kposense.spectral.down_conversion import folded
from kposense.spectral.layout import BASEBAND, NARROW, Layout, Range
from kposense.spectral.measurement import SHORTEST_RECORD, Measurement
from kposense.spectral.periodogram import FLANK, SHORTEST
from kposense.spectral.sources import SPAN
from kposense.traces import Samples, Traces
from kposense.tracking.duration import Duration

MOST_WINDOWS = 1_000_000
MARGIN = 3  # a window that is chosen is so many times the least one, or more
_MOST_CHOSEN = 10_000  # windows, where their length is chosen
_MOST_PARTS = 20_000  # of all windows together
_FEWEST_SAMPLES = SHORTEST + SHORTEST // FLANK
_ALIKE = 2.5  # the factor within which two least windows lead to the same plan


class WindowPlan(NamedTuple):
    """One way to read a trace.

    Attributes:
        searched: the part of the prior in which ω is looked for.
        least: the shortest window that gives one normal peak.
        size: the samples in a window.
        reason: what set that size, or nothing if it was given.
    """

    layout: Layout
    searched: Range
    least: float
    size: int
    reason: str

    @property
    def span(self) -> float:
        """The time that a segment should last."""
        return max(SPAN / self.layout.kappa, 2 * MARGIN * self.least)

    def parts(self, dt: float, windows: int) -> int:
        """Into how many blocks a long window is divided."""
        return max(1, min(int(self.size * dt / (MARGIN * self.least)), _MOST_PARTS // windows))

    def merged(self, dt: float) -> int:
        """How many short windows make a block."""
        return 1 if self.size * dt >= self.least else math.ceil(2 * self.least / (self.size * dt))

    def suits(self, other: "WindowPlan") -> bool:
        """Whether reading the trace again by the `other` would gain little."""
        return (
            self.layout.suits(other.layout.kappa)
            and 1 / _ALIKE < other.least / self.least < _ALIKE
            and 1 / _ALIKE <= other.size / self.size < _ALIKE
            and (other.size <= self.size or other.least < 1.5 * self.least)
        )


def records_of(measurement: Measurement) -> list[Samples]:
    """Those with the pump on. A spectrum is refused."""
    if not isinstance(measurement.on, Traces):
        raise InputError(
            f"{measurement.name()} has no time axis, so its frequency cannot be tracked: give "
            "traces, or estimate from each spectrum"
        )
    return measurement.on.records


def given_size(measurement: Measurement, window: float) -> int:
    """The samples in a window, if it is possible. No sample is read."""
    total, name = sum(map(len, records_of(measurement))), measurement.name()
    size = round(time_span("the window", window) / measurement.dt)
    if size > total:
        raise InputError(
            f"the window is {size / total:.3g} times as long as {name}: check its unit and the step"
        )
    if size < _FEWEST_SAMPLES:
        raise InputError(
            f"the window holds {size} samples of {name}, and {_FEWEST_SAMPLES} are the least: "
            "check its unit and the step, or leave it out to have one chosen"
        )
    if total // size > MOST_WINDOWS:
        raise InputError(
            f"{name} gives {total // size:,} windows, past the limit of {MOST_WINDOWS:,}: take "
            "longer ones"
        )
    lifetimes = size * measurement.dt * measurement.sensor.kappa
    if "kappa" not in measurement.free and lifetimes < SHORTEST_RECORD:
        raise InputError(
            f"the window lasts {lifetimes:.3g}/kappa, and {SHORTEST_RECORD}/kappa is the least: "
            "check its unit, or leave it out to have one chosen"
        )
    return size


def chosen_size(measurement: Measurement, wanted: Duration) -> tuple[int, str]:
    """The samples in a round time of at least what is `wanted`, and what set that."""
    lengths, dt = [len(each) for each in records_of(measurement)], measurement.dt
    total, longest = sum(lengths), max(lengths)
    time, reason = max(
        wanted, Duration(total * dt / _MOST_CHOSEN, "many"), Duration(2 * SHORTEST * dt, "samples")
    )
    decade = 10.0 ** math.floor(math.log10(time))
    size = round(next(k * decade for k in (1, 2, 5, 10) if k * decade >= time * (1 - 1e-9)) / dt)
    if len(lengths) > 1 and size > longest / 10:  # so that little of each record is left over
        size = longest // (longest // size) if size <= longest else longest * -(-size // longest)
    return (size, reason) if size <= total // 2 else (total // 2, "short trace")


def layout_for(
    measurement: Measurement, sensor: Sensor, omega: float, prior: Range, band: Range | None
) -> tuple[Layout, Range]:
    """Bands that resolve the line wherever it goes, and the range of ω that they cover."""
    kappa, reach = sensor.kappa, BASEBAND * sensor.kappa
    searched = prior
    if prior[1] - prior[0] > 2 * reach:
        low = float(np.clip(omega - reach, prior[0], prior[1] - 2 * reach))
        searched = low, low + 2 * reach
    nearest, farthest = folded(measurement.detunings(searched), 0.0, both_sides=False)
    if farthest <= NARROW * kappa:
        return Layout.around(kappa, [0.0], farthest, band), searched
    lowest = math.sqrt(max(nearest**2 - sensor.epsilon**2, 0))
    return Layout.across(kappa, (lowest, farthest), band), searched
