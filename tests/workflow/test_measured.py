import os
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from chain_bench import TWO_PI, four_spectra
from runs import configure, planned, run

from kposense.cli.main import main

TRUTH = 2.137e6


def test_the_workflow_goes_as_far_as_the_data_and_resumes(tmp_path):
    data = tmp_path / "mes {données}"
    main(["example", str(data)])
    lab = {"sheet": f"{data.name}/sheet.csv", "lab": f"{data.name}/device.yaml", "duration": 100}
    configure(
        tmp_path,
        {
            "exact": lab | {"track": True},
            "paper": lab | {"estimator": "ekf", "resamples": 30, "max_photons": 1},
        },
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
        output = run(tmp_path, "measured", "--full-log")
        assert all(os.path.samestat(path.stat(), was) for path, was in files.items())
        assert all(path.stat().st_mtime_ns == was.st_mtime_ns for path, was in files.items())
    assert set(re.findall(r"wildcards: .*\bi=(\d+)", output)) == {"1"}
    assert "add a row to" in output
    assert 1.6e6 < drives[0] < drives[1] < (TRUTH**2 + 1e12) ** 0.5

    for study in ("exact", "paper"):
        last = pd.read_parquet(tmp_path / f"results/{study}/measured.parquet").iloc[-1]
        assert (last.iteration, last.unit, last.fit_ok) == (1, "Hz", True)
        assert abs(last.omega - TRUTH) < 3 * last["std"] < 0.3e6
    capped = pd.read_parquet(tmp_path / "results/paper/next.parquet").iloc[0]
    assert 0.7 < capped.epsilon / np.hypot(TRUTH, 1e6) < (1 / 1.5) ** 0.5
    assert "held under it" in capped.note
    track = pd.read_parquet(tmp_path / "results/exact/iter1/track.parquet")
    assert track.window_ok.all()
    assert abs(track.omega.mean() - TRUTH) < 0.1e6
    assert (tmp_path / "results/exact/iter1/track.png").exists()
    assert not (tmp_path / "results/paper/iter1/track.parquet").exists()
    assert planned(run(tmp_path, "measured", "--dry-run")) == {"measured"}
    os.utime(data / "second.csv", (0, 0))  # as when an older file is copied over it
    assert "calibrate" in planned(run(tmp_path, "measured", "--dry-run"))


def test_a_study_takes_spectra_from_the_channels_of_one_file(tmp_path):
    spectra = four_spectra(3)
    columns = np.column_stack(
        [1e6 * TWO_PI * spectra[0].frequency, *(s.values[0] for s in spectra)]
    )
    header = "Frequency (Hz),sq (dBm),anti (dBm),shot (dBm),dark (dBm)"
    np.savetxt(tmp_path / "all.csv", columns, delimiter=",", header=header, comments="")
    (tmp_path / "sheet.csv").write_text("file,channel,phi\nall.csv,sq,45deg\nall.csv,anti,135deg\n")
    references = dict.fromkeys(("pump_off", "dark"), "all.csv")
    references |= {"pump_off_channel": "shot", "dark_channel": "dark"}
    device = {"kappa": "1MHz", "prior": ["-1kHz", "1kHz"], "jitter": "free", "max_photons": 2}
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(references | device))
    study = {"sheet": "sheet.csv", "lab": "lab.yaml", "estimator": "posterior"}
    output = run(configure(tmp_path, {"squeezer": study}), "measured")
    last = pd.read_parquet(tmp_path / "results/squeezer/measured.parquet").iloc[-1]
    assert last.fit_ok
    assert last.epsilon == pytest.approx(0.35e6, rel=0.02)
    assert "squeezing" in output
    assert 0.35e6 < pd.read_parquet(tmp_path / "results/squeezer/next.parquet").epsilon[0] < 0.5e6
