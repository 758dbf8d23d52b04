"""The command of every job: run a script's `main`, and say in the log why it failed.

Usage: python -P launch.py SCRIPT LOG <<< JOB. It is run by its path, since the environment that
`--sdm conda` makes has only the packages that kposense needs, and not kposense.
"""

import contextlib
import faulthandler
import gc
import json
import os
import runpy
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

_LIKELY_CAUSES = {
    signal.SIGINT: "the run was interrupted",
    signal.SIGTERM: "it was cancelled, or ran out of time",
    signal.SIGKILL: "it was killed, most often for lack of memory",
    signal.SIGSEGV: "compiled code crashed",
}


def main() -> int:
    """The script runs in a child, since no process can report the signal that kills it."""
    sys.path.append(str(Path(__file__).parents[2]))
    script, described = Path(sys.argv[1]), json.load(sys.stdin) | {"log": sys.argv[2]}
    with contextlib.suppress(OSError):  # on a full disk, the job will say so
        Path(described["log"]).write_text("")
    child = os.fork()  # before any library has started a thread
    return _await(child, described) if child else _run(script, described)


def _await(child: int, described: dict[str, Any]) -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the child too
    signal.signal(signal.SIGTERM, lambda number, _: os.kill(child, number))
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status >= 0:
        return status
    from kposense.study.job import Job

    ending = signal.Signals(-status)
    cause = _LIKELY_CAUSES.get(ending, signal.strsignal(ending))
    Job(**described).say(f"the job ended on {ending.name}: {cause}", "error")
    return 128 + ending


def _run(script: Path, described: dict[str, Any]) -> int:
    gc.disable()  # collecting while the libraries load costs a tenth of a short job
    if not described["echoes"]:
        with contextlib.suppress(OSError), Path(described["log"]).open("a") as log:
            os.dup2(log.fileno(), sys.stderr.fileno())
    faulthandler.enable()
    os.environ["TQDM_DISABLE"] = "1"  # the run has one bar, for all its jobs
    from kposense._checks import InputError
    from kposense.study.code import Code
    from kposense.study.job import Job

    job = Job(**described)
    warnings.showwarning = lambda message, *_, **__: job.say(str(message), "warning")
    try:
        with Code.of(script, job.functions, job.other_files).unedited(job.made_by["code"]):
            job.remove_partials()
            work = runpy.run_path(str(script))["main"]
            gc.freeze()
            gc.enable()
            work(job)
    except (InputError, MemoryError) as error:
        job.say(str(error) or "out of memory", "error")
        return 1
    if not job.functions:  # nothing is left open, and unloading the libraries costs a tenth too
        os._exit(0)
    return 0


if __name__ == "__main__":
    sys.exit(main())
