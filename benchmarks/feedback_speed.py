"""The time of one update of the feedback loop, the choice of settings included, on one core."""

import time

from harness import one_core, show

one_core()

import numpy as np

import kposense as kp


def update_times(updates, sensor, **options):
    loop = kp.FeedbackLoop(sensor, (0.7, 2.3), 0.1, 10, **options)
    oscillator, times = kp.Oscillator(1.2, 0.1, seed=1, **options), []
    for _ in range(updates):
        dy, begin = oscillator.run(loop.sensor, 50), time.perf_counter()
        loop.update(dy)
        times.append(1e3 * (time.perf_counter() - begin))
    return np.array(times)


for options in ({}, {"diffusion": 1e-6}):
    update_times(30, kp.Sensor(0, 0, 1), **options)
    times = update_times(20_020, kp.Sensor(0, 0, 1), **options)
    early, late = np.median(times[10:30]), np.median(times[-20:])
    show(f"50 samples{', tracking' * bool(options)}: ms after a thousand samples", early, most=3)
    show("  after a million, over that", late / early, most=1.2)
    show("  ms of the slowest in a thousand", np.quantile(times, 0.999))
show("50 samples with Kerr, in ms", np.median(update_times(100, kp.Sensor(0, 0, 1, chi=0.01))))
