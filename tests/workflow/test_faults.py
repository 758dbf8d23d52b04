"""Real faults. After each, the same command must finish the study with the same tables."""

import os
import resource
import shutil
import signal
import subprocess

import pandas as pd
import pytest
from runs import configure, differing, run, start, tables, wait_for

STUDIES = {"study": {"records": 400}}
TARGETS = [f"results/study/{name}.parquet" for name in ("summary", "iter1/errors")]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = configure(tmp_path_factory.mktemp("clean"), STUDIES)
    run(folder, *TARGETS)
    return folder


@pytest.fixture
def folder(tmp_path):
    return configure(tmp_path / "mes données", STUDIES)


def test_kills_at_several_moments_and_a_second_live_run(clean, folder):
    moments = {
        "results/logs/study/iter0/simulate*": os.kill,  # which leaves the job alive
        "results/study/iter0/estimates.parquet": os.killpg,
        "results/study/iter1/records/*": os.killpg,
    }
    for pattern, kill in moments.items():
        process = start(folder, *TARGETS, start_new_session=True)
        wait_for(lambda pattern=pattern: list(folder.glob(pattern)))
        if kill is os.kill:
            process.send_signal(signal.SIGSTOP)
            assert "a run is alive in this folder" in run(folder, *TARGETS, status=2)
        kill(process.pid, signal.SIGKILL)
        process.wait()
        process.stdout.close()
    run(folder, *TARGETS)
    assert not differing(tables(clean), tables(folder))
    assert not [path for path in (folder / "results").rglob(".*") if "snakemake" not in path.name]


def test_a_full_disk(clean, folder):
    """A small tmpfs where one may be mounted, and else a limit on the size of files."""
    records = folder / "results/study/iter0/records"
    records.mkdir(parents=True)
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", records]
    if shutil.which("mount") and not subprocess.run(mount, capture_output=True).returncode:
        try:
            (records / "kept").touch()  # or Snakemake would remove the empty mount point
            output = run(folder, *TARGETS, status=1)
        finally:
            subprocess.run(["umount", records], check=True)
    else:
        limit = resource.RLIMIT_FSIZE, (1 << 21, 1 << 21)
        output = run(folder, *TARGETS, status=1, preexec_fn=lambda: resource.setrlimit(*limit))
    assert "cannot write" in output
    run(folder, *TARGETS)
    assert not differing(tables(clean), tables(folder))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "is cut off"),
        (
            lambda path: pd.DataFrame({"omega": [1.0]}).to_parquet(path),
            "is a Parquet file that kposense did not write",
        ),
    ],
)
def test_a_spoilt_table_is_named_and_not_read(clean, tmp_path, spoil, words):
    folder = shutil.copytree(clean, tmp_path / "copy")
    spoil(folder / "results/study/iter1/fits.parquet")
    output = run(folder, *TARGETS, status=1)
    assert f"results/study/iter1/fits.parquet {words}" in output
    (folder / "results/study/iter1/fits.parquet").unlink()
    run(folder, *TARGETS)
    assert not differing(tables(clean), tables(folder))
