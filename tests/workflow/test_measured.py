import os
import re

import pandas as pd
from runs import configure, planned, run

from kposense.cli.main import main

TRUTH = 2.137e6


def test_the_workflow_goes_as_far_as_the_data_and_resumes(tmp_path):
    data = tmp_path / "mes {données}"
    main(["example", str(data)])
    lab = {"sheet": f"{data.name}/sheet.csv", "lab": f"{data.name}/device.yaml", "duration": 100}
    configure(
        tmp_path, {"exact": lab | {"estimator": "posterior"}, "paper": lab | {"resamples": 30}}
    )
    for name in ("first.csv", "second.csv"):
        (data / name).rename(tmp_path / name)

    assert "iteration 0 waits for" in run(tmp_path, "measured")
    assert pd.read_parquet(tmp_path / "results/exact/measured.parquet").empty
    drives = []
    for name in ("first.csv", "second.csv"):
        drives.append(pd.read_parquet(tmp_path / "results/exact/next.parquet").epsilon[0])
        (tmp_path / name).rename(data / name)
        files = {path: path.stat() for path in data.iterdir()}
        output = run(tmp_path, "measured")
        assert all(os.path.samestat(path.stat(), was) for path, was in files.items())
        assert all(path.stat().st_mtime_ns == was.st_mtime_ns for path, was in files.items())
    assert set(re.findall(r"wildcards: .*\bi=(\d+)", output)) == {"1"}
    assert "add a row to" in output
    assert 1.6e6 < drives[0] < drives[1] < (TRUTH**2 + 1e12) ** 0.5

    for study in ("exact", "paper"):
        last = pd.read_parquet(tmp_path / f"results/{study}/measured.parquet").iloc[-1]
        assert (last.iteration, last.unit, last.fit_ok) == (1, "Hz", True)
        assert abs(last.omega - TRUTH) < 3 * last["std"] < 0.3e6
    assert planned(run(tmp_path, "measured", "--dry-run")) == {"measured"}
    os.utime(data / "second.csv", (0, 0))  # as when an older file is copied over it
    assert "calibrate" in planned(run(tmp_path, "measured", "--dry-run"))
