"""The EKF's tail against its options and the phase, and with each possible cause taken out."""

from dataclasses import replace

from kposense.paper.tail import TailStudy
from kposense.study.job import Job


def study_at(job: Job, phi: float) -> TailStudy:
    records = job.pick("omega", "prior", "duration", "dt", "seed") | {"n": job["records"]}
    options = job.pick("lost_beyond", "guess", "v", "state_variance", "f_max")
    return TailStudy(replace(job.sensor(), phi=phi), **records, **options)


def main(job: Job) -> None:
    rows, tracks, likelihoods = [], [], []
    for phi in job["phases"]:
        study = study_at(job, phi)
        rows += [study.varied("guess", guess=guess) for guess in job["varied"]["guess"]]
        rows += [study.varied("v", v=v) for v in job["varied"]["v"]]
        rows += study.remedies(job["variance_floor"], job["speed_limit"])
        tracks += study.median_tracks()
        likelihoods.append(study.mean_log_likelihood())
        job.log_line(f"measured the tail at phase {phi:g}")
    rows += [study_at(job, phi).varied("phi") for phi in job["varied"]["phi"]]
    job.write("tail", rows)
    job.write("tail_courses", tracks)
    job.write_repeats("tail_landscape", likelihoods)
