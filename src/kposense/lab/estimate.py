"""The frequency from measured traces, in Python: on arrays, or on files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from kposense._checks import InputError, interval, non_negative
from kposense.instruments.memory import as_traces
from kposense.instruments.options import Options
from kposense.lab.result import Estimate, pooled_estimate
from kposense.lab.units import Units
from kposense.sensor import Sensor
from kposense.spectral.measurement import Measurement, frequency_band


def estimate(
    traces: Any,
    sensor: Sensor | Sequence[Sensor],
    prior: tuple[float, float],
    *,
    pump_off: Any = None,
    dt: float | None = None,
    channel: str | int | None = None,
    uncertainties: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    mask: Sequence[float | tuple[float, float]] = (),
    free: str | Sequence[str] = (),
    band: tuple[float, float] | None = None,
    iq: tuple[str | int, str | int] | None = None,
    conjugate: bool = False,
    time: str | int | None = None,
    dtype: DTypeLike | None = None,
) -> Estimate:
    """Fit the steady spectrum to traces of any gain and offset, as `kposense estimate` does.

    A band of n values with the mean power P adds n (P/μ + ln μ) to −ln p, where μ is the detector's
    response times the oscillator's spectrum. ω, the response, and each free or uncertain value of
    the device are fitted together, and ω's posterior is that of the best device at each ω.

    Rates are angular and in the reciprocal of the unit of time, so in rad/s for a scope's files.

    Args:
        traces: an array shaped (samples,) or (records, samples), a list of arrays, what
            `read_traces` takes or returns, or `Records`. NaN marks a gap.
        sensor: the device. With a list of them, `traces` is a list too, and all are pooled.
        prior: the range (low, high) of ω.
        pump_off: like `traces`, with the pump off. With several sensors, it is either one for all
            or a list with an entry for each.
        dt: the step, where the traces have none.
        channel: which channel of the files, by name or number.
        uncertainties: standard deviations by the sensor's field, such as {"epsilon": 0.01}; or a
            list with those of each sensor. Each error is common to all sensors.
        mask: angular frequencies of spurious tones, or (low, high) ranges, to leave out.
        free: the fields of the sensor to fit, such as ("kappa", "eta"). Their values are then only
            guesses, and need not be good ones. Each is common to all sensors.
        band: the range (low, high) of angular frequencies to fit.
        iq: the two channels of the files that are I and Q.
        conjugate: take I − iQ, for a mixer that is wired the other way.
        time: the column of the files that is the time, or "none".
        dtype: the type of raw samples in the files, such as "int16".

    Returns:
        `omega`, `std`, `interval` and the `budget`; the fitted `device`, its `covariance` and what
        is `undetermined`; `fit_ok` and `warnings`; the `posterior` and the `spectra`.

    Example:
        >>> import kposense as kp
        >>> hot = kp.Sensor(epsilon=0, phi=0, eta=0.1, kappa=2, thermal=100)
        >>> volts = 3 + 7 * kp.simulate(hot, 90, 2000, 0.01, seed=1, start="steady").dy
        >>> guess = kp.Sensor(epsilon=0, phi=0, eta=0.1)
        >>> result = kp.estimate(volts, guess, (50, 150), dt=0.01, free=("kappa", "thermal"))
        >>> round(result.omega), round(result.device["kappa"]["value"]), result.fit_ok
        (90, 2, True)
    """
    prior = interval(prior)
    given = {"channel": channel, "dt": dt, "iq": iq, "conjugate": conjugate}
    reading = Options.of(given | {"time": time, "dtype": dtype})
    ranges = tuple(_range(entry) for entry in mask)
    names = (free,) if isinstance(free, str) else tuple(free)
    chosen = None if band is None else frequency_band(band)
    if isinstance(sensor, Sensor):
        sensor, traces, pump_off, uncertainties = [sensor], [traces], [pump_off], [uncertainties]  # type: ignore[list-item]
    count = len(sensor)
    if not count or not isinstance(traces, list | tuple):
        raise InputError("with a list of sensors, traces must be a list with an entry for each")
    offs = _one_each(pump_off, count, "pump_off")
    read = {id(off): off for off in offs if off is not None}
    read = {key: as_traces(off, reading) for key, off in read.items()}
    entries = _one_each(traces, count, "traces"), sensor, offs
    measurements = [
        Measurement(
            as_traces(on, reading),
            read.get(id(off)),
            device,
            errors or {},
            ranges,
            f"iteration {k}" if count > 1 else "",
            names,
        )
        for k, (on, device, off, errors) in enumerate(
            zip(*entries, _one_each(uncertainties, count, "uncertainties"), strict=True)
        )
    ]
    return pooled_estimate(measurements, prior, chosen, Units())


def _one_each(value: Any, count: int, name: str) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries for {count} sensors")
    return list(value)


def _range(entry: Any) -> tuple[float, float]:
    ends = [non_negative("a masked frequency", end) for end in np.atleast_1d(entry).tolist()]
    if len(ends) not in (1, 2):
        raise InputError(f"a mask holds frequencies or (low, high) pairs, not {entry!r}")
    return min(ends), max(ends)
