"""`kposense run`: the workflow, from any install, in the current folder."""

import argparse
import os
import re
import shutil
import sys
from pathlib import Path

from kposense._checks import InputError
from kposense.storage.atomic import replacing
from kposense.study.home import HOME, workflow_path

# Snakemake's options that only show something. -n may be joined to its other flags, as in -np.
_LOOKING = re.compile(
    r"-[pqkrFf]*[nlSD][pqkrFf]*|--(dry-?run|(d3)?dag|(rule|file)graph|lint|report|list[\w-]*"
    r"|(detailed-)?summary|print-compilation)(=.*)?"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of our own."""
    parser.usage = "kposense run [--quick] [--slurm] [--full-log] [SNAKEMAKE ARGUMENTS]"
    parser.epilog = (
        "All other arguments go to Snakemake. Targets: fig1 … fig5, reproduction, studies, sweep, "
        "beyond, measured, or a study's name. Put them first, as in `kposense run sweep --cores 4`."
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, under results/quick")
    parser.add_argument("--slurm", action="store_true", help="submit the long jobs to Slurm")
    parser.add_argument("--full-log", action="store_true", help="show all of Snakemake's log")


def main(arguments: argparse.Namespace, snakemake: list[str]) -> int:
    """Become Snakemake, so that signals and the exit status are its own."""
    _check_config_arguments(snakemake)
    looking = any(map(_LOOKING.fullmatch, snakemake)) and "--report-after-run" not in snakemake
    if not looking:  # the workflow falls back on the shipped config
        _offer("config.yaml")
    command = [sys.executable, "-m", "snakemake", "--snakefile", workflow_path()]
    if arguments.slurm:
        shipped_only = looking and not Path("profiles/slurm").exists()
        snakemake = [
            f"--profile={(HOME if shipped_only else Path()) / 'profiles/slurm'}",
            *snakemake,
        ]
    if not (looking and arguments.slurm) and any(
        word.rstrip("/").endswith("profiles/slurm") for word in snakemake
    ):
        _offer("profiles/slurm/config.yaml")
    if not any(
        word.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for word in snakemake
    ):
        command.append("--cores=all")
    if switches := [f"{key}=True" for key in ("quick", "full_log") if getattr(arguments, key)]:
        given = next((i for i, word in enumerate(snakemake) if word in ("--config", "-C")), None)
        if given is None:
            command[3:3] = ["--config", *switches]
        else:
            snakemake[given + 1 : given + 1] = switches
    os.execv(sys.executable, command + snakemake)


def _check_config_arguments(words: list[str]) -> None:
    """Refuse the slips on which Snakemake ends with a traceback."""
    flag = ""
    for word in words:
        key, equals, value = word.partition("=")
        if word.startswith("-"):
            flag = word
        elif flag in ("--configfile", "--configfiles") and not Path(word).exists():
            raise InputError(f"{flag}: there is no file {word}; a target goes before {flag}")
        elif flag in ("--config", "-C") and not equals:
            raise InputError(f"{flag} takes KEY=VALUE, not {word!r}; a target goes before {flag}")
        elif flag in ("--config", "-C") and "." in key:
            first, *inner = key.split(".")
            nested = "".join(f"{{{each}: " for each in inner) + value + "}" * len(inner)
            raise InputError(f"{flag} takes no dots in a key; write {flag} '{first}={nested}'")


def _offer(name: str) -> None:
    """Put an editable copy of a shipped file in the current folder, unless one is there."""
    if not Path(name).exists():
        with replacing(name) as partial:
            shutil.copyfile(HOME / name, partial)
        print(f"kposense: wrote {name}, which is yours to edit", file=sys.stderr)
