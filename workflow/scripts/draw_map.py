"""MSE and failures over the first two keys of a sweep."""

from kposense.plotting.style import styled
from kposense.plotting.sweep import draw_map
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw_map(job.output["figure"], job.read("sweep_summary"))
