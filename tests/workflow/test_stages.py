import pandas as pd
import pytest
from runs import SMALL, configure, differing, own_checkout, planned, run, tables

import kposense as kp

STUDIES = {
    "paper": {"repeats": 2, "warm_start": True, "update": "geometric"},
    "exact": {"estimator": "posterior", "eta": 0.5},
}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = configure(tmp_path_factory.mktemp("done"), STUDIES, figures={"fig3": ["paper"]})
    run(folder, "studies", "fig3", "--cores=2")
    return folder


@pytest.mark.parametrize("name", STUDIES)
def test_the_rules_equal_the_protocol_in_memory(done, name):
    options = {key: value for key, value in STUDIES[name].items() if key not in ("repeats", "eta")}
    sensor, sizes = kp.Sensor(0, 0, STUDIES[name].get("eta", 1)), (40, 0.02, SMALL["records"])
    protocol = kp.run_protocol(sensor, 1, (0.7, 2.3), *sizes, seed=1, iterations=2, **options)
    summary = pd.read_parquet(done / f"results/{name}/summary.parquet")
    expected = [[i.sensor.epsilon, i.sensor.phi, i.estimate] for i in protocol.iterations]
    assert summary[["epsilon", "phi", "estimate"]].to_numpy().tolist() == expected


def test_cores_and_shards_change_no_byte(done, tmp_path):
    run(configure(tmp_path, STUDIES, shard_megabytes=0.3), "studies", "--cores=1")
    assert not differing(tables(done), tables(tmp_path))


@pytest.mark.parametrize(
    ("change", "rerun", "spared"),
    [
        ("{paper: {resamples: 5}}", {"bootstrap"}, {"simulate", "fit", "score"}),
        ("{paper: {iterations: 3}}", {"update", "simulate"}, {"start", "likelihood"}),
        ("{paper: {v: 2}}", {"simulate", "filter", "fit"}, {"start", "likelihood"}),
        ("{exact: {risk: 0.01}}", {"steer", "likelihood"}, {"filter"}),
    ],
)
def test_a_change_of_config_reruns_what_it_affects(done, change, rerun, spared):
    rules = planned(run(done, "studies", "--dry-run", "--config", f"studies={change}"))
    assert rerun <= rules
    assert not spared & rules


@pytest.mark.parametrize(
    ("module", "rerun", "spared"),
    [
        ("plotting/style.py", {"draw_iterations"}, {"simulate", "fit", "summary"}),
        ("paper/ekf_step.py", {"simulate", "filter", "draw_iterations"}, {"likelihood", "start"}),
    ],
)
def test_a_change_of_code_reruns_what_it_affects(done, tmp_path, module, rerun, spared):
    edited = own_checkout(tmp_path)
    with (tmp_path / "src/kposense" / module).open("a") as file:
        file.write("# edited\n")
    rules = planned(run(done, "studies", "fig3", "--dry-run", env=edited))
    assert rerun <= rules
    assert not spared & rules


def test_a_drive_past_threshold_ends_the_study_with_a_message(tmp_path):
    bold = {"omega": 0.72, "eta": 0.2, "update": 0.99, "guess": 2.2, "v": 1e-3}
    output = run(configure(tmp_path, {"bold": bold}), "studies", status=1)
    assert "past its true threshold" in output
    assert not (tmp_path / "results/bold/iter1/estimates.parquet").exists()


def test_a_sweep_keeps_its_points_and_survives_a_crossing(tmp_path):
    sweep = {"repeats": 2, "eta": 0.2, "update": 0.99, "guess": 2.2, "v": 1e-3}
    run(configure(tmp_path, {"s": sweep | {"grid": {"omega": [0.72, 2.2]}}}), "sweep")
    before = {
        path: path.stat().st_mtime_ns for path in tmp_path.glob("results/points/**/*.parquet")
    }
    run(configure(tmp_path, {"s": sweep | {"grid": {"omega": [0.72, 2.2, 2.3]}}}), "sweep")
    after = {path: path.stat().st_mtime_ns for path in tmp_path.glob("results/points/**/*.parquet")}
    assert (len(before), len(after)) == (2, 3)
    assert before.items() <= after.items()
    summary = pd.read_parquet(tmp_path / "results/s/sweep_summary.parquet")
    assert summary.set_index("omega").crossed[[0.72, 2.3]].tolist() == [1, 0]
    assert (tmp_path / "results/s/sweep.png").exists()
    assert run(tmp_path, "sweep", "--forceall", "-n").count("rule sweep_point:") == 3
    run(tmp_path, "sweep", "--delete-all-output")
    assert not tables(tmp_path)


def test_a_posterior_study_that_does_not_fit_steers_by_the_prior(tmp_path):
    study = {"estimator": "posterior", "omega": -1.0, "dt": 0.1, "duration": 100}
    target = "results/study/iter0/update.parquet"
    assert "do not fit the model" in run(configure(tmp_path, {"study": study}), target)
    blind = kp.next_settings((0.7, 2.3), kp.Sensor(0, 0, 1.0), max_photons=10).sensor
    assert pd.read_parquet(tmp_path / target)["epsilon"].item() == blind.epsilon
