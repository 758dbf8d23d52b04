"""The whole paper beside batched NumPy's filtering alone, and how time and memory scale.

Usage: study.py [paper] [kerr] [calibration] [scale] [threads]
"""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from harness import best_time, best_times, measure, show

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numba
import psutil
import yaml
from plain_ekf import plain_ekf

import kposense as kp
from kposense.study.config import load_config
from kposense.study.sizes import samples

HOME, RUN = Path(__file__).parents[1], [sys.executable, "-m", "kposense", "run"]
REAL_CORES = psutil.cpu_count(logical=False) >= 2
SENSOR, PRIOR = kp.Sensor(1, 0.1072, 1), (0.7, 2.3)


def temporary_bytes(folder):
    total = 0
    for path in folder.glob("results/*/iter*/*/*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def run(*arguments, study=None, **environment):
    """Seconds, the largest job's bytes, and the most bytes in temporary files, in a new folder."""
    with tempfile.TemporaryDirectory() as name:
        folder, sizes, done = Path(name), [0], threading.Event()
        if study:
            (folder / "config.yaml").write_text(yaml.safe_dump({"studies": {"study": study}}))

        def watch():
            while not done.wait(0.2):
                sizes.append(temporary_bytes(folder))

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            command = [*RUN, *arguments, "--cores=2"]
            return *measure(command, cwd=folder, env=os.environ | environment), max(sizes)
        finally:
            done.set()
            watcher.join()


def paper():
    config = load_config(HOME / "config.yaml", {}, HOME / "workflow/schemas/config.schema.yaml")
    total = sum(samples(config.studies[name]) for name in set().union(*config.figures.values()))
    dy = kp.simulate(SENSOR, 1, 10, 0.02, 1000, seed=1).dy.astype(float)
    numpy = total / dy.size * best_time(lambda: plain_ekf(dy, 0.02, SENSOR, 1.5)) / 2
    with tempfile.TemporaryDirectory() as cache:
        seconds, peak, temporary = run(XDG_CACHE_HOME=cache)
    show("the whole paper on two cores, compiling included, in seconds", seconds)
    show(
        "  over NumPy's filtering alone, at twice its speed on one core", seconds / numpy, most=0.2
    )
    show("  the largest job, in GB", peak / 1e9, most=1.5)
    show("  temporary files, in GB", temporary / 1e9, most=2)
    show("kposense run --quick, in seconds", run("--quick")[0])


def kerr():
    with tempfile.TemporaryDirectory() as cache:
        seconds = run("kerr", XDG_CACHE_HOME=cache)[0]
    show("the Kerr figure on two cores, compiling included, in minutes", seconds / 60, most=10)


def calibration():
    with tempfile.TemporaryDirectory() as cache:
        seconds = run("calibration", XDG_CACHE_HOME=cache)[0]
    show("the calibration figure on two cores, compiling included, in seconds", seconds, most=120)


def scale():
    base = {"records": 10_000, "duration": 300, "iterations": 1, "reports": 10}
    seconds = run("studies", study=base)[0]
    for key in ("records", "duration"):
        longer, peak, _ = run("studies", study=base | {key: 10 * base[key]})
        show(f"ten times the {key} of 10,000 × 300/κ: time", longer / seconds, most=11)
        show("  the largest job, in GB", peak / 1e9, most=1.5)
    grid = {"grid": {"omega": {"from": 0.8, "to": 2.2, "count": 1000}}, "repeats": 24}
    show("dry run of a 1,000-point sweep, in seconds", run("sweep", "-n", study=grid)[0], most=60)


def threads():
    records = kp.simulate(SENSOR, 1, 300, 0.02, 2048, seed=1)
    kerr = kp.Sensor(1, 0.1072, 1, chi=0.02)
    for name, work in {
        "simulation": lambda: kp.simulate(SENSOR, 1, 300, 0.02, 2048, seed=1),
        "simulation with Kerr": lambda: kp.simulate(kerr, 1, 100, 0.02, 512, seed=1),
        "EKF": lambda: kp.run_ekf(records, SENSOR, PRIOR),
        "posterior": lambda: kp.posterior(records, SENSOR, PRIOR),
    }.items():
        one, two = best_times(*(partial(in_threads, work, count) for count in (1, 2)), runs=8)
        show(f"{name}: two threads over one", one / two, least=1.7 if REAL_CORES else None)

    # Two hardware threads of one core share its vector units. Whole processes show that ceiling.
    alone, together = (best_time(partial(filter_in_processes, count), 1) for count in (1, 2))
    show("for comparison, two separate processes of the EKF over one", 2 * alone / together)


def in_threads(work, count):
    numba.set_num_threads(count)
    work()


def filter_in_processes(count):
    command = [sys.executable, "-c", "import study; study.filter_for_a_while()"]
    for process in [subprocess.Popen(command, cwd=Path(__file__).parent) for _ in range(count)]:
        process.wait()


def filter_for_a_while():
    numba.set_num_threads(1)
    records = kp.simulate(SENSOR, 1, 300, 0.02, 512, seed=1)
    for _ in range(200):
        kp.run_ekf(records, SENSOR, PRIOR)


if __name__ == "__main__":
    for part in (paper, kerr, calibration, scale, threads):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
