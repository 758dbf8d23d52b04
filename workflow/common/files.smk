"""The names of a study's files, and which of them a stage reads."""

import re

from kposense.control.estimators.paper import PaperEstimator
from kposense.control.estimators.posterior import PosteriorEstimator
from kposense.control.estimators.table import ESTIMATORS

ITERATION = f"{RESULTS}/{{study}}/iter{{i}}"
ITERATION_LOG = f"{RESULTS}/logs/{{study}}/iter{{i}}"


wildcard_constraints:
    i=r"\d+",
    first=r"\d+",
    stop=r"\d+",
    study=r"[^/]+",


def any_of(names):
    """A wildcard constraint that admits these names alone."""
    return "|".join(map(re.escape, names)) or "(?!)"


def estimator_of(study):
    return ESTIMATORS[STAGED[study].estimator]


def estimated_by(estimator):
    """A wildcard constraint that admits the simulated studies of one class of estimator."""
    return any_of(name for name in STUDIES if estimator_of(name) is estimator)


def iteration_file(study, i, name):
    return f"{RESULTS}/{study}/iter{i}/{name}.parquet"


def all_iterations(studies, name):
    return [iteration_file(s, i, name) for s in studies for i in range(STUDIES[s].iterations)]


def leader_of(name):
    """The study that finds this one's controls, which is itself unless it follows another."""
    return leader_of(STUDIES[name].follow) if STUDIES[name].follow else name


def controls(wildcards):
    """Where an iteration gets its drive and phase: for the protocol, the update before it."""
    name, i = leader_of(wildcards.study), int(wildcards.i)
    if i == 0 or STUDIES[name].controls:
        return iteration_file(name, i, "start")
    return iteration_file(name, i - 1, "update")


def shard_files(folder):
    """An input function for all the shards of an iteration."""
    return lambda w: [
        iteration_file(w.study, w.i, f"{folder}/{shard.start}-{shard.stop}")
        for shard in sizes.shards(STUDIES[w.study], CONFIG.shard_megabytes)
    ]


def earlier(w):
    """The likelihoods that a posterior pools with its own."""
    count = int(w.i) if STUDIES[w.study].pool else 0
    return [iteration_file(w.study, i, "likelihood") for i in range(count)]


def estimate_column(w):
    kind, column = estimator_of(w.study).stored
    return {"kind": kind, "column": column}
