"""How often `kp.estimate` flags good traces, and named bad ones. Not timed.

Usage: lab_verdict.py [TRIALS]. Each good case gets twice as many.
"""

import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import harness
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from lab_bench import IDEAL, LOSSY, bad_traces, fitted, rippled, traces

TRIALS = int(sys.argv[1]) if sys.argv[1:] else 200
GOOD = [  # the sensor, κT, the records, and whether there is a pump-off trace
    (LOSSY, 500, 1, True),
    (LOSSY, 20_000, 1, True),
    (LOSSY, 20_000, 1, False),
    (IDEAL, 300, 20, True),
    (replace(LOSSY, epsilon=0.76, phi=1.735, thermal=0.1), 5_000, 1, False),
]
BAD = {  # κT with a pump-off trace, and without one; a fitted gain makes a wrong scale harmless
    "pump off": (40_000, 50_000),
    "sine wave": (500, 500),
    "twice the width": (100_000, 300_000),
    "half the width": (20_000, 30_000),
    "scaled by 1.1": (2_000, None),
    "rates 2π too small": (2_000, 5_000),
    "rates 2π too large": (2_000, 2_000),
    "clipped at 2.5σ": (2_000, None),
    "drift of 0.1κ": (20_000, None),
}

# Naming the cause takes most of the time, and has no say in the verdict.
mock.patch("kposense.lab.verdict.likely_cause", return_value="not looked for").start()

for row, (sensor, duration, n, pump_off) in enumerate(GOOD):
    pairs = (traces(sensor, duration, (row, k), n=n) for k in range(2 * TRIALS))
    flagged = [not fitted(on, off if pump_off else None, sensor).fit_ok for on, off in pairs]
    name = f"good: η = {sensor.eta:g}, ε = {sensor.epsilon:g}, {n} × {duration}/κ"
    harness.show(name + ", no pump-off" * (not pump_off), np.mean(flagged), most=0.02)

for kind in ("filter", "echo"):
    pairs = (traces(LOSSY, 20_000, (99, k)) for k in range(2 * TRIALS))
    flagged = [not fitted(rippled(on, kind), rippled(off, kind)).fit_ok for on, off in pairs]
    harness.show(f"good: 20000/κ, with the ripple of one {kind}", np.mean(flagged), most=0.02)

for row, (case, durations) in enumerate(BAD.items(), len(GOOD)):
    for duration, pump_off in zip(durations, (True, False), strict=True):
        if duration:
            sets = (bad_traces(case, duration, (row, k)) for k in range(TRIALS))
            flagged = [
                not fitted(on, off if pump_off else None, dt=dt).fit_ok for on, off, dt in sets
            ]
            name = f"bad: {case}, {duration}/κ" + ", no pump-off" * (not pump_off)
            harness.show(name, np.mean(flagged), least=0.99)
