"""Runs of the feedback loop round a simulated oscillator, at one efficiency and photon cap."""

import math

import numpy as np

from kposense.control.closed_loop import close_loop
from kposense.control.feedback import FeedbackLoop
from kposense.simulation.oscillator import Oscillator
from kposense.study.job import Job


def main(job: Job) -> None:
    stretches, runs = math.ceil(job["duration"] / (job["samples"] * job["dt"])), []
    job.settings["edges"] = np.linspace(*job["prior"], 401).tolist()
    for run in range(job["runs"]):
        loop = FeedbackLoop(job.sensor(), job["prior"], job["dt"], job["max_photons"])
        oscillator = Oscillator(job["omega"], job["dt"], seed=(job["seed"], run))
        history = close_loop(loop, oscillator, stretches, samples=job["samples"])
        runs.append(vars(history) | {"run": [run] * stretches, "time": history.times})
        runs[-1].pop("posteriors")
        if run == 0:
            density = history.density(np.array(job["edges"]))
            job.write("feedback_density", {"time": history.times, "density": density})
    job.write_repeats("feedback", runs)
