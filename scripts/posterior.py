"""The posterior of each repeat at each time, given the earlier iterations too."""

from kposense.control.estimators.posterior import PosteriorEstimator
from kposense.control.plan import Plan
from kposense.inference.search import Curve
from kposense.study.job import current_job
from kposense.study.posteriors import stored_curves


def rows(repeat, curve, before):
    for k, time in enumerate(job["times"]):
        belief = estimator.combine([Curve(curve.nodes, curve.values[:, [k]])], before)
        found = estimator.allowing_for_kerr(belief, job.sensor(), job["dt"]).posterior
        low, high = found.interval(0.95)
        numbers = {"mean": found.mean, "mode": found.mode, "std": found.std}
        yield {"repeat": repeat, "time": time, "low": low, "high": high, **numbers}
    if repeat == 0:
        for note in estimator.warnings(belief, job.sensor(), job["dt"]):
            job.say(note, "warning")


with current_job() as job:
    repeats = enumerate(stored_curves(job))
    estimator = PosteriorEstimator(Plan.of(job.settings), job["prior"])
    job.write_repeats("posteriors", (list(rows(repeat, *stored)) for repeat, stored in repeats))
