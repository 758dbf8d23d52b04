"""One live run in a folder, and a clean start after one that was killed.

Snakemake's lock is a file that outlives its owner. Ours is the kernel's, which does not, so
whoever holds ours knows that any lock of Snakemake's is stale.
"""

import fcntl
import getpass
import os
import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from kposense._checks import InputError
from kposense.storage.atomic import PARTIAL

_STATE = Path(".snakemake")
_MARK = "KPOSENSE_RUN"  # in the environment of every job, with the folder as its value
_held: list[int] = []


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
        owner = os.read(lock, 200).decode(errors="replace") or "another process"
        raise InputError(f"a run is alive in this folder ({owner}); wait, or stop it") from None
    except OSError:
        return  # a file system without locks: no way to tell, so Snakemake's lock stands
    _held.append(lock)
    with suppress(OSError):
        os.ftruncate(lock, 0)
        os.write(lock, f"process {os.getpid()} on {socket.gethostname()}".encode())
    if any(_STATE.glob("locks/*")):
        _stop_local_jobs()
        _cancel_cluster_jobs()
        shutil.rmtree(_STATE / "locks", ignore_errors=True)
        for partial in Path("results").rglob(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)
    os.environ[_MARK] = str(Path.cwd())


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
