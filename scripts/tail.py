"""The EKF's tail against its options and the phase, and with each suspect taken out."""

from kposense.study.job import current_job
from kposense.study.tail import TailStudy

with current_job() as job:
    rows, courses, landscapes = [], [], []
    for phi in job["phases"]:
        study = TailStudy(job, phi)
        rows += [study.varied("guess", guess=guess) for guess in job["varied"]["guess"]]
        rows += [study.varied("v", v=v) for v in job["varied"]["v"]]
        rows += study.remedies()
        courses += study.courses()
        landscapes.append(study.landscape())
        job.say(f"measured the tail at phase {phi:g}")
    rows += [TailStudy(job, phi).varied("phi") for phi in job["varied"]["phi"]]
    job.write("tail", rows)
    job.write("tail_courses", courses)
    job.write_repeats("tail_landscape", landscapes)
