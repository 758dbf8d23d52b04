"""The share of the EKF's estimates that ends far above the truth, and tests of why."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kposense.inference.posterior import posterior
from kposense.paper.ekf import Track, run_ekf
from kposense.paper.ekf_remedies import Remedy, remedied_estimates
from kposense.records import Array, Records
from kposense.simulation.seeds import stream
from kposense.simulation.simulate import simulate
from kposense.study.job import Job
from kposense.theory.mismatch import mismatch

Row = dict[str, Any]

_WALK_STEP = 0.1
_NODES = 400


class TailStudy:
    """The records of a job's study at one phase. Every phase gets the same noise."""

    def __init__(self, job: Job, phi: float) -> None:
        self.job, self.sensor = job, replace(job.sensor(), phi=phi)
        sizes = job["duration"], job["dt"], job["records"]
        self.records = simulate(self.sensor, job["omega"], *sizes, seed=(job["seed"], 0, 0))
        self.edge = job["omega"] + job["lost_beyond"]
        guess = np.mean(job["prior"]) if job["guess"] is None else job["guess"]
        self.usual = {"guess": guess, "v": job["v"]}
        low, high = job["prior"]
        self.nodes = np.linspace(2 * low - high, 3 * high - 2 * low, _NODES * 4)
        self.rates = mismatch(self.sensor, job["omega"], self.nodes)

    def varied(self, key: str, **change: float) -> Row:
        """The tail of the filter as printed, and of the random walk, with one option changed."""
        options = self.usual | change
        track = self._track(**options)
        row = self._row(key, "", track.omega[:, -1]) | options
        row["restarted"] = np.mean([len(times) > 0 for times in track.restarts])
        return row | {"predicted": np.mean(self._walk(**options) > self.edge)}

    def remedies(self) -> Iterator[Row]:
        """The tail with each suspect taken out, and that of the posterior's mean."""
        job = self.job
        start = self.usual["guess"], job["state_variance"], self.usual["v"]
        for name, remedy in {
            "as printed": Remedy(),
            "variance floor": Remedy(variance_floor=job["variance_floor"]),
            "speed limit": Remedy(speed_limit=job["speed_limit"]),
            "kept in prior": Remedy(lowest=job["prior"][0], highest=job["prior"][1]),
            "capped at guess": Remedy(highest=start[0]),
        }.items():
            ends = remedied_estimates(self.records, self.sensor, start, job["f_max"], remedy)
            yield self._row("remedy", name, ends)
        singles = (Records(dy, job["dt"]) for dy in self.records.dy)
        means = [posterior(single, self.sensor, job["prior"]).mean for single in singles]
        yield self._row("remedy", "posterior", np.array(means))

    def courses(self) -> Iterator[Row]:
        """The median estimate, and the filter's own deviation, of lost records and of the rest."""
        times = np.geomspace(self.job["duration"] / 100, self.job["duration"], 40)
        track = self._track(times=np.unique(np.ceil(times / self.job["dt"])) * self.job["dt"])
        is_lost = track.omega[:, -1] > self.edge
        for lost in np.unique(is_lost):
            omega, variance = np.median(
                np.array([track.omega, track.variance])[:, is_lost == lost], 1
            )
            for row in zip(track.times, omega, np.sqrt(variance), strict=True):
                named = dict(zip(("time", "omega", "deviation"), row, strict=True))
                yield {"phi": self.sensor.phi, "lost": lost} | named

    def landscape(self) -> dict[str, Any]:
        """The mean log-likelihood of one record, over the prior and a little beyond."""
        low, high = self.job["prior"]
        omega = np.linspace(low, high + (high - low) / 2, _NODES)
        level = mismatch(self.sensor, self.job["omega"], omega).log_likelihood
        phi = [self.sensor.phi] * _NODES
        return {"phi": phi, "omega": omega, "log_likelihood": level * self.job["duration"]}

    def _track(self, **options: Any) -> Track:
        fixed = self.usual | self.job.pick("state_variance", "f_max")
        return run_ekf(self.records, self.sensor, self.job["prior"], **fixed | options)

    def _row(self, varied: str, remedy: str, ends: Array) -> Row:
        place = {"varied": varied, "phi": self.sensor.phi, "remedy": remedy, **self.usual}
        unknown = {"restarted": math.nan, "predicted": math.nan}
        return place | unknown | {"tail": np.mean(ends > self.edge)}

    def _walk(self, guess: float, v: float) -> Array:
        """The ends of dω = P (slope dt + √noise dW) with d(1/P) = information dt, from P = v.

        That is the filter reduced to its last entry: it climbs a noisy slope in shrinking steps.
        """
        count, noise = self.job["records"], stream((self.job["seed"],), 0)
        omega, precision = np.full(count, float(guess)), np.full(count, 1 / v)
        for _ in range(math.ceil(self.job["duration"] / _WALK_STEP)):
            slope, variance, information = (
                np.interp(omega, self.nodes, rate) * _WALK_STEP for rate in self.rates[1:]
            )
            precision += information
            omega += (slope + np.sqrt(variance) * noise.standard_normal(count)) / precision
        return omega
