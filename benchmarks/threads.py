"""How simulation, the EKF and the posterior scale with threads, beside separate processes.

Two hardware threads may share one core's vector units, so processes show what can be gained.
"""

import multiprocessing
import os
import sys
import time
from functools import partial

os.environ["NUMBA_NUM_THREADS"] = "16"

import numba
import numpy as np
from harness import show

import kposense as kp

SENSOR, PRIOR, DT, SAMPLES, ROUNDS = kp.Sensor(1, 0.1072, 1), (0.7, 2.3), 0.02, 20_000_000, 9


def calls(steps):
    simulate = partial(kp.simulate, SENSOR, 1, steps * DT, DT, SAMPLES // steps, seed=1)
    records = simulate()
    return {
        "simulation": simulate,
        "the EKF": partial(kp.run_ekf, records, SENSOR, PRIOR),
        "the posterior": partial(kp.posterior, records, SENSOR, PRIOR),
    }


def seconds(work, threads):
    numba.set_num_threads(threads)
    begin = time.perf_counter()
    work()
    return time.perf_counter() - begin


def share_under_the_gil(work):
    """The share of one thread's time outside the kernels. NumPy frees the GIL for some of that."""
    inside, originals = [], []

    def timed(kernel, *arguments):
        begin = time.perf_counter()
        result = kernel(*arguments)
        inside.append(time.perf_counter() - begin)
        return result

    work()
    for module in [each for name, each in sys.modules.items() if name.startswith("kposense.")]:
        for holder in (vars(module), *(v for v in vars(module).values() if type(v) is dict)):
            for key, value in list(holder.items()):
                if isinstance(value, numba.core.dispatcher.Dispatcher):
                    holder[key] = partial(timed, value)
                elif hasattr(value, "_asdict") and not isinstance(
                    value, type
                ):  # kernels in a tuple
                    own = value._asdict().items()
                    chosen = {k: partial(timed, v) for k, v in own if hasattr(v, "py_func")}
                    holder[key] = value._replace(**chosen)
                else:
                    continue
                originals.append((holder, key, value))
    shares = []
    for _ in range(5):
        inside.clear()
        whole = seconds(work, 1)
        shares.append(1 - sum(inside) / whole)
    for holder, key, value in originals:
        holder[key] = value
    return np.median(shares)


def partner(pipe):
    """A second process, which does each call that it is told."""
    works = calls(5000)
    while name := pipe.recv():
        pipe.send(seconds(works[name], 1))


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    for steps, most in ((5000, 0.03), (500, 0.1)):
        for name, work in calls(steps).items():
            label = f"{name}, {steps:,} steps: share outside the kernels"
            show(label, share_under_the_gil(work), most=most)

    pipe, its_end = multiprocessing.Pipe()
    multiprocessing.get_context("spawn").Process(target=partner, args=[its_end]).start()
    for name, work in calls(5000).items():
        rounds = []
        for _ in range(ROUNDS):
            pipe.send(name)
            beside = (seconds(work, 1) + pipe.recv()) / 4
            rounds.append([beside, *(seconds(work, threads) for threads in (1, 2, 16))])
        beside, one, two, sixteen = np.median(rounds[1:], axis=0)
        show(f"{name}: million samples a second on one thread", SAMPLES / one / 1e6)
        show("  two threads over one", one / two)
        show("  two processes over one", one / beside)
        show("  two threads over two processes", beside / two, least=0.9)
        show("  16 threads over two, on two cores", two / sixteen, least=0.9)
    pipe.send(None)
