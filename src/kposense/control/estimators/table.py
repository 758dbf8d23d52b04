"""The estimators, by the names that `estimator` takes in a config and in `run_protocol`."""

from typing import Any

from kposense._checks import InputError
from kposense.control.estimators.interface import Estimator
from kposense.control.estimators.paper import PaperEstimator
from kposense.control.estimators.posterior import PosteriorEstimator
from kposense.control.plan import Plan

ESTIMATORS: dict[str, type[Estimator[Any]]] = {
    "ekf": PaperEstimator,
    "posterior": PosteriorEstimator,
}


def estimator_for(plan: Plan, prior: tuple[float, float]) -> Estimator[Any]:
    """The estimator that `plan` names, with the options in `plan`."""
    if not isinstance(plan.estimator, str) or plan.estimator not in ESTIMATORS:
        names = " or ".join(f'"{name}"' for name in ESTIMATORS)
        raise InputError(f"estimator must be {names}, not {plan.estimator!r}")
    return ESTIMATORS[plan.estimator](plan, prior)
