"""The CPU time of one update of the feedback loop, with the checks and the choice of settings.

Release 7aad939 and today's code each run in a process of their own, by turns and on one core. An
update takes 50 samples, or 5/κ. The simulation runs between the updates, and is not timed.
"""

import gc
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from harness import one_core, show
from release import release_source

one_core()

import numpy as np

import kposense as kp

PRIOR, DT, SAMPLES, STRETCHES = (0.7, 2.3), 0.1, 50, 60
IN_BOTH = {"fixed": 100, "tracking": 30, "Kerr": 10}  # and their runs
NEW = {"I and Q": 30, "lock-in, cold": 20, "lock-in, hot": 20}


def closed_loop(case, omega, seed):
    """A loop, and what feeds it."""
    if case in IN_BOTH:
        sensor = kp.Sensor(0, 0, 1, chi=0.01 if case == "Kerr" else 0)
        options = {"diffusion": 1e-6} if case == "tracking" else {}
        source = kp.Oscillator(omega, DT, seed=seed, **options)
        return kp.FeedbackLoop(sensor, PRIOR, DT, 10, **options), source
    sensor = kp.Sensor(0, 0.3, 0.5, detection="heterodyne")
    if case == "I and Q":
        return kp.FeedbackLoop(sensor, PRIOR, DT, 10), kp.Oscillator(omega, DT, seed=seed)
    from kposense.simulation.lock_in import SimulatedLockIn  # which the release lacks

    if case == "lock-in, hot":
        sensor = replace(sensor, eta=1e-4, thermal=1e6)
    source = SimulatedLockIn(omega, DT, 4, 1 / 3, seed=seed, noise=1e-6)
    options = {"pump_off": source.run(sensor, 5300)[300:], "lock_in": (4, 1 / 3)}
    return kp.FeedbackLoop(sensor, PRIOR, DT, 21 * sensor.thermal + 10, **options), source


def seconds_of(loop, source, stretches):
    """The CPU time of each of so many more updates."""
    seconds = []
    for _ in range(stretches):
        dy, begin = source.run(loop.sensor, SAMPLES), time.process_time()
        loop.update(dy)
        seconds.append(time.process_time() - begin)
    return seconds


def serve():
    """Time the run that each line of the input names."""
    for case, run in map(json.loads, sys.stdin):
        gc.freeze()  # as the manual says; else one update meets a full collection
        omega = np.random.default_rng(run).uniform(0.75, 2.25)
        print(json.dumps(seconds_of(*closed_loop(case, omega, run), STRETCHES)), flush=True)


def worker(**environment):
    """A function that times a run in another process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "serve"]
    process = subprocess.Popen(command, env=os.environ | environment, **pipes)

    def timed(case, run):
        print(json.dumps([case, run]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return timed


def microseconds(workers, case, runs):
    """Those of each worker's updates, after a first run that compiles."""
    rounds = [[timed(case, run) for timed in workers] for run in range(runs + 1)]
    return 1e6 * np.swapaxes(rounds[1:], 0, 1).reshape(len(workers), -1)


def slowest_hundredth(times):
    return np.sort(times)[-len(times) // 100 :].mean()


def report(case, times):
    show(f"{case}: µs for an update, the mean of {len(times)}", times.mean(), most=3000)
    show("  the mean of the slowest hundredth", slowest_hundredth(times))
    show(
        "  the kappa/2pi in Hz at which those take 5/kappa",
        5e6 / (2 * np.pi * slowest_hundredth(times)),
    )


def ageing(case):
    """An old loop beside a young one, by turns."""
    old, young = closed_loop(case, 1.2, 1), closed_loop(case, 1.2, 1)
    seconds_of(*old, 1_000_000 // SAMPLES)
    seconds_of(*young, 10_000 // SAMPLES)
    late, early = np.median(
        [seconds_of(*old, 1) + seconds_of(*young, 1) for _ in range(200)], axis=0
    )
    show(f"{case}: after a million samples, over after ten thousand", late / early, most=1.2)


def main():
    tree = release_source()
    release = worker(PYTHONPATH=str(tree / "src"), NUMBA_CACHE_DIR=str(tree / "compiled"))
    today = worker(PYTHONPATH=str(Path(kp.__file__).parents[1]))
    for case, runs in IN_BOTH.items():
        then, now = microseconds([release, today], case, runs)
        report(case, now)
        show("  µs in the release", then.mean())
        show("  times as fast as that", then.mean() / now.mean(), least=5 if case == "fixed" else 1)
        show(
            "  the same, of the slowest hundredth", slowest_hundredth(then) / slowest_hundredth(now)
        )
    for case, runs in NEW.items():
        report(case, *microseconds([today], case, runs))
    for case in ("fixed", "tracking"):
        ageing(case)


if __name__ == "__main__":
    serve() if "serve" in sys.argv else main()
