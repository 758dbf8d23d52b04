"""The next controls, from the posterior at the end of the first repeat."""

from kposense.control.estimators.posterior import PosteriorEstimator
from kposense.control.plan import Plan
from kposense.study.job import current_job
from kposense.study.posteriors import stored_curves

with current_job() as job:
    curve, before = next(stored_curves(job))
    estimator = PosteriorEstimator(Plan.of(job.settings), job["prior"])
    belief = estimator.combine([curve], before)
    chosen = estimator.propose(belief, job.sensor())
    job.write_controls(chosen.sensor, belief.estimate, chosen.threshold_risk, chosen.warnings)
