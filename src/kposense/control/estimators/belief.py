"""What an estimator holds of the frequency after an iteration."""

import math
from dataclasses import dataclass
from typing import Any

from kposense.inference.density import Posterior


@dataclass(frozen=True, eq=False)
class Belief:
    """All that one iteration hands on to the next.

    Attributes:
        estimate: of ω; NaN if there is none.
        std: its error bar, if the estimator has one.
        posterior: the density of ω, if one is known.
        failure: why there is no estimate, or "".
        pooled: the estimator's own summary of each iteration that the next may count too.
    """

    estimate: float = math.nan
    std: float = math.nan
    posterior: Posterior | None = None
    failure: str = ""
    pooled: tuple[Any, ...] = ()
