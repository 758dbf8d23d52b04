"""The choices that make up a protocol. Apart from it, so that checking a config loads no numba."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from kposense.paper.own_filter import PAPERS, Filter, own_filter
from kposense.paper.update import Rule, rule_function

RISK = 1e-3  # the default of an advice


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of `run_protocol`, which docs/config.md lists under the same names."""

    estimator: str = "ekf"
    epsilon0: float | None = None
    margin: float = 0.1

    filter: Filter = PAPERS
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
    risk: float = RISK
    pool: bool = True

    def __post_init__(self) -> None:
        own_filter(self.filter)
        rule_function(self.update)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Plan":
        """From those of `settings` that are its options. The others keep their defaults."""
        return cls(**{key.name: settings[key.name] for key in fields(cls) if key.name in settings})
