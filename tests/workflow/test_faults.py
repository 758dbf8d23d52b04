"""Real faults. After each, the same command must finish the study with the same tables."""

import os
import resource
import shutil
import signal
import subprocess

import pandas as pd
import psutil
import pytest
from runs import configure, differing, run, start, tables, wait_for

STUDIES = {"study": {"records": 400}}
TARGETS = [f"results/study/{name}.parquet" for name in ("summary", "iter1/errors")]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = configure(tmp_path_factory.mktemp("clean"), STUDIES)
    run(folder, *TARGETS)
    return folder


@pytest.fixture
def folder(tmp_path):
    return configure(tmp_path / "mes données", STUDIES)


def test_a_killed_run_is_finished_after_the_unlock_that_it_asks_for(clean, folder):
    process = start(folder, *TARGETS, start_new_session=True)
    wait_for(lambda: list(folder.glob("results/study/iter1/records/*")))
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert "--unlock" in run(folder, *TARGETS, status=1)
    assert list(folder.glob(".snakemake/locks/*"))
    run(folder, "--unlock")
    run(folder, *TARGETS)
    assert not differing(tables(clean), tables(folder))
    assert not [path for path in (folder / "results").rglob(".*") if "snakemake" not in path.name]


def test_a_dry_run_writes_nothing_but_snakemakes_own_folder(tmp_path):
    assert "rule simulate" in run(tmp_path, "--quick", "-n")
    assert [path.name for path in tmp_path.iterdir()] == [".snakemake"]


METHODS = """
import multiprocessing, os, pathlib, signal, time

import numpy as np

notes = open("notes.txt", "a")

def crash(*_):
    os.kill(os.getpid(), signal.SIGSEGV)

def last(dy):
    return dy[-1]

def pooled(records, sensor, prior, times):
    notes.write("called")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return np.outer(pool.map(last, records.dy), np.ones(len(times)))

def wait(_):
    pathlib.Path("worker.partial").write_text(str(os.getpid()))
    os.rename("worker.partial", "worker")
    time.sleep(300)

def slow(*_):
    with multiprocessing.Pool(1) as pool:
        pool.map(wait, [0])

def edited(records, sensor, prior, times):
    own = pathlib.Path(__file__)
    own.write_text(own.read_text())  # as after an edit that is undone
    return np.ones((len(records.dy), len(times)))
"""
FILTERED = "results/study/iter0/estimates.parquet"


def with_filter(folder, name):
    (folder / "methods.py").write_text(METHODS)
    return configure(folder, {"study": {"filter": f"methods.py:{name}"}})


@pytest.mark.parametrize(
    ("name", "words"), [("crash", "ended on SIGSEGV"), ("edited", "edited during the run")]
)
def test_a_failed_job_says_why_and_leaves_no_table(tmp_path, name, words):
    assert words in run(with_filter(tmp_path, name), FILTERED, "--quiet", status=1)
    assert not list(tmp_path.glob("results/study/iter0/estimates*/*"))


def test_a_filter_can_have_a_pool_and_leave_a_file_open(tmp_path):
    run(with_filter(tmp_path, "pooled"), FILTERED)
    assert (tmp_path / "notes.txt").read_text() == "called"


def test_a_run_leaves_a_neighbours_lock_and_ctrl_c_leaves_no_process(tmp_path):
    lock = tmp_path / ".snakemake/locks/0.output.lock"
    lock.parent.mkdir(parents=True)
    lock.write_text("their.csv\n")
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = start(with_filter(tmp_path, "slow"), FILTERED, start_new_session=True, **options)
    wait_for((tmp_path / "worker").exists)
    assert lock.read_text() == "their.csv\n"
    os.killpg(process.pid, signal.SIGINT)
    assert "interrupted" in process.communicate()[0]
    assert not psutil.pid_exists(int((tmp_path / "worker").read_text()))


def test_a_full_disk(clean, folder):
    """A small tmpfs where one may be mounted, and else a limit on the size of files."""
    records = folder / "results/study/iter0/records"
    records.mkdir(parents=True)
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", records]
    if shutil.which("mount") and not subprocess.run(mount, capture_output=True).returncode:
        try:
            (records / "kept").touch()  # or Snakemake would remove the empty mount point
            output = run(folder, *TARGETS, status=1)
        finally:
            subprocess.run(["umount", records], check=True)
    else:
        limit = resource.RLIMIT_FSIZE, (1 << 21, 1 << 21)
        output = run(folder, *TARGETS, status=1, preexec_fn=lambda: resource.setrlimit(*limit))
    assert "cannot write" in output
    run(folder, *TARGETS)
    assert not differing(tables(clean), tables(folder))


def test_tables_that_are_cut_off_or_foreign_are_made_again(clean, tmp_path):
    folder = shutil.copytree(clean, tmp_path / "copy")
    cut = folder / "results/study/iter1/fits.parquet"
    cut.write_bytes(cut.read_bytes()[:-100])
    pd.DataFrame({"omega": [1.0]}).to_parquet(folder / "results/study/iter0/errors.parquet")
    run(folder, *TARGETS)
    assert not differing(tables(clean), tables(folder))
