"""Add up the shards' log-likelihoods for each repeat. The sums are exact, in any order."""

import numpy as np

from kposense.study.job import current_job
from kposense.study.shards import by_repeat


def summed(table):
    nodes = np.unique(table["omega"])
    values = table["log_likelihood"].reshape(-1, len(nodes), len(job["times"])).sum(axis=0)
    return {"repeat": table["repeat"][: len(nodes)], "omega": nodes, "log_likelihood": values}


with current_job() as job:
    job.write_repeats("likelihood", map(summed, by_repeat(job, "likelihood")))
