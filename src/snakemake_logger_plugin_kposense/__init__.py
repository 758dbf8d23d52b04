"""What a run shows: a bar, what its jobs say, and at the end what was made.

This is `snakemake --logger kposense`, which Snakemake finds by the name of this package. Its whole
log still goes to `.snakemake/log/`.
"""

import logging
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase

from kposense._progress import is_watched, new_bar

# Snakemake repeats a failure in these words, with the job's whole command.
_AFTER_A_FAILURE = re.compile(
    r"CalledProcessError|Exiting because a job|At least one job did not|Removing output files"
)
_BESIDE_THE_BAR = re.compile(r"Complete log|Trying to restart|Terminating processes|Will exit")
_PREAMBLE = re.compile(
    r"Using |Config file |Assuming |Conda environments: ignored|Provided |Rules claiming"
)
_OWN_LOG = "dryrun", "verbose", "printshellcmds", "debug_dag"
_MOST_NAMED, _MOST_LINES = 12, 25


class LogHandler(LogHandlerBase):
    """With `full_log`, or a flag that asks for more, it shows Snakemake's own log too.

    A record whose `kposense` holds `full_log` and `hint` is how the Snakefile tells it of those.
    """

    writes_to_stream = has_filter = True  # Snakemake's filter would drop a failure under --quiet
    writes_to_file = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        asked = self.common_settings
        self._is_full = any(getattr(asked, flag) for flag in _OWN_LOG)
        self._stream = sys.stdout if asked.stdout else sys.stderr
        self._hint, self._begun = "", 0.0
        self._jobs: dict[int, Any] = {}
        self._made: list[Path] = []
        self._shown: set[str] = set()
        self._failed: set[int] = set()
        self._bar: Any = None

    def emit(self, record: Any) -> None:
        """Take one record of Snakemake's log."""
        event = str(getattr(record, "event", ""))
        if wishes := getattr(record, "kposense", None):
            self._is_full, self._hint = self._is_full or wishes["full_log"], wishes["hint"]
            return
        if self._is_in_the_log(event) if self._is_full else self._is_news(record, event):
            self._show(self.format(record))
        if event == "run_info" and not self.common_settings.dryrun:
            self._begun = time.monotonic()
        elif event == "job_info":
            self._jobs[record.jobid] = record
        elif event == "job_finished":
            self._finish(self._jobs[record.job_id])
        elif event == "job_error":
            self._fail(record)
        elif event == "progress":
            self._advance(record.done, record.total)
        elif record.getMessage().startswith("Nothing to be done"):
            self._show(self._hint)

    def close(self) -> None:
        """Say what was made, and where."""
        if self._bar is not None:
            self._bar.close()
        made, self._made, self._bar = [path for path in self._made if path.exists()], [], None
        if made and not self._failed and not self.common_settings.quiet:
            self._show(f"kposense: made in {time.monotonic() - self._begun:.0f} s:")
            self._show("\n".join(f"  {line}" for line in _listed(made)))
            if all(path.parent.name == "provenance" for path in made):
                self._show(self._hint)
        super().close()

    def _is_in_the_log(self, event: str) -> bool:
        if event == "shellcmd":
            return bool(self.common_settings.printshellcmds)
        return not (self.common_settings.quiet and event in ("job_info", "group_info"))

    def _is_news(self, record: logging.LogRecord, event: str) -> bool:
        """Once jobs run, that is only warnings and errors, but for those on a failed job."""
        if record.levelno >= logging.WARNING:
            is_on_a_job = event in ("job_error", "group_error")
            return not is_on_a_job and not _AFTER_A_FAILURE.search(record.getMessage())
        if self.common_settings.quiet:
            return False
        if self._begun:
            return bool(_BESIDE_THE_BAR.match(record.getMessage()))
        return not event and not _PREAMBLE.match(record.getMessage())

    def _advance(self, done: int, total: int) -> None:
        if self._bar is None and not self._is_full and is_watched():
            self._bar = new_bar("kposense", "jobs", total)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def _finish(self, job: Any) -> None:
        self._failed.discard(job.jobid)
        self._made += map(Path, job.output)
        self._show_once(re.findall(r"(?m)^kposense: .*", _text_of(job.log)))

    def _fail(self, job: Any) -> None:
        """Show its own message or, if it left none, the end of its log; then the cluster's."""
        self._failed.add(job.jobid)
        if not job.rule_msg or "external_jobid" in job.aux:  # else it never began
            text = _text_of(job.log)
            own = re.search(r"(?ms)^kposense: error: .*", text)
            self._show_once([own[0] if own else "\n".join(text.splitlines()[-_MOST_LINES:])])
        where = job.rule_msg or f"see {' '.join(job.log)}"
        self._show_once([f"kposense: rule {job.rule_name} failed; {where}"])

    def _show_once(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._shown:
                self._shown.add(message)
                self._show(message.rstrip())

    def _show(self, text: str) -> None:
        """Print above the bar."""
        if text and text != "None":
            (print if self._bar is None else self._bar.write)(text, file=self._stream)
            self._stream.flush()


def _text_of(logs: Iterable[str]) -> str:
    paths = filter(Path.is_file, map(Path, logs))
    return "".join(path.read_text("utf-8", "replace") for path in paths)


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
    return f"{stem}.{kinds[0]}".rstrip(".") if len(kinds) == 1 else f"{stem}.{{{','.join(kinds)}}}"


def _joined(words: Iterable[str]) -> str:
    listed = list(words)
    more = f" and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
    return " ".join(listed[:_MOST_NAMED]) + more
