"""The stored likelihoods of a study's iterations, as `PosteriorEstimator` takes them."""

from collections.abc import Iterator

from kposense.control.estimators.belief import Belief
from kposense.inference.search import Curve
from kposense.storage.tables import Table, read_parts
from kposense.study.job import Job


def stored_curves(job: Job) -> Iterator[tuple[Curve, Belief]]:
    """For each repeat, the input `likelihood`, and a belief that holds the `earlier` ones."""
    earlier = [read_parts(path, "likelihood") for path in job.input["earlier"]]

    def of_repeat(*tables: Table) -> tuple[Curve, Belief]:
        now, *before = (Curve(table["omega"], table["log_likelihood"]) for table in tables)
        return now, Belief(pooled=tuple(curve.at(-1) for curve in before))

    return map(of_repeat, job.read_repeats("likelihood"), *earlier)
