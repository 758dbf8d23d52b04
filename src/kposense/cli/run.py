"""`kposense run`: the workflow, from any install, in the current folder."""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

from kposense._checks import InputError
from kposense.study.home import offer, workflow_path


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
    command = [sys.executable, "-m", "snakemake", "--snakefile", workflow_path()]
    if arguments.slurm:
        snakemake = ["--profile=profiles/slurm", *snakemake]
    if any(word.rstrip("/").endswith("profiles/slurm") for word in snakemake):
        offer("profiles/slurm/config.yaml")
    if not any(
        word.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for word in snakemake
    ):
        command.append("--cores=all")
    switches = [f"{key}=True" for key in ("quick", "full_log") if getattr(arguments, key)]
    if any(word == "-d" or word.startswith("--directory") for word in snakemake):
        switches.append(f"started_in={json.dumps(str(Path.cwd()), ensure_ascii=False)}")
    if switches:
        given = next((i for i, word in enumerate(snakemake) if word in ("--config", "-C")), None)
        if given is None:
            command[3:3] = ["--config", *switches]
        else:
            snakemake[given + 1 : given + 1] = switches
    # With this, `python -m` takes no module from the working folder, on the cluster's nodes too.
    os.environ["PYTHONSAFEPATH"] = "1"
    _find_a_cache()
    os.execv(sys.executable, command + snakemake)


def _find_a_cache() -> None:
    """Snakemake needs one, so with no usable HOME it goes in the working folder."""
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "snakemake")
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except (OSError, RuntimeError):
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake/cache").absolute())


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
