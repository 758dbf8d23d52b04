"""What a run shows: a bar, what its jobs say, and at the end what was made.

Snakemake still writes its own log to its file. This listens to it, and can keep it off the screen.
"""

import logging
import os
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kposense._progress import is_watched, new_bar
from kposense.study.hooks import around_runs

_LOG = logging.getLogger("snakemake.logging")
_JOB_FAILURES = ("job_error", "group_error")
_AFTER_A_FAILURE = re.compile(
    r"CalledProcessError|Exiting because a job|At least one job did not|Removing output files"
)
_MOST_NAMED = 12


def follow_runs(workflow: Any, *, calm: bool, hint: Callable[[Any], str]) -> None:
    """Have each run of `workflow` show what our jobs say.

    Args:
        calm: whether a bar and a summary take the place of Snakemake's log, but for a dry run.
        hint: what to say of the graph of jobs if it has nothing to make.
    """

    @contextmanager
    def followed(executor: Any) -> Iterator[None]:
        shown, is_dry = workflow.output_settings, executor.dryrun_exec
        is_asked_for = shown.verbose or shown.printshellcmds or shown.debug_dag or shown.quiet
        terminal = _Terminal(workflow, calm and not is_dry and not is_asked_for)
        try:
            yield
        except BaseException:
            terminal.end_badly()
            raise
        terminal.end_well()
        if not terminal.has_work and (words := hint(workflow.dag)):
            terminal.show(f"kposense: {words}")

    around_runs(workflow, followed, once="terminal")


class _Terminal(logging.Handler):
    def __init__(self, workflow: Any, calm: bool) -> None:
        super().__init__()
        self._workflow, self._calm, self._begun = workflow, calm, time.monotonic()
        self._jobs: dict[int, Any] = {}
        self._finished: list[Any] = []
        self._failed: dict[int, str] = {}
        self._of_groups: list[str] = []
        self._shown: set[str] = set()
        self._bar: Any = None
        self._screens = [each for each in _handlers() if _is_screen(each)] if calm else []
        for screen in self._screens:
            screen.addFilter(self._is_still_shown)
        _LOG.addHandler(self)

    @property
    def has_work(self) -> bool:
        """Whether any job is more than a list of targets."""
        return any(not job.rule.norun for job in self._jobs.values())

    def emit(self, record: Any) -> None:
        event, dag = str(getattr(record, "event", "")), self._workflow.dag
        if event == "run_info" and not self._jobs:
            self._jobs = {dag.jobid(job): job for job in dag.needrun_jobs()}
            if self._calm and self.has_work and is_watched():
                self._bar = new_bar("kposense", "jobs", len(self._jobs))
        elif event == "job_finished" and (job := self._jobs.get(record.job_id)):
            self._finished.append(job)
            self._failed.pop(record.job_id, None)
            self._show_once(_said_by(job))
            if self._bar is not None:
                self._bar.update()
        elif event == "job_error" and record.jobid in self._jobs:
            self._failed[record.jobid] = _where_to_look(record)
        elif event == "group_error":
            self._of_groups.append(_where_to_look(record))

    def show(self, text: str) -> None:
        """Print above the bar."""
        (print if self._bar is None else self._bar.write)(text, file=sys.stderr)

    def end_well(self) -> None:
        """Say what was made, and where."""
        self._close()
        if self._calm and self.has_work:
            seconds = time.monotonic() - self._begun
            self.show(f"kposense: made in {seconds:.0f} s:")
            paths = (Path(file) for job in self._finished for file in job.output)
            self.show("\n".join(f"  {line}" for line in _listed(filter(Path.exists, paths))))
            self._point_to_the_log()

    def end_badly(self) -> None:
        """Say what the failed jobs said, which Snakemake's own report would bury."""
        self._close()
        said = [line for number in self._failed for line in _said_by(self._jobs[number])]
        self._show_once(said)
        if self._calm and not any(line.startswith("kposense: error") for line in said):
            for number, words in self._failed.items():
                self.show(f"kposense: error: rule {self._jobs[number].rule.name} failed; {words}")
            self._show_once(f"kposense: error: a cluster job failed; {w}" for w in self._of_groups)
        if self._calm and self._failed:
            self._point_to_the_log()

    def _close(self) -> None:
        _LOG.removeHandler(self)
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _is_still_shown(self, record: Any) -> bool:
        """Snakemake's warnings and errors are, but for those on a failed job."""
        is_on_a_job = str(getattr(record, "event", "")) in _JOB_FAILURES
        if (
            record.levelno < logging.WARNING
            or is_on_a_job
            or _AFTER_A_FAILURE.search(str(record.msg))
        ):
            return False
        if self._bar is not None:
            self._bar.clear()
        return True

    def _show_once(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._shown:
                self._shown.add(message)
                self.show(message)

    def _point_to_the_log(self) -> None:
        for handler in _handlers():
            if isinstance(handler, logging.FileHandler):
                self.show(f"The full log is {os.path.relpath(handler.baseFilename)}")


def _where_to_look(record: Any) -> str:
    """A failure's own words and logs, such as Slurm's."""
    logs = [*getattr(record, "log", ()), *(getattr(record, "aux_logs", None) or ())]
    return " ".join(map(str, [getattr(record, "rule_msg", None) or "see", *logs])).strip()


def _handlers() -> list[logging.Handler]:
    """Those of Snakemake's log. Its older versions keep them behind a queue."""
    manager = getattr(sys.modules[_LOG.name], "logger_manager", None)
    return [*_LOG.handlers, *getattr(getattr(manager, "queue_listener", None), "handlers", ())]


def _is_screen(handler: logging.Handler) -> bool:
    return getattr(handler, "stream", None) in (sys.stderr, sys.stdout)


def _said_by(job: Any) -> list[str]:
    """The messages in the log of one of our jobs. An error runs to its end."""
    logs = [Path(log) for log in job.log] if "tracked" in job.rule.params.keys() else []  # noqa: SIM118
    text = "".join(log.read_text("utf-8", "replace") for log in logs if log.exists())
    return [each.rstrip() for each in re.findall(r"(?m)^kposense: (?:error: (?s:.*)|.*)", text)]


def _listed(paths: Iterable[Path]) -> list[str]:
    """A line for each folder of figures or text, and one for all the tables."""
    folders: dict[Path, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    tables = []
    for path in sorted(paths):
        if path.suffix == ".parquet":
            tables.append(path)
        else:
            folders[path.parent][path.stem].append(path.suffix[1:])
    lines = [
        f"{folder}/: {_joined(_with_kinds(*pair) for pair in stems.items())}"
        for folder, stems in folders.items()
    ]
    if len(tables) == 1:
        return [*lines, str(tables[0])]
    if tables:
        root = next(p for p in tables[0].parents if all(t.is_relative_to(p) for t in tables))
        inside = dict.fromkeys(table.relative_to(root).parts[0] for table in tables)
        lines.append(f"{root}/: {len(tables)} tables, in {_joined(inside)}")
    return lines


def _with_kinds(stem: str, kinds: list[str]) -> str:
    return f"{stem}.{kinds[0]}" if len(kinds) == 1 else f"{stem}.{{{','.join(kinds)}}}"


def _joined(words: Iterable[str]) -> str:
    listed = list(words)
    more = f" and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
    return " ".join(listed[:_MOST_NAMED]) + more
