"""Posteriors from the stored likelihoods of a study's iterations."""

from collections.abc import Iterator

from kposense.inference.density import Posterior
from kposense.inference.search import Curve, from_curves
from kposense.storage.tables import Table, read_parts
from kposense.study.job import Job


def courses(job: Job, times: slice = slice(None)) -> Iterator[list[Posterior]]:
    """For each repeat, the posterior at `times` of the input `likelihood`, after all `earlier`."""
    earlier = [read_parts(path, "likelihood") for path in job.input["earlier"]]

    def course(*tables: Table) -> list[Posterior]:
        now, *before = (Curve(table["omega"], table["log_likelihood"]) for table in tables)
        known = [Curve(nodes, values[:, -1]) for nodes, values in before]
        return [from_curves([*known, Curve(now.nodes, at)]) for at in now.values.T[times]]

    return map(course, job.read_repeats("likelihood"), *earlier)
