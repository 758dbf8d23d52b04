"""Bias, scatter and coverage of `kp.estimate` on simulated scope traces. Not timed.

The scope has a gain, an offset, one pole at 5κ and 8 bits. Usage: lab_accuracy.py [TRIALS]
"""

import sys
from dataclasses import replace
from functools import partial

import harness
import numpy as np

import kposense as kp
from kposense.simulation.scope import Scope

TRIALS = int(sys.argv[1]) if sys.argv[1:] else 400
PRIOR, DURATION = (0.7, 2.3), 10_000
LOSSY, IDEAL = kp.Sensor(1.009, 2.7437, 0.2), kp.Sensor(1.0, 0.1072, 1.0)
SCOPE = Scope(dt=0.02, corner=5.0, reach=0.064, finer=2)
ERRORS = {"epsilon": 0.01, "kappa": 0.05, "phi": np.radians(1), "eta": 0.02, "thermal": 0.02}


def trial(sensor, case, number, *, pump_off=True, n=1, **options):
    """The error, the error bar, whether the interval holds the truth, and whether it is flagged."""
    true = miscalibrated(sensor, number) if "uncertainties" in options else sensor
    seed = case, number
    on = SCOPE.record(true, 1.0, DURATION / n, seed=(*seed, 0), n=n)
    off = SCOPE.record(replace(true, epsilon=0), 1.0, DURATION / n, seed=(*seed, 1), n=n)
    off = off if pump_off else None
    found = kp.estimate(on, sensor, PRIOR, dt=SCOPE.dt, pump_off=off, **options)
    return found.omega - 1, found.std, found.interval[0] < 1 < found.interval[1], not found.fit_ok


def miscalibrated(sensor, seed):
    """A device whose every setting is off by a normal draw of the stated uncertainty."""
    draws = np.random.default_rng(seed).standard_normal(len(ERRORS))
    moved = {
        key: getattr(sensor, key) + z * ERRORS[key] for key, z in zip(ERRORS, draws, strict=True)
    }
    return replace(sensor, **moved)


def report(name, rows, bound=None, widest=None):
    errors, stds, covered, flagged = np.transpose(rows)
    slack = 3 * np.sqrt(0.95 * 0.05 / len(rows))
    scatter = errors.std(ddof=1)
    harness.show(f"{name}: bias over the scatter", errors.mean() / scatter)
    if bound:
        harness.show(
            "  |bias| over its standard error",
            abs(errors.mean()) / scatter * len(rows) ** 0.5,
            most=3,
        )
        harness.show("  scatter over the Cramér–Rao bound", scatter / bound, most=widest)
    harness.show("  error bar over the scatter", np.sqrt(np.mean(stds**2)) / scatter)
    harness.show("  coverage of the 95% interval", covered.mean(), least=round(0.95 - slack, 3))
    harness.show("  flagged as bad", flagged.mean())


CASES = {
    "η = 0.2": (LOSSY, {}),
    "η = 1": (IDEAL, {}),
    "η = 0.2, no pump-off": (LOSSY, {"pump_off": False}),
    "η = 0.2, in 40 records": (LOSSY, {"n": 40}),
}
for case, (name, (sensor, options)) in enumerate(CASES.items()):
    rows = harness.trials(partial(trial, sensor, case, **options), TRIALS)
    report(name, rows, (kp.fisher_rate(sensor, 1.0) * DURATION) ** -0.5, 1.5)

warm = replace(LOSSY, thermal=0.1)
rows = harness.trials(partial(trial, warm, 9, uncertainties=ERRORS), TRIALS)
report("η = 0.2, five uncertain inputs", rows)
