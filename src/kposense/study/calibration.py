"""What it costs not to know the device: the error of ω from I/Q traces, beside its bound."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kposense.inference.errors import error_statistics
from kposense.inference.posterior import posterior
from kposense.records import Records
from kposense.simulation.simulate import simulate
from kposense.theory.whittle_bound import Trace, calibration_bounds

Prior = tuple[float, float]
Outcome = tuple[float, bool]  # an estimate of ω, and whether the model fits


def compare_calibrations(
    trace: Trace, prior: Prior, repeats: int, seed: tuple[int, ...]
) -> Iterator[dict[str, Any]]:
    """For each case of `calibration_bounds`: the bound, and the rms error over the `repeats`."""
    for case, bound in calibration_bounds(trace).items():
        row = {"case": case, "bound": bound, "error": np.nan, "misfits": np.nan}
        if case in _ESTIMATORS:
            estimates, fits = zip(
                *(_ESTIMATORS[case](trace, prior, (*seed, k)) for k in range(repeats)), strict=True
            )
            error = error_statistics(estimates, trace.omega).mse ** 0.5
            row |= {"error": error, "misfits": 1 - np.mean(fits)}
        yield row


def _recorded(trace: Trace, seed: tuple[int, ...]) -> Records:
    return simulate(*trace, seed=seed, start="steady")


def _known(trace: Trace, prior: Prior, seed: tuple[int, ...]) -> Outcome:
    found = posterior(_recorded(trace, seed), trace.sensor, prior)
    return found.mean, found.fit_ok


_ESTIMATORS: dict[str, Callable[[Trace, Prior, tuple[int, ...]], Outcome]] = {"known": _known}
