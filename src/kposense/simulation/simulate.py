"""Simulated homodyne records."""

import psutil

from kposense._checks import InputError, finite, whole
from kposense.records import SIMULATED_DTYPE, Records, Start, check_start, steps_in
from kposense.sensor import Sensor, require_linear
from kposense.simulation.gaussian import gaussian_records
from kposense.simulation.seeds import Seed, seed_parts, stream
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
    """Draw `n` records of dy = √(2κη) ⟨x_φ⟩ dt + dw, exact at any dt, as float32.

    Record j depends on the seed and on j alone, so a large set can be made in shards.

    Args:
        seed: a whole number or a tuple of them, such as (seed, iteration, repeat).
        first: the number j of the first record.
        start: "vacuum" or "steady".
    """
    omega, shape = finite("omega", omega), (whole("n", n), steps_in(duration, dt))
    parts, first = seed_parts(seed), whole("first", first, least=0)
    check_start(start)
    size = shape[0] * shape[1] * SIMULATED_DTYPE().nbytes
    if size > psutil.virtual_memory().total:
        raise InputError(
            f"{shape[0]} records of {shape[1]} samples take {size / 1e9:.3g} GB, more than the "
            "memory here; make them in shards, with first="
        )
    require_linear(sensor, "simulate")
    require_stable(sensor, omega)
    dy = gaussian_records(sensor, omega, dt, shape, start, lambda j: stream(parts, first + j))
    return Records(dy, dt, start)
