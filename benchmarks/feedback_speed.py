"""The time of one update of the feedback loop, the choice of settings included, on one core."""

import time

from harness import one_core, show

one_core()

import numpy as np

import kposense as kp


def running(samples, sensor, **options):
    """A function that makes one more update after so many samples, and returns its milliseconds."""
    loop = kp.FeedbackLoop(sensor, (0.7, 2.3), 0.1, 10, **options)
    oscillator = kp.Oscillator(1.2, 0.1, seed=1, **options)

    def update():
        dy, begin = oscillator.run(loop.sensor, 50), time.perf_counter()
        loop.update(dy)
        return 1e3 * (time.perf_counter() - begin)

    for _ in range(samples // 50):
        update()
    return update


for name, chi, options in [
    ("fixed", 0, {}),
    ("tracking", 0, {"diffusion": 1e-6}),
    ("Kerr", 0.01, {}),
]:
    sensor, times = kp.Sensor(0, 0, 1, chi=chi), []
    old = running(1_000_000, sensor, **options)
    locked = running(10_000, sensor, **options)
    for _ in range(50):  # in turns, so that a change in the machine's pace hits both
        young = running(1000, sensor, **options)
        times += [(young(), locked(), old()) for _ in range(5)]
    early, middle, late = np.median(times, axis=0)
    show(f"{name}: ms for 50 samples, after a thousand", early, most=3)
    show("  after a million, over that", late / early, most=1.2)
    show("  after a million, over that after ten thousand", late / middle)
