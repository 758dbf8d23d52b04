"""The start of a run: where its config is, what it refuses, and what it tells the user."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kposense._checks import InputError
from kposense._source import digest
from kposense._yaml import load_yaml
from kposense.storage.atomic import replacing
from kposense.study import sizes
from kposense.study.config import Config
from kposense.study.home import HOME, offer

STATE = Path(".snakemake/kposense")  # nothing in it is needed by a later run
SHIPPED = HOME / "config.yaml"


@contextmanager
def one_line_errors() -> Iterator[None]:
    """End on bad input with its message, where Snakemake would show a traceback."""
    try:
        yield
    except InputError as error:
        print(f"kposense: {error}", file=sys.stderr)
        sys.exit(2)


def first_config(*folders: str) -> Path:
    """The first `config.yaml` in these folders, or else the shipped one."""
    paths = (Path(folder, "config.yaml") for folder in folders)
    return next((path for path in paths if path.exists()), SHIPPED)


@one_line_errors()
def as_json(config_file: Path) -> str:
    """A copy for `configfile:`. Snakemake's own reader takes only UTF-8, and 1e-3 for text."""
    text = json.dumps(load_yaml(config_file), default=str)
    path = STATE / f"config-{digest(text)}.json"
    with replacing(path) as partial:
        partial.write_text(text)
    return str(path)


@one_line_errors()
def refuse_containers(methods: set[str]) -> None:
    """Without an image, Snakemake would run the jobs on the host and not say so."""
    if "apptainer" in methods:
        raise InputError("the workflow has no container image; use --sdm conda, or no --sdm")


@one_line_errors()
def prepare_folder(config: Config, config_file: Path, folder: str) -> None:
    """Before the first job: see that the disk has room, and give `folder` a config to edit."""
    unfinished = [
        study
        for name, study in config.studies.items()
        if not (config.results / name / f"iter{study.iterations - 1}/errors.parquet").exists()
    ]
    sizes.check_disk(unfinished, config.shard_megabytes, config.results)
    if config_file == SHIPPED:
        offer("config.yaml", folder)
