"""The adaptive protocol in memory, from the same functions as the rules of the workflow."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from kposense._checks import InputError, finite, interval, whole
from kposense.control.next_settings import next_settings
from kposense.control.plan import Plan
from kposense.inference.fixed_curve import curve_warnings, fixed_curve
from kposense.inference.search import Curve, from_curves
from kposense.paper.ekf import run_ekf
from kposense.paper.peak import fit_peak
from kposense.paper.update import first_settings, updated
from kposense.records import Records, steps_in
from kposense.sensor import Sensor
from kposense.simulation.seeds import Seed, seed_parts
from kposense.simulation.simulate import simulate
from kposense.theory.threshold import critical_drive

_HELD = 1 << 23  # samples in memory at a time


class Iteration(NamedTuple):
    """One round of the protocol."""

    sensor: Sensor  # as it was set
    estimate: float  # NaN if the round ended the run
    std: float  # of the posterior; NaN for the paper's estimator, which has no error bar
    note: str  # anything unusual about its settings or its end


@dataclass(frozen=True)
class Protocol:
    """A run of the protocol.

    Attributes:
        iterations: its rounds, up to the one that ended it.
        outcome: "finished"; "crossed", if a drive was past the true threshold of a device without
            Kerr; or "failed", if a histogram could not be fitted.
    """

    iterations: tuple[Iteration, ...]
    outcome: str

    @property
    def estimate(self) -> float:
        """The last round's estimate, which is NaN unless the run finished."""
        return self.iterations[-1].estimate


def run_protocol(
    sensor: Sensor,
    omega: float,
    prior: tuple[float, float],
    duration: float,
    dt: float,
    n: int,
    *,
    seed: Seed,
    iterations: int = 3,
    repeat: int = 0,
    **options: Any,
) -> Protocol:
    """Simulate `n` records, estimate ω, move the drive towards its threshold, and go round again.

    Round i draws its records from the seed (seed, i, repeat). A run that ends early warns.

    Args:
        sensor: the device. Its `epsilon` and `phi` are ignored, since the protocol sets them.
        options: the config's keys for the protocol and the estimators, such as `estimator`,
            `warm_start` or `v`. `update` is 𝓔, and may be any function of (ε, ε_c).
    """
    if unknown := options.keys() - asdict(Plan()).keys():
        raise InputError(f"run_protocol has no option {min(unknown)!r}")
    plan, omega, prior = Plan(**options), finite("omega", omega), interval(prior)
    n, rounds = whole("n", n), list[Iteration]()
    estimator = _Paper(plan, prior) if plan.estimator == "ekf" else _Exact(plan, prior, dt)

    def records(i: int) -> Iterator[Records]:
        held, seeds = max(_HELD // steps_in(duration, dt), 1), (*seed_parts(seed), i, repeat)
        for first in range(0, n, held):
            yield simulate(
                sensor, omega, duration, dt, min(held, n - first), seed=seeds, first=first
            )

    def ended(outcome: str, why: str) -> Protocol:
        warnings.warn(f"the protocol stops in iteration {len(rounds)}: {why}", stacklevel=3)
        return Protocol((*rounds, Iteration(sensor, math.nan, math.nan, why)), outcome)

    for i in range(whole("iterations", iterations)):
        if i:
            sensor, note = estimator.steer(sensor)
        else:
            sensor, note = first_settings(sensor, prior, plan.margin, plan.epsilon0), ""
        if sensor.epsilon >= critical_drive(omega, sensor.kappa) and not sensor.chi:
            return ended("crossed", f"the drive {sensor.epsilon:.6g} is past the true threshold")
        estimate, std, failure = estimator.estimate(records(i), sensor)
        if failure:
            return ended("failed", failure)
        rounds.append(Iteration(sensor, estimate, std, note))
    return Protocol(tuple(rounds), "finished")


class _Paper:
    """The EKF on each record, and the mode of their histogram."""

    def __init__(self, plan: Plan, prior: tuple[float, float]) -> None:
        self.plan, self.prior, self.mode = plan, prior, math.nan

    def estimate(self, parts: Iterator[Records], sensor: Sensor) -> tuple[float, float, str]:
        plan = self.plan
        options = plan.filter_options(self.mode)
        tracks = (run_ekf(r, sensor, self.prior, times=[r.duration], **options) for r in parts)
        ends = np.concatenate([track.omega[:, -1] for track in tracks])
        peak = fit_peak(ends, peak_share=plan.peak_share, peak_bins=plan.peak_bins, bins=plan.bins)
        self.mode = peak.mode
        return peak.mode, math.nan, peak.failure

    def steer(self, sensor: Sensor) -> tuple[Sensor, str]:
        return updated(sensor, self.mode, self.plan.update, self.plan.margin)


class _Exact:
    """The posterior of all the records so far."""

    def __init__(self, plan: Plan, prior: tuple[float, float], dt: float) -> None:
        self.plan, self.prior, self.dt, self.curves = plan, prior, dt, list[Curve]()

    def estimate(self, parts: Iterator[Records], sensor: Sensor) -> tuple[float, float, str]:
        nodes, values = zip(
            *(fixed_curve(r, sensor, self.prior, [r.duration]) for r in parts), strict=True
        )
        earlier = self.curves if self.plan.pool else []
        self.curves = [*earlier, Curve(nodes[0], np.sum(values, axis=0)[:, -1])]
        self.found = from_curves(self.curves)
        for note in curve_warnings(sensor, self.dt, self.found):
            warnings.warn(note, stacklevel=3)
        return self.found.mean, self.found.std, ""

    def steer(self, sensor: Sensor) -> tuple[Sensor, str]:
        plan = self.plan
        chosen = next_settings(self.found, sensor, max_photons=plan.max_photons, risk=plan.risk)
        return chosen.sensor, "; ".join(chosen.warnings)
