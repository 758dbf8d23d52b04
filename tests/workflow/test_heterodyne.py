import pandas as pd
import pytest
from runs import SMALL, configure, run

import kposense as kp
from kposense.storage.tables import read_header

IQ = {"detection": "heterodyne", "estimator": "posterior", "eta": 0.4, "dt": 0.1}


def test_a_study_and_a_sweep_equal_the_protocol_in_memory(tmp_path):
    studies = {"iq": IQ, "both": IQ | {"grid": {"detection": ["homodyne", "heterodyne"]}}}
    bounds = "results/iq/iter1/bounds.parquet"
    run(configure(tmp_path, studies, shard_megabytes=0.1), "iq", "sweep", bounds, "--cores=2")

    def protocol(detection):
        sensor, sizes = kp.Sensor(0, 0, 0.4, detection=detection), (40, 0.1, SMALL["records"])
        options = {"seed": 1, "iterations": 2, "estimator": "posterior"}
        return kp.run_protocol(sensor, 1, (0.7, 2.3), *sizes, **options).iterations

    summary = pd.read_parquet(tmp_path / "results/iq/summary.parquet")
    sweep = pd.read_parquet(tmp_path / "results/both/sweep.parquet")
    for table, detection in [
        (summary, "heterodyne"),
        *(p[::-1] for p in sweep.groupby("detection")),
    ]:
        expected = [[i.sensor.epsilon, i.sensor.phi, i.estimate] for i in protocol(detection)]
        assert table[["epsilon", "phi", "estimate"]].to_numpy().tolist() == expected
    assert sweep.detection.nunique() == 2

    least = kp.cramer_rao_bound(protocol("heterodyne")[1].sensor, 1, 40, n=SMALL["records"])
    assert pd.read_parquet(tmp_path / bounds).classical.iloc[-1] == pytest.approx(least)
    assert read_header(tmp_path / bounds)["settings"]["detection"] == "heterodyne"
