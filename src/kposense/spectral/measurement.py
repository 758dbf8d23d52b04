"""What a lab brings to one iteration: traces, and the settings at which they were taken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from kposense._checks import InputError, non_negative
from kposense.sensor import DEVICE, Sensor
from kposense.spectral.down_conversion import Carrier
from kposense.traces import Traces

MOST_SAMPLES = 10**10
MOST_RECORDS = 10**6
SHORTEST_RECORD = 10  # in 1/κ


@dataclass(frozen=True, eq=False)
class Measurement:
    """One setting of the device.

    Attributes:
        uncertainties: the standard deviation of any field of the sensor, in that field's unit.
        mask: ranges of angular frequency to leave out.
        label: names the iteration in messages, if there are several.
        free: the fields of the sensor that are only guesses.
        drive_error: the uncertainty of ε as a share of it, if it was stated so.
        correlations: between the errors of two uncertain fields, by their names in sorted order.
        carrier: for traces at an intermediate frequency.
        offset: its detuning less ω, where its pump has another frequency than the first.
        pump_level: the pump's amplitude in any unit. A free ε is proportional to it.
        lo_phase: the local oscillator's phase from any zero. A free φ follows it.
        ripple: the uncertainty of the pump's amplitude between its frequencies, as a share.
    """

    on: Traces
    off: Traces | None
    sensor: Sensor
    uncertainties: Mapping[str, float] = field(default_factory=dict)
    mask: tuple[tuple[float, float], ...] = ()
    label: str = ""
    free: tuple[str, ...] = ()
    drive_error: float | None = None
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    carrier: Carrier | None = None
    offset: float = 0.0
    pump_level: float | None = None
    lo_phase: float | None = None
    ripple: float | None = None

    def __post_init__(self) -> None:
        self._check_detection()
        for name, value in self.uncertainties.items():
            if name not in DEVICE:
                raise InputError(f"{name!r} takes no uncertainty; these do: {', '.join(DEVICE)}")
            non_negative(f"the uncertainty of {name}", value)
        for name in self.free:
            if name not in DEVICE:
                raise InputError(f"{name!r} cannot be free; these can: {', '.join(DEVICE)}")
            if self.uncertainties.get(name):
                raise InputError(f"{name} is free, and so takes no uncertainty")
        if not any(getattr(self.sensor, n) or n in self.free for n in ("epsilon", "thermal")):
            raise InputError(
                "with epsilon = 0 and no heat, a trace says nothing of the frequency; for a "
                "resonator that heat alone moves, let thermal be free"
            )
        if self.off and self.off.dt and not math.isclose(self.off.dt, self.dt, rel_tol=1e-3):
            raise InputError(
                f"{self.name(pumped=False)} has a step of {self.off.dt:g} and {self.name()} one "
                f"of {self.dt:g}: take both with the same settings of the digitiser"
            )
        for traces in filter(None, (self.on, self.off)):
            if len(traces.records) > MOST_RECORDS or sum(map(len, traces.records)) > MOST_SAMPLES:
                raise InputError(
                    f"{self.name(pumped=traces is self.on)} is past the limit of "
                    f"{MOST_SAMPLES:.0e} samples or {MOST_RECORDS:,} records"
                )

    @property
    def dt(self) -> float:
        """The step of both traces."""
        if self.on.dt is None:
            raise InputError(f"{self.name()} has no time axis: give its step as dt")
        return self.on.dt

    @property
    def may_be_hot(self) -> bool:
        """Whether the resonator may show a line with the pump off."""
        return bool(
            self.sensor.thermal or self.uncertainties.get("thermal") or "thermal" in self.free
        )

    @property
    def centre(self) -> float:
        """The frequency in its files that stands for half the pump's."""
        return self.carrier.frequency if self.carrier else 0.0

    def detunings(self, prior: tuple[float, float]) -> tuple[float, float]:
        """The range of its own detuning."""
        return prior[0] + self.offset, prior[1] + self.offset

    def name(self, *, pumped: bool = True) -> str:
        """How messages speak of either trace."""
        kind = "the trace" if pumped else "the pump-off trace"
        return f"{kind} of {self.label}" if self.label else kind

    def _check_detection(self) -> None:
        if self.off and self.off.is_complex != self.on.is_complex:
            one, other = (self.name(pumped=self.on.is_complex == first) for first in (True, False))
            raise InputError(f"{one} has I and Q, but {other} has one channel: take both alike")
        if (self.on.is_complex or self.carrier) and self.sensor.currents == 1:
            raise InputError(f'{self.name()} has I and Q: give the sensor detection="heterodyne"')
        if not (self.on.is_complex or self.carrier) and self.sensor.currents == 2:
            raise InputError(
                f"the sensor is heterodyne, but {self.name()} has one channel: give I and Q, or "
                "its intermediate frequency"
            )


def amplitude_ratio(decibels: float) -> float:
    """The factor on ε for a pump that is stronger by so much."""
    return float(10 ** (decibels / 20))


def is_same_pump(one: float, other: float) -> bool:
    """Whether two of the pump's frequencies differ by rounding alone."""
    return math.isclose(one, other, rel_tol=1e-14)


def detuning_offsets(pumps: Sequence[float | None]) -> list[float]:
    """The detuning at each of the pump's frequencies, less that at the first."""
    known = [pump for pump in pumps if pump is not None]
    if not known:
        return [0.0] * len(pumps)
    if len(known) < len(pumps):
        raise InputError("pump_frequency is given for some of the traces only: give it for all")
    alike = [next(each for each in known if is_same_pump(each, pump)) for pump in known]
    return [(alike[0] - pump) / 2 for pump in alike]


def starts_in_vacuum(traces: Traces) -> bool:
    """Whether these are simulated records whose drive came on as they began."""
    return (traces.stored or {}).get("start") == "vacuum"


def check_scales(
    measurement: Measurement, prior: tuple[float, float], band: tuple[float, float] | None
) -> None:
    """Refuse a step, a prior or a band that cannot belong together, before any sample is read."""
    nyquist, is_known = math.pi / measurement.dt, "kappa" not in measurement.free
    kappa, farthest = measurement.sensor.kappa, max(map(abs, measurement.detunings(prior)))
    if measurement.carrier and measurement.carrier.room(measurement.dt) <= farthest:
        raise InputError(
            f"in {measurement.name()}, the intermediate frequency plus or minus the prior does not "
            "lie between zero and the Nyquist frequency; check the step and the units"
        )
    if (highest := max(kappa * is_known, farthest)) > nyquist:
        raise InputError(
            f"{measurement.name()} is sampled too slowly: kappa or the prior reaches "
            f"{highest / nyquist:.3g} times its Nyquist frequency; check the step, the units and "
            "any factor of 2π, and that the prior bounds the detuning from half the pump frequency"
        )
    if band and min(band[1], nyquist) <= max(band[0], -nyquist):
        raise InputError(f"the band lies above the Nyquist frequency of {measurement.name()}")
    longest = max(map(len, measurement.on.records), default=0) * measurement.dt * kappa
    if is_known and longest < SHORTEST_RECORD:
        raise InputError(
            f"{measurement.name()} is too short: its longest record lasts {longest:.3g}/kappa, and "
            f"{SHORTEST_RECORD}/kappa is the least; check the step and the units"
        )
