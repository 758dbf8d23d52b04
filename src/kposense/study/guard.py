"""One live run in a folder, and a clean start after one that was killed.

Snakemake's lock is a file that outlives its owner. Ours is the kernel's, which does not. But some
shared file systems keep a kernel's locks to its own host. So holding ours proves a lock of
Snakemake's stale only if no other host can have taken it. Our lock's file lists those that can.
"""

import fcntl
import getpass
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from kposense._checks import InputError
from kposense.storage.atomic import PARTIAL
from kposense.study.hooks import around_runs

_STATE = Path(".snakemake")
_MARK = "KPOSENSE_RUN"  # in the environment of every job, with the folder as its value
_held: list[int] = []


def before_any_change(workflow: Any, action: Callable[[bool], None]) -> None:
    """Have Snakemake call `action` before it runs jobs (with True) or deletes results (False)."""
    delete_output = workflow.delete_output

    @contextmanager
    def guarded_run(executor: Any) -> Iterator[None]:
        if not executor.dryrun_exec:
            action(True)
        yield

    def guarded_delete(only_temp: bool = False, dryrun: bool = False) -> Any:
        if not dryrun:
            action(False)
        return delete_output(only_temp=only_temp, dryrun=dryrun)

    around_runs(workflow, guarded_run)
    if workflow.is_main_process:
        workflow.delete_output = guarded_delete


def claim_folder() -> None:
    """Lock the current folder until this process ends, and clear what a dead run left in it."""
    if _held:
        return
    try:
        _STATE.mkdir(exist_ok=True)
        lock = os.open(_STATE / "kposense.lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"cannot write in {Path.cwd()}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        owner = (_owners(lock) or ["another process"])[-1]
        os.close(lock)
        raise InputError(f"a run is alive in this folder ({owner}); wait, or stop it") from None
    except OSError:  # a file system without locks: no way to tell, so Snakemake's lock stands
        _write_owners(lock, [*_others(lock), _this_process()])
        os.close(lock)
        return
    others, locked = _others(lock), any(_STATE.glob("locks/*"))
    if others and locked:
        os.close(lock)
        raise InputError(
            f"a run on another host holds this folder ({others[-1]}), and may be alive; run the "
            "command there or, once that run and its jobs have ended, give --unlock here"
        )
    _held.append(lock)
    _write_owners(lock, [*others, _this_process()])
    if locked:
        _stop_local_jobs()
        _cancel_cluster_jobs()
        shutil.rmtree(_STATE / "locks", ignore_errors=True)
        for partial in Path("results").rglob(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)
    os.environ[_MARK] = str(Path.cwd())


def forget_other_hosts() -> None:
    """For when this run holds Snakemake's lock, so that no other host can."""
    for lock in _held:
        _write_owners(lock, [_this_process()])


def _this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


def _owners(lock: int) -> list[str]:
    return re.findall(r"process \d+ on .+", os.pread(lock, 1 << 16, 0).decode(errors="replace"))


def _others(lock: int) -> list[str]:
    """The owners on other hosts."""
    return [each for each in _owners(lock) if each.partition(" on ")[2] != socket.gethostname()]


def _write_owners(lock: int, owners: list[str]) -> None:
    text = "\n".join(owners).encode()
    with suppress(OSError):
        os.pwrite(lock, text, 0)
        os.ftruncate(lock, len(text))


def _stop_local_jobs() -> None:
    """A killed Snakemake leaves its jobs running, which would write beside ours."""
    here, ours = str(Path.cwd()), psutil.Process()
    orphans = [
        process
        for process in psutil.process_iter(["environ"])
        if (process.info["environ"] or {}).get(_MARK) == here and process != ours
    ]
    for orphan in orphans:
        with suppress(psutil.Error):
            orphan.kill()
    psutil.wait_procs(orphans, timeout=2)


def _cancel_cluster_jobs() -> None:
    """Cancel the user's Slurm jobs that Snakemake sent from this folder, if it ever sent any."""
    if not (_STATE / "slurm_logs").exists() or not shutil.which("squeue"):
        return
    with suppress(subprocess.SubprocessError):
        ask = ["squeue", "--noheader", "--user", getpass.getuser(), "--format", "%i %k %Z"]
        for line in subprocess.check_output(ask, text=True, timeout=30).splitlines():
            job, _, rest = line.partition(" ")
            if rest.startswith("rule_") and rest.endswith(f" {Path.cwd()}"):
                subprocess.run(["scancel", "--signal", "KILL", "--full", job], timeout=30)
