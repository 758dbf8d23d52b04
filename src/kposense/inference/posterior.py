"""The posterior of the frequency, from the exact likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import InputError, interval
from kposense.inference.density import Posterior
from kposense.inference.search import Curve, from_curves, refine
from kposense.likelihood.kalman import Likelihood, Part, is_blank, misfit
from kposense.likelihood.nodes import starting_nodes
from kposense.records import Array, Records, steps_at
from kposense.sensor import Sensor
from kposense.theory.kerr.effective import effective_sensor
from kposense.theory.kerr.validity import holds
from kposense.theory.threshold import critical_frequency


def posterior(
    records: Records | Sequence[Records],
    sensor: Sensor | Sequence[Sensor],
    prior: tuple[float, float],
    *,
    times: ArrayLike | None = None,
) -> Posterior:
    """p(ω | records) ∝ Π p(dy | ω), for a flat prior, from one Kalman filter for each ω.

    Without Kerr it is exact at any dt. With Kerr it filters the density matrix, and warns where
    that falls short. The records are read in place, so they can be mapped from a file.

    Args:
        records: one set, or a list of sets that differ in length, step, start or settings.
        sensor: the device as set for all the sets, or a list with one for each.
        times: rising times at which to fill `course`, each counted from every record's own start.
    """
    sets, prior = _paired(records, sensor), interval(prior)
    longest = max((part for part, _ in sets), key=lambda part: part.duration)
    asked = np.empty(0) if times is None else steps_at(times, longest) * longest.dt
    parts = [Part(part, device, _marks(part, asked)) for part, device in sets]
    notes = _threshold_notes([(part, device) for part, device in sets if not device.chi], prior)
    if any(device.chi for _, device in sets):
        from kposense.inference.kerr_search import kerr_curve  # its solvers are slow to import

        (nodes, values), doubts = kerr_curve(parts, prior)
        notes += doubts
    else:
        nodes, values = _exact_curve(parts, prior)
    notes += _scale_notes(parts, nodes[values[:, -1].argmax()])
    *course, found = (from_curves([Curve(nodes, column)], notes=notes) for column in values.T)
    return replace(found, times=asked, course=tuple(course))


def _exact_curve(parts: list[Part], prior: tuple[float, float]) -> Curve:
    likelihoods = [Likelihood(*part) for part in parts]

    def evaluate(omegas: Array) -> Array:
        return sum((each(omegas) for each in likelihoods[1:]), likelihoods[0](omegas))

    return refine(evaluate, starting_nodes([each.setting for each in likelihoods], prior))


def _paired(
    records: Records | Sequence[Records], sensor: Sensor | Sequence[Sensor]
) -> list[tuple[Records, Sensor]]:
    parts = list(records) if isinstance(records, Sequence) else [records]
    sensors = list(sensor) if isinstance(sensor, Sequence) else [sensor] * len(parts)
    if not parts:
        raise InputError("the records are empty: the list holds no set")
    if not all(isinstance(part, Records) for part in parts):
        raise InputError("records must be a kp.Records(dy, dt), or a list of them")
    if not all(isinstance(device, Sensor) for device in sensors):
        raise InputError("sensor must be a kp.Sensor, or a list of them")
    if len(sensors) != len(parts):
        raise InputError(
            f"{len(parts)} sets of records need one sensor or {len(parts)}, not {len(sensors)}"
        )
    if all(map(is_blank, parts)):
        raise InputError("the records are empty: every sample is NaN")
    return list(zip(parts, sensors, strict=True))


def _marks(records: Records, times: Array) -> NDArray[np.int64]:
    """The samples taken by each time, and then all of them."""
    return steps_at(np.minimum([*times, np.inf], records.duration), records)


def _threshold_notes(sets: list[tuple[Records, Sensor]], prior: tuple[float, float]) -> list[str]:
    """Say which part of the prior a steady start rules out, and refuse if that is all of it."""
    steady = [critical_frequency(sensor) for records, sensor in sets if records.start == "steady"]
    critical, (low, high) = max(steady, default=-np.inf), prior
    if critical >= max(-low, high):
        raise InputError(
            f"no frequency in the prior ({low:g}, {high:g}) has a steady state: "
            f"the drive is past threshold for every |omega| up to {critical:.6g}"
        )
    if critical <= max(low, -high, 0):
        return []
    return [
        "part of the prior is past threshold, where there is no steady state, and gets no weight"
    ]


def _scale_notes(parts: list[Part], omega: float) -> list[str]:
    """Warn of records that are far louder or quieter than the model at its best ω."""
    total, count = np.sum([misfit(p.records, *effective_sensor(p.sensor, omega)) for p in parts], 0)
    ratio = max(total, 0) / count if count else 1
    # Past its range, the linear device that stands in for Kerr can show a gross error only.
    slack = 1.05 if all(not p.sensor.chi or holds(p.sensor, omega) for p in parts) else 4
    # The cube root of χ²/N is close to normal, with a variance of 2/9N.
    if 1 / slack < ratio < slack or abs(np.cbrt(ratio) - 1) < 6 * np.sqrt(2 / (9 * count)):
        return []
    return [
        f"the records' noise has {ratio:.3g} times the model's variance, so the posterior cannot "
        "be trusted; dy must be scaled so that the vacuum's has variance dt"
    ]
