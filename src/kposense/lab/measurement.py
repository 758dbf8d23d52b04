"""What a lab brings to one iteration: traces, and the settings at which they were taken."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from kposense._checks import InputError, non_negative
from kposense.lab.settings import DEVICE
from kposense.sensor import Sensor
from kposense.traces import Traces

MOST_SAMPLES = 10**10
MOST_RECORDS = 10**6
FARTHEST = 100  # |ω|/κ


@dataclass(frozen=True, eq=False)
class Measurement:
    """One setting of the device.

    Attributes:
        uncertainties: the standard deviation of any field of the sensor, in that field's unit.
        mask: ranges of angular frequency to leave out.
        label: names the iteration in messages, if there are several.
    """

    on: Traces
    off: Traces | None
    sensor: Sensor
    uncertainties: Mapping[str, float] = field(default_factory=dict)
    mask: tuple[tuple[float, float], ...] = ()
    label: str = ""

    def __post_init__(self) -> None:
        for name, value in self.uncertainties.items():
            if name not in DEVICE:
                raise InputError(f"{name!r} takes no uncertainty; these do: {', '.join(DEVICE)}")
            non_negative(f"the uncertainty of {name}", value)
        if self.sensor.epsilon == 0 and self.sensor.thermal == 0:
            raise InputError("with epsilon = 0 and no heat, a trace says nothing of the frequency")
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
            raise InputError(f"{self.name()} has no time axis: give its step as dt (--dt 8ns)")
        return self.on.dt

    def name(self, *, pumped: bool = True) -> str:
        """How messages speak of either trace."""
        kind = "the trace" if pumped else "the pump-off trace"
        return f"{kind} of {self.label}" if self.label else kind


def starts_in_vacuum(traces: Traces) -> bool:
    """Whether these are simulated records whose drive came on as they began."""
    return (traces.stored or {}).get("start") == "vacuum"


def check_scales(measurement: Measurement, prior: tuple[float, float]) -> None:
    """Refuse a step or a prior that cannot belong with this κ, before any sample is read."""
    kappa, farthest = measurement.sensor.kappa, max(map(abs, prior))
    if farthest > FARTHEST * kappa:
        raise InputError(
            f"the prior reaches {farthest / kappa:.3g} kappa, past the limit of {FARTHEST}: it "
            "bounds the detuning from half the pump frequency, not the resonator's own frequency"
        )
    if max(kappa, farthest) * measurement.dt > math.pi:
        raise InputError(
            f"{measurement.name()} is sampled too slowly: kappa or the prior reaches "
            f"{max(kappa, farthest) * measurement.dt / math.pi:.3g} times its Nyquist frequency; "
            "check the step, the units and any factor of 2π"
        )
    longest = max(map(len, measurement.on.records), default=0) * measurement.dt * kappa
    if longest < 10:
        raise InputError(
            f"{measurement.name()} is too short: its longest record lasts {longest:.3g}/kappa, and "
            "10/kappa is the least; check the step and the units"
        )
