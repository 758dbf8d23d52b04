"""The choices that make up a protocol. Apart from it, so that checking a config loads no numba."""

import math
from dataclasses import dataclass
from typing import Any

from kposense._checks import InputError
from kposense.paper.update import Rule, rule_function


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of `run_protocol`, which docs/config.md lists under the same names."""

    estimator: str = "ekf"
    epsilon0: float | None = None
    margin: float = 0.1

    update: Rule = "mean"
    warm_start: bool = False
    guess: float | None = None
    v: float = 1.0
    state_variance: float = 1e-3
    f_max: float = 1e5
    peak_share: float = 0.3
    peak_bins: float = 3
    bins: int = 120

    max_photons: float = 10.0
    risk: float = 1e-3
    pool: bool = True

    def __post_init__(self) -> None:
        rule_function(self.update)
        if self.estimator not in ("ekf", "posterior"):
            raise InputError(f'estimator must be "ekf" or "posterior", not {self.estimator!r}')

    def filter_options(self, estimate: float) -> dict[str, Any]:
        """The options of `run_ekf`, after an iteration that gave `estimate`; NaN before any."""
        guess = estimate if self.warm_start and not math.isnan(estimate) else self.guess
        return {
            "guess": guess,
            "v": self.v,
            "state_variance": self.state_variance,
            "f_max": self.f_max,
        }
