"""The source of a release, for the benchmarks that run it beside today's code."""

import atexit
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "7aad939"


@cache
def release_source(release: str = RELEASE) -> Path:
    """The release's tree, unpacked from git into a folder that lasts as long as this process.

    Run it in a subprocess, with `release_source() / "src"` as PYTHONPATH.
    """
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", release]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"this benchmark needs git, and a clone whose history holds {release}")
    folder = Path(tempfile.mkdtemp(prefix=f"kposense-{release}-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder
