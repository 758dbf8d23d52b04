"""The paper's next controls, from the last fit of the first repeat."""

from kposense.control.estimators.belief import Belief
from kposense.control.estimators.paper import PaperEstimator
from kposense.control.plan import Plan
from kposense.study.job import Job


def main(job: Job) -> None:
    fit = next(job.read_repeats("fits")).rows()[-1]
    belief = Belief(fit["mode"], failure=fit["failure"])
    chosen = PaperEstimator(Plan.of(job.settings), job["prior"]).propose(belief, job.sensor())
    job.write_controls(chosen.sensor, belief.estimate, chosen.threshold_risk, chosen.warnings)
