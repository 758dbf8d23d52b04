"""The whole paper beside the release and NumPy's filtering alone, and how time and memory scale.

Usage: study.py [release] [paper] [kerr] [calibration] [scale]
"""

import os
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from harness import best_time, measure, show

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import yaml
from plain_ekf import plain_ekf
from release import release_source

import kposense as kp
from kposense.study.config import load_config
from kposense.study.sizes import samples

HOME, RUN = Path(__file__).parents[1], [sys.executable, "-m", "kposense", "run"]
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


def release():
    trees = {"the release": release_source("499ec23"), "today": HOME}
    paths = {name: {"PYTHONPATH": str(tree / "src")} for name, tree in trees.items()}
    small = {"duration": 10, "records": 32, "iterations": 2, "reports": 2, "resamples": 2}
    seconds = {}
    for name, path in paths.items():
        run("results/study/summary.parquet", study=small, **path)  # compiles the kernels
        seconds[name] = run(**path)[0]
        show(f"the whole paper on two cores, with warm kernels: {name}, in seconds", seconds[name])
    show("  times as long", seconds["today"] / seconds["the release"], most=1.7)


def paper():
    config = load_config(HOME / "config.yaml", {})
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
    with tempfile.TemporaryDirectory() as cache:
        show("a first kposense run --quick, in seconds", run("--quick", XDG_CACHE_HOME=cache)[0])
        show("  the kernels that it compiles", len(list(Path(cache).rglob("*.nbc"))))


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


if __name__ == "__main__":
    for part in (release, paper, kerr, calibration, scale):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
