"""`kposense run`: the workflow, from any install, in the current folder."""

import argparse
import os
import re
import shutil
import sys
from pathlib import Path

from kposense.storage.atomic import replacing

_PACKAGE = Path(__file__).resolve().parents[1]
# Snakemake's options that only show something. -n may be joined to its other flags, as in -np.
_LOOKING = re.compile(
    r"-[pqkrFf]*[nlSD][pqkrFf]*|--(dry-?run|(d3)?dag|(rule|file)graph|lint|report|list[\w-]*"
    r"|(detailed-)?summary|print-compilation)(=.*)?"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of our own."""
    parser.usage = "kposense run [--quick] [--slurm] [SNAKEMAKE ARGUMENTS]"
    parser.epilog = (
        "All other arguments go to Snakemake. Targets: fig1 … fig5, reproduction, studies, sweep, "
        "beyond, measured. Put them first, as in `kposense run sweep --cores 4`."
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, under results/quick")
    parser.add_argument("--slurm", action="store_true", help="submit the long jobs to Slurm")


def main(arguments: argparse.Namespace, snakemake: list[str]) -> int:
    """Become Snakemake, so that signals and the exit status are its own."""
    shipped = _PACKAGE / "_workflow"
    home = shipped if (shipped / "Snakefile").exists() else _PACKAGE.parents[1]
    looking = any(map(_LOOKING.fullmatch, snakemake)) and "--report-after-run" not in snakemake
    if not looking:  # the workflow falls back on the shipped config
        _offer(home, "config.yaml")
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(home / "Snakefile")]
    if arguments.slurm:
        shipped_only = looking and not Path("profiles/slurm").exists()
        snakemake = [
            f"--profile={(home if shipped_only else Path()) / 'profiles/slurm'}",
            *snakemake,
        ]
    if not (looking and arguments.slurm) and any(
        word.rstrip("/").endswith("profiles/slurm") for word in snakemake
    ):
        _offer(home, "profiles/slurm/config.yaml")
    if not any(
        word.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for word in snakemake
    ):
        command.append("--cores=all")
    if arguments.quick:
        given = next((i for i, word in enumerate(snakemake) if word in ("--config", "-C")), None)
        if given is None:
            command[3:3] = ["--config", "quick=True"]
        else:
            snakemake.insert(given + 1, "quick=True")
    os.execv(sys.executable, command + snakemake)


def _offer(home: Path, name: str) -> None:
    """Put an editable copy of a shipped file in the current folder, unless one is there."""
    if not Path(name).exists():
        with replacing(name) as partial:
            shutil.copyfile(home / name, partial)
        print(f"kposense: wrote {name}, which is yours to edit", file=sys.stderr)
