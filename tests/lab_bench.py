"""Simulated scope traces, good and bad, for the tests and the benchmarks of the lab's estimate."""

from dataclasses import replace
from math import pi

import numpy as np
from scipy.signal import cheby1, lfilter, sosfilt

import kposense as kp
from kposense.simulation.scope import Scope

PRIOR = 0.7, 2.3
LOSSY, IDEAL = kp.Sensor(1.009, 2.7437, 0.2), kp.Sensor(1.0, 0.1072, 1.0)
EXACT = dict.fromkeys(
    ["kappa", "epsilon", "phi", "eta", "thermal", "jitter", "chi", "pump_shift"], 0.0
)
SCOPE = Scope(dt=0.05, corner=5.0, finer=1)


def traces(sensor, duration, seed, *, omega=1.0, scope=SCOPE, n=1):
    """Volts with the pump on, and with it off."""
    return tuple(
        scope.record(device, omega, duration, seed=(*np.atleast_1d(seed).tolist(), k), n=n)
        for k, device in enumerate([sensor, replace(sensor, epsilon=0.0)])
    )


def fitted(on, off, sensor=LOSSY, prior=PRIOR, **options):
    return kp.estimate(on, sensor, prior, pump_off=off, **{"dt": SCOPE.dt} | options)


def exact_but(*names):
    return {name: 0.0 for name in EXACT if name not in names}


def rippled(trace, kind):
    """Behind a steep filter with 0.5 dB of ripple, or a cable that echoes 5% after 2/κ."""
    if kind == "echo":
        return trace + 0.05 * np.roll(trace, round(2 / SCOPE.dt), axis=-1)
    return sosfilt(cheby1(5, 0.5, 8 * SCOPE.dt / pi, output="sos"), trace - trace.mean())


def tone(like, frequency, amplitude):
    return amplitude * np.sin(frequency * SCOPE.dt * np.arange(like.shape[-1]) + 1)


def bad_traces(case, duration, seed):
    """(on, off, step) that `LOSSY` does not describe."""
    on, off = traces(LOSSY, duration, seed)
    dt = SCOPE.dt
    match case:
        case "pump off":
            on = traces(LOSSY, duration, (*seed, 7))[1]
        case "sine wave":
            on = SCOPE.digitised(traces(LOSSY, duration, (*seed, 7))[1] + tone(on, 1.0, 0.02))
        case "twice the width":
            on = traces(replace(LOSSY, kappa=2.0), duration, seed)[0]
        case "half the width":
            on = traces(replace(LOSSY, kappa=0.5), duration, seed)[0]
        case "scaled by 1.1":
            on = 1.1 * on
        case "rates 2π too small":
            dt /= 2 * pi
        case "rates 2π too large":
            dt *= 2 * pi
        case "clipped at 2.5σ":
            on = np.clip(on, *(on.mean() + 2.5 * on.std() * np.array([-1, 1])))
        case "drift of 0.1κ":
            on = _drifting(duration, seed)
        case "beyond the prior":
            on = traces(LOSSY, duration, seed, omega=2.9)[0]
    return on, off, dt


def _drifting(duration, seed, parts=10):
    """A frequency that climbs from 1 to 1.1 in steps, behind one running filter."""
    pieces = [
        kp.simulate(LOSSY, omega, duration / parts, SCOPE.dt, seed=(*seed, 8, k), start="steady").dy
        for k, omega in enumerate(np.linspace(1.0, 1.1, parts))
    ]
    kept = np.exp(-SCOPE.corner * SCOPE.dt)
    gain = SCOPE.noise * np.sqrt((1 - kept**2) / SCOPE.dt)
    return SCOPE.digitised(lfilter([gain], [1, -kept], np.hstack(pieces)))
