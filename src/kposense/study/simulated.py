"""The records of a study, which its settings fix wherever and whenever they are made."""

from kposense._checks import InputError
from kposense.records import Records
from kposense.simulation.simulate import simulate
from kposense.study.job import Job
from kposense.theory.threshold import critical_drive


def study_records(job: Job, repeat: int, numbers: range) -> Records:
    """The records with these `numbers` in one repeat of the job's iteration."""
    sensor, critical = job.sensor(), critical_drive(job["omega"])
    if sensor.epsilon >= critical and not sensor.chi:
        raise InputError(
            f"the update drives the oscillator at epsilon = {sensor.epsilon:.4f}, past its true "
            f"threshold {critical:.4f}, so the study ends here; try a smaller `update`, more "
            "`records`, or `estimator: posterior`"
        )
    seed = job["seed"], job["iteration"], repeat
    shape = job["duration"], job["dt"], len(numbers)
    return simulate(sensor, job["omega"], *shape, seed=seed, first=numbers.start)
