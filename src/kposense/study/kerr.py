"""The paper's estimator and the posterior, on the same records of a device with Kerr."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kposense._checks import InputError
from kposense.control.next_settings import best_phase
from kposense.inference.errors import error_statistics
from kposense.inference.posterior import posterior
from kposense.paper.ekf import run_ekf
from kposense.paper.peak import fit_peak
from kposense.sensor import Sensor
from kposense.simulation.simulate import simulate
from kposense.study.job import Job
from kposense.theory.kerr.effective import kerr_photons
from kposense.theory.threshold import critical_drive


def drives_under_the_cap(job: Job) -> list[float]:
    """The job's drives, less those past `max_photons`, where the posterior costs minutes."""
    drives = [drive for drive in job["drive"] if _photons(job, drive) <= job["max_photons"]]
    if not drives:
        raise InputError(f"beyond.kerr: at chi = {job['chi']:g}, every drive passes max_photons")
    return drives


def errors_at(job: Job, drive: float, number: int) -> Iterator[dict[str, Any]]:
    """A row for each estimator, at `drive` times the linear threshold and the best phase there."""
    omega, prior = job["omega"], job["prior"]
    sensor = _driven(job, drive)
    sensor = replace(sensor, phi=best_phase(sensor, np.array([omega]))[0])
    options = job.pick("guess", "v", "state_variance", "f_max")
    modes, found = [], []
    for repeat in range(job["repeats"]):
        sizes = job["duration"], job["dt"], job["records"]
        records = simulate(sensor, omega, *sizes, seed=(job["seed"], number, repeat))
        ends = run_ekf(records, replace(sensor, chi=0), prior, **options).omega[:, -1]
        modes.append(fit_peak(ends, **job.pick("peak_share", "peak_bins", "bins")).mode)
        found.append(posterior(records, sensor, prior))

    place = vars(sensor) | {"photons": _photons(job, drive)}
    for name, estimates, warned in [
        ("ekf", modes, np.isnan(modes).mean()),
        ("posterior", [f.mean for f in found], np.mean([bool(f.warnings) for f in found])),
    ]:
        errors = error_statistics(estimates, omega)
        numbers = {"bias": errors.mean - omega, "error": errors.mse**0.5, "warned": warned}
        yield place | {"estimator": name, **numbers}


def _driven(job: Job, drive: float) -> Sensor:
    return replace(job.sensor(), epsilon=drive * float(critical_drive(job["omega"])))


def _photons(job: Job, drive: float) -> float:
    return float(kerr_photons(_driven(job, drive), job["omega"]))
