"""Add up the shards' log-likelihoods for each repeat. The sums are exact, in any order."""

import numpy as np

from kposense.storage.tables import Table
from kposense.study.job import Job
from kposense.study.shards import by_repeat


def summed(table: Table) -> dict:
    nodes = np.unique(table["omega"])
    values = (
        table["log_likelihood"].reshape(-1, len(nodes), len(table.settings["times"])).sum(axis=0)
    )
    return {"repeat": table["repeat"][: len(nodes)], "omega": nodes, "log_likelihood": values}


def main(job: Job) -> None:
    job.write_repeats("likelihood", map(summed, by_repeat(job, "likelihood")))
