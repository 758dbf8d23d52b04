"""Who may touch a folder: never a command that only looks, nor a run beside another host's."""

import os
import socket
import subprocess
import sys

import pytest
from runs import configure, run

from kposense import InputError
from kposense.study import guard

ELSEWHERE = "process 77 on another-host"


def contents(folder):
    """All that is in it, but for Snakemake's log and its caches."""
    paths = [*folder.glob("*"), *folder.glob("results/**/*"), *folder.glob(".snakemake/locks/*")]
    paths += folder.glob(".snakemake/kposense.lock")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths if path.is_file()}


def leave_a_killed_run(folder, owner):
    """Its locks, a table that it was writing, and a job that lives on."""
    (folder / ".snakemake/locks").mkdir(parents=True)
    (folder / ".snakemake/locks/0.output.lock").write_text("results/study/iter0/start.parquet\n")
    (folder / ".snakemake/kposense.lock").write_text(owner)
    (folder / "results").mkdir()
    (folder / "results" / f".table{guard.PARTIAL}").write_text("half")
    marked = os.environ | {"KPOSENSE_RUN": str(folder.resolve())}
    return subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE, env=marked)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(guard, "_held", [])
    monkeypatch.setenv("KPOSENSE_RUN", "")
    return tmp_path


def test_commands_that_only_look_change_nothing(tmp_path):
    folder = configure(tmp_path / "study", {"study": {}})
    with leave_a_killed_run(folder, f"process 77 on {socket.gethostname()}") as job:
        before = contents(folder)
        for flags in (["-n"], ["--dag"], ["--list-rules"], ["--delete-all-output", "-n"]):
            run(folder, "studies", *flags)
        for flags in (["--lint"], ["--report", tmp_path / "report.html"]):  # these may find fault
            command = [sys.executable, "-m", "kposense", "run", "studies", *flags]
            subprocess.run(command, cwd=folder, capture_output=True)
        assert contents(folder) == before
        assert job.poll() is None
        job.kill()


def test_a_dry_run_in_an_empty_folder_writes_no_config(tmp_path):
    assert "rule simulate" in run(tmp_path, "--quick", "-n")
    assert contents(tmp_path) == {}


def test_another_hosts_lock_is_kept_until_the_user_unlocks(tmp_path):
    folder, target = configure(tmp_path, {"study": {}}), "results/study/iter0/start.parquet"
    with leave_a_killed_run(folder, ELSEWHERE) as job:
        before = contents(folder)
        assert ELSEWHERE in run(folder, target, status=2)
        assert contents(folder) == before
        assert job.poll() is None
        job.kill()
    run(folder, target, "--unlock")
    run(folder, target)
    assert "another-host" not in (folder / ".snakemake/kposense.lock").read_text()


def test_a_dead_run_of_this_host_is_cleared(here):
    with leave_a_killed_run(here, f"process 77 on {socket.gethostname()}") as job:
        guard.claim_folder()
        assert job.poll() is not None
    assert list(contents(here)) == [here / ".snakemake/kposense.lock"]


def test_a_host_that_has_yet_to_take_snakemakes_lock_is_remembered(here):
    (here / ".snakemake/locks").mkdir(parents=True)
    (here / ".snakemake/kposense.lock").write_text(ELSEWHERE)
    guard.claim_folder()
    os.close(guard._held.pop())
    (here / ".snakemake/locks/0.input.lock").touch()  # the other host was quicker
    with pytest.raises(InputError, match=ELSEWHERE):
        guard.claim_folder()
