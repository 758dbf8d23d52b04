"""The release's tables open, and today's stages and figures can read them."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from runs import run

import kposense as kp
from kposense.storage.records import read_records
from kposense.storage.tables import read_parts, read_table
from kposense.study.config import load_config

RESULTS = Path(__file__).parent / "7aad939/results"
HEADERS = {
    str(path.relative_to(RESULTS)): json.loads(pq.read_metadata(path).metadata[b"kposense"])
    for path in sorted(RESULTS.rglob("*.parquet"))
}
# What is deleted and made again, by the rule that makes it. Within a round no output feeds another,
# so each stage reads tables of the release. A sweep's runs are tied to the code, and never reused.
ROUNDS = {
    "first stages": {
        "histogram": "best_phase/iter0/histograms.parquet",
        "update": "lossy/iter0/update.parquet",
        "bootstrap": "lossy/iter0/errors.parquet",
        "likelihood pool": "pooled/iter0/likelihood.parquet",
    },
    "second stages": {
        "fit": "lossy/iter0/fits.parquet",
        "steer": "pooled/iter0/update.parquet",
        "score": "pooled/iter0/errors.parquet",
    },
    "third stages": {
        "posterior": "pooled/iter1/posteriors.parquet",
        "summary": "best_phase/summary.parquet",
    },
}
FIGURES = ["fig1", "fig2", "tail", "feedback", "kerr"]


def test_there_is_a_table_of_each_of_the_releases_24_kinds():
    assert len({header["kind"] for header in HEADERS.values()}) == 24


@pytest.mark.parametrize("name", HEADERS)
def test_a_table_opens_whole_with_the_values_that_pandas_reads(name):
    path, kind = RESULTS / name, HEADERS[name]["kind"]
    table, frame = read_table(path, kind), pd.read_parquet(path)
    assert len(frame) > 0
    assert table.settings == HEADERS[name]["settings"]
    pd.testing.assert_frame_equal(table.frame()[list(frame)], frame, check_exact=True)
    assert sum(len(part.rows()) for part in read_parts(path, kind)) == len(frame)
    for column in frame.columns.drop("restarts", errors="ignore"):  # its lists differ in length
        np.testing.assert_array_equal(table[column], np.array(frame[column].tolist()))


def test_stored_records_open_as_records_and_as_traces():
    path = RESULTS / "pooled/iter0/records/0-4.parquet"
    records, traces = read_records(path)[0], kp.read_traces(path)
    dy = pd.read_parquet(path).dy.to_numpy().reshape(4, 800)
    np.testing.assert_array_equal(records.dy, dy, strict=True)
    np.testing.assert_array_equal(traces.records, dy)
    assert (records.dt, traces.dt, records.start) == (0.05, 0.05, "vacuum")


def test_the_config_loads_to_the_same_studies(release, expected):
    then = expected("config")
    now = json.loads(json.dumps(asdict(load_config(Path("config.yaml"), {})), default=str))
    for group in ("studies", "sweeps", "measured"):
        assert list(now[group]) == list(then[group])
        for name, keys in then.pop(group).items():
            assert {key: now[group][name][key] for key in keys} == keys, name
    assert {key: now[key] for key in then} == then


def make(release, names, *options):
    """Have the workflow make `names` in results/, and check that it rewrites no other table."""
    paths = [release / "results" / name for name in names]
    for path in paths:
        path.unlink(missing_ok=True)
    kept = list(release.glob("results/**/*.parquet"))
    for path in kept:
        os.utime(path, (1e9, 1e9))
    run(release, *(f"results/{name}" for name in names), "--notemp", *options)
    assert {path.stat().st_mtime for path in kept} == {1e9}
    return paths


@pytest.mark.parametrize("stages", ROUNDS)
def test_a_later_stage_makes_of_the_releases_tables_what_the_release_did(release, stages):
    rules, names = " ".join(ROUNDS[stages]).split(), ROUNDS[stages].values()
    for name, path in zip(names, make(release, names, "--allowed-rules", *rules), strict=True):
        then = pd.read_parquet(RESULTS / name)
        now = pd.read_parquet(path)[list(then)]
        if "risk" in then:  # a sum over draws
            np.testing.assert_allclose(now.pop("risk"), then.pop("risk"), rtol=0.01)
        pd.testing.assert_frame_equal(now, then, rtol=1e-4, obj=name)


def test_the_figures_are_drawn_from_the_releases_tables(release):
    names = [*(f"figures/{name}.png" for name in FIGURES), "pooled_by_time/sweep.png"]
    rules = ["--allowed-rules", *(f"draw_{name}" for name in [*FIGURES, "sweep"])]
    before = set(release.glob("results/**/*.parquet"))
    assert all(path.stat().st_size > 20_000 for path in make(release, names, *rules))
    assert set(release.glob("results/**/*.parquet")) == before
