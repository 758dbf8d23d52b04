"""The simulated records of one iteration: the same in memory and in any shard of the workflow."""

from kposense.records import Records
from kposense.sensor import Sensor
from kposense.simulation.seeds import Seed, seed_parts
from kposense.simulation.simulate import simulate


def iteration_records(
    sensor: Sensor,
    omega: float,
    duration: float,
    dt: float,
    numbers: range,
    *,
    seed: Seed,
    iteration: int,
    repeat: int,
) -> Records:
    """The records with these `numbers`, drawn from the seed (seed, iteration, repeat)."""
    seeds = *seed_parts(seed), iteration, repeat
    return simulate(sensor, omega, duration, dt, len(numbers), seed=seeds, first=numbers.start)
