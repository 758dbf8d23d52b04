"""The controls that depend on no records: the protocol's first, or those that the config fixes."""

from kposense.paper.update import first_settings
from kposense.study.job import Job


def main(job: Job) -> None:
    if job["controls"]:
        job.settings["epsilon"], job.settings["phi"] = job["controls"][job["iteration"]]
        job.write_controls(job.sensor())
    else:
        job.write_controls(first_settings(job.sensor(), **job.pick("prior", "margin", "epsilon0")))
