"""Keep the resolved config, the packages' versions, and a copy of the user's files."""

import json
import shutil
from pathlib import Path

import yaml

from kposense.storage.atomic import replacing
from kposense.study.code import Code
from kposense.study.job import Job

FORMAT = 1


def main(job: Job) -> None:
    with replacing(job.output["config"]) as partial:
        keys = yaml.safe_dump(job.settings, sort_keys=False, default_flow_style=None)
        partial.write_text(f"# The resolved config of kposense, format {FORMAT}.\n{keys}")

    copies = Path(job.output["functions"])
    copies.mkdir(parents=True, exist_ok=True)
    for path in Code.of(Path(__file__), job.functions, job.other_files).own:
        copy = copies.joinpath(*("_" if part == ".." else part for part in Path(path).parts))
        with replacing(copy) as partial:
            shutil.copyfile(path, partial)

    versions = {"format": FORMAT} | job.provenance.header() | job.extra
    with replacing(job.output["versions"]) as partial:
        partial.write_text(json.dumps(versions, indent=2))
