"""The first step of the paper's estimator."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from kposense.control.estimators.belief import Belief
from kposense.control.plan import Plan
from kposense.paper.own_filter import own_filter, run_own_filter
from kposense.paper.track import Track
from kposense.records import Records
from kposense.sensor import Sensor


@dataclass(frozen=True)
class PaperReducer:
    """The `reduce` of `PaperEstimator`."""

    plan: Plan
    prior: tuple[float, float]

    def reduce(
        self, records: Records, sensor: Sensor, times: ArrayLike, before: Belief | None = None
    ) -> Track:
        """The filter on each record. With `warm_start` the EKF begins at the last estimate."""
        if function := own_filter(self.plan.filter):
            return run_own_filter(function, records, sensor, self.prior, times)
        from kposense.paper.ekf import run_ekf

        plan, last = self.plan, before.estimate if before else math.nan
        return run_ekf(
            records,
            sensor,
            self.prior,
            times=times,
            guess=last if plan.warm_start and not math.isnan(last) else plan.guess,
            v=plan.v,
            state_variance=plan.state_variance,
            f_max=plan.f_max,
        )
