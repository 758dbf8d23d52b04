"""A process that imports the libraries once, and forks for each job of a local run.

Importing NumPy, Arrow and numba takes half a second, which is longer than most jobs work. So a
job's command is `client.py`, which hands its script, environment and streams to this server. Where
there is none, as on a cluster, the client starts Python itself. The job is the same either way.
"""

import gc
import marshal
import os
import re
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from select import select
from typing import Any

from kposense.study.client import ADDRESS, ONE_THREAD
from kposense.study.hooks import around_runs

# What jobs import only once they run.
_ALWAYS = ("study.job", "simulation.simulate", "paper.ekf", "paper.peak")


def serve_local_runs(workflow: Any) -> None:
    """Have each run of `workflow` on this machine keep a server for its jobs."""

    def served(executor: Any) -> AbstractContextManager[None]:
        return nullcontext() if executor.non_local_exec or executor.dryrun_exec else _serving()

    around_runs(workflow, served, once="server")


@contextmanager
def _serving() -> Iterator[None]:
    """Run a server for the jobs that this process starts, if the system can fork one safely."""
    with tempfile.TemporaryDirectory() as private, socket.socket(socket.AF_UNIX) as listener:
        path, server = f"{private}/jobs", None
        with suppress(OSError):  # such as a path too long for a socket
            if sys.platform == "linux":
                listener.bind(path)
                listener.listen(socket.SOMAXCONN)
                server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
                    stdin=subprocess.PIPE,  # which closes when this process ends, in any way
                    pass_fds=[listener.fileno()],
                    env=os.environ | dict.fromkeys(ONE_THREAD, "1"),
                )
                os.environ[ADDRESS] = path
        listener.close()
        try:
            yield
        finally:
            os.environ.pop(ADDRESS, None)
            if server:
                server.communicate()


def _serve(listener: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C a job ends with its client
    jobs: dict[int, socket.socket] = {}
    ended, wake = socket.socketpair()
    wake.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(wake.fileno())
    while sys.stdin not in (ready := select([listener, ended, sys.stdin], [], [])[0]):
        if ended in ready:
            ended.recv(4096)
            _report_ends(jobs)
        if listener in ready:
            client = listener.accept()[0]
            with suppress(OSError, EOFError):  # the client has died
                _, streams, *_ = socket.recv_fds(client, 1, 3)
                size = int.from_bytes(client.recv(8, socket.MSG_WAITALL))
                with client.makefile("rb") as rest:
                    request = marshal.loads(rest.read(size))
                _import_for(request[0][0])
                if not (process := os.fork()):
                    signal.set_wakeup_fd(-1)
                    for other in (listener, ended, wake, *jobs.values()):
                        other.close()
                    _run(client, streams, *request)
                jobs[process] = client
                for stream in streams:
                    os.close(stream)


def _report_ends(jobs: dict[int, socket.socket]) -> None:
    """Send each client the exit status of its job, as a shell would give it."""
    while jobs and (found := os.waitpid(-1, os.WNOHANG))[0]:
        status = os.waitstatus_to_exitcode(found[1])
        if client := jobs.pop(found[0], None):
            with client, suppress(OSError):
                client.send(bytes([status if status >= 0 else 128 - status]))


def _import_for(script: str) -> None:
    with suppress(Exception):  # the job will meet the same error, and report it
        names = re.findall(r"(?m)^from kposense\.([\w.]+) import", Path(script).read_text("utf-8"))
        for name in (*_ALWAYS, *names):
            import_module(f"kposense.{name}")
        import_module("kposense._kernels.cache").start_runtime()
    gc.freeze()


def _run(
    client: socket.socket, streams: list[int], argv: list[str], folder: str, environ: dict[str, str]
) -> None:
    """Be the job, until it or its client ends."""

    def end_with_client() -> None:
        with suppress(OSError):
            client.recv(1)
        os.kill(os.getpid(), signal.SIGKILL)

    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        threading.Thread(target=end_with_client, daemon=True).start()
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environ)
        tempfile.tempdir, sys.argv = None, argv
        import_module("numpy.random").seed()  # a user's function may draw from the global state
        runpy.run_path(argv[0], run_name="__main__")
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
