"""The first step of the paper's estimator."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from kposense.control.estimators.belief import Belief
from kposense.control.plan import Plan
from kposense.records import Records
from kposense.sensor import Sensor

if TYPE_CHECKING:
    from kposense.paper.ekf import Track


@dataclass(frozen=True)
class PaperReducer:
    """The `reduce` of `PaperEstimator`."""

    plan: Plan
    prior: tuple[float, float]

    def reduce(
        self, records: Records, sensor: Sensor, times: ArrayLike, before: Belief | None = None
    ) -> Track:
        """The EKF on each record. With `warm_start` it begins at the estimate from `before`."""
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
