"""Simulated records."""

from collections.abc import Callable
from typing import Any

import psutil

from kposense._checks import InputError, finite, plausible_rate, whole
from kposense.records import Records, Start, check_start, own_records, simulated_dtype, steps_in
from kposense.sensor import Sensor, require_sensor
from kposense.simulation.gaussian import gaussian_records
from kposense.simulation.seeds import Seed, seed_parts
from kposense.simulation.streams import Streams
from kposense.theory.threshold import require_stable


def simulate(
    sensor: Sensor,
    omega: float,
    duration: float,
    dt: float,
    n: int = 1,
    *,
    seed: Seed,
    first: int = 0,
    start: Start = "vacuum",
) -> Records:
    """Draw records of an oscillator whose frequency is known.

        dy = √(2κη) ⟨x cos φ + p sin φ⟩ dt + dw

    A heterodyne sensor gives I + iQ, where I is this current, and Q is that at φ − 90°.

    Without Kerr they are exact at any dt, and the drive must be below threshold. With Kerr they
    come from the full dynamics in Fock space, at any drive, with a cut-off and an inner step that
    are chosen and checked automatically; a state that needs over 2048 levels is refused.

    Record j depends on the seed and on j alone, so a large set can be made in shards.

    Args:
        sensor: the device.
        omega: its true detuning ω.
        duration: the length of each record, which is rounded to whole steps.
        dt: the step.
        n: the number of records.
        seed: a whole number or a tuple of them, such as (seed, iteration, repeat).
        first: the number j of the first record.
        start: "vacuum" if the drive comes on as a record begins, "steady" if long before.

    Returns:
        `Records` whose `dy` is float32, or complex64 if heterodyne, shaped (n, steps).

    Example:
        >>> import kposense as kp
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1072, eta=1.0)
        >>> records = kp.simulate(sensor, omega=1.0, duration=10, dt=0.02, n=4, seed=1)
        >>> records.dy.shape
        (4, 500)
        >>> last = kp.simulate(sensor, omega=1.0, duration=10, dt=0.02, seed=1, first=3)
        >>> last.dy[0].tolist() == records.dy[3].tolist()
        True
    """
    require_sensor(sensor)
    omega, shape = finite("omega", omega), (whole("n", n), steps_in(duration, dt))
    parts, first = seed_parts(seed), whole("first", first, least=0)
    check_start(start)
    plausible_rate("omega", omega, sensor.kappa)
    size = shape[0] * shape[1] * simulated_dtype(sensor).itemsize
    if size > psutil.virtual_memory().total:
        raise InputError(
            f"{shape[0]} records of {shape[1]} samples take {size / 1e9:.3g} GB, more than the "
            "memory here; make them in shards, with first="
        )
    make: Callable[..., Any]
    if sensor.chi:
        # Imported here, so that a job without Kerr does not pay for the sparse solvers.
        from kposense.simulation.kerr.records import kerr_records as make
    else:
        require_stable(sensor, omega)
        make = gaussian_records
    dy = make(sensor, omega, dt, shape, start, Streams(parts, first))
    return own_records(dy, dt, start)
