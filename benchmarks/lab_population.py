"""Devices with all the usual faults at once and unstated, under default settings. Not timed.

Usage: lab_population.py [DEVICES OF EACH KIND]
"""

import sys
from functools import partial
from pathlib import Path

import harness
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from population import KINDS, outcome

DEVICES = int(sys.argv[1]) if sys.argv[1:] else 140


def report(name, rows, *, has_floors=False):
    good, covered, errors = np.transpose(rows)
    covered, errors = covered[good > 0], errors[good > 0]
    figures = [
        (f"{name}: good verdicts, of {len(rows)}", good.mean(), {"least": 0.95}),
        ("  of those, the 95% interval covers", covered.mean(), {"least": 0.92, "most": 0.99}),
        ("  over four error bars off", np.mean(np.abs(errors) > 4), {"most": 0.0049}),
        ("  rms of error over error bar", np.sqrt(np.mean(errors**2)), {"least": 0.6}),
    ]
    for words, value, floors in figures:
        harness.show(words, value, **floors if has_floors else {})


everything = []
for kind in KINDS:
    everything += (rows := harness.trials(partial(outcome, kind), DEVICES))
    report(kind, rows)
report("all", everything, has_floors=True)
