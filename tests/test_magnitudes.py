"""Absurd magnitudes get one line, by every route."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

import kposense as kp
from kposense.cli.main import main
from kposense.study.config import load_config

SENSOR, PRIOR = kp.Sensor(1.0, 0.1, 1.0), (0.7, 2.3)
RECORDS = kp.Records(np.random.default_rng(1).normal(0, 0.3, 4000), 0.1)
CALLS = {
    "epsilon": lambda x: replace(SENSOR, epsilon=x),
    "chi": lambda x: replace(SENSOR, chi=-x),
    "heat": lambda x: replace(SENSOR, thermal=x),
    "a tiny kappa": lambda x: replace(SENSOR, kappa=1 / x),
    "simulate": lambda x: kp.simulate(SENSOR, x, 1, 0.1, seed=1),
    "a duration": lambda x: kp.simulate(SENSOR, 1, x, 0.1, seed=1),
    "a tiny step": lambda x: kp.simulate(SENSOR, 1, 1, 1 / x, seed=1),
    "posterior": lambda x: kp.posterior(RECORDS, SENSOR, (0.7, x)),
    "log_likelihood": lambda x: kp.log_likelihood(RECORDS, SENSOR, [1, x]),
    "run_ekf": lambda x: kp.run_ekf(RECORDS, SENSOR, (0.7, x)),
    "fisher_rate": lambda x: kp.fisher_rate(SENSOR, [1, x]),
    "photons": lambda x: kp.photons(SENSOR, x),
    "cramer_rao_bound": lambda x: kp.cramer_rao_bound(SENSOR, 1, x),
    "next_settings": lambda x: kp.next_settings((0.7, x), SENSOR, max_photons=5),
    "FeedbackLoop": lambda x: kp.FeedbackLoop(SENSOR, PRIOR, x, 10),
    "Oscillator": lambda x: kp.Oscillator(x, 0.1, seed=1).run(SENSOR, 5),
    "run_protocol": lambda x: kp.run_protocol(SENSOR, x, PRIOR, 1, 0.02, 2, seed=1),
    "estimate": lambda x: kp.estimate(RECORDS, SENSOR, (0.7, x)),
}


@pytest.mark.parametrize("size", [1e20, 1e300])
@pytest.mark.parametrize("call", CALLS)
def test_the_library(call, size):
    with pytest.raises(kp.InputError) as caught:
        CALLS[call](size)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("key", ["omega", "duration", "dt", "chi", "thermal", "epsilon0", "prior"])
def test_a_config(tmp_path, key):
    study = {key: [0.7, 1e300] if key == "prior" else 1e300}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"studies": {"mine": study}}))
    with pytest.raises(kp.InputError, match="mine"):
        load_config(tmp_path / "config.yaml", {})


@pytest.mark.parametrize("command", ["estimate", "next"])
@pytest.mark.parametrize(
    "flags",
    [
        "--kappa 1e300Hz",
        "--kappa 1e-300Hz",
        "--kappa 1e25Hz",
        "--epsilon 1e300Hz",
        "--epsilon 1e25Hz",
        "--prior 1MHz 1e300Hz",
        "--prior 1MHz 1e25Hz",
        "--dt 1e300",
        "--dt 1e-300",
        "--dt 1e20",
        "--thermal 1e300",
        "--chi 1e300Hz",
        "--epsilon-std 1e300Hz",
    ],
)
def test_a_command(tmp_path, capsys, command, flags):
    np.save(tmp_path / "trace.npy", RECORDS.dy[0])
    usual = "--dt 8ns --kappa 2MHz --epsilon 1MHz --phi 0 --eta 0.3 --prior 1MHz 4MHz"
    cap = " --max-photons 5" * (command == "next")
    assert main([command, str(tmp_path / "trace.npy"), *f"{usual}{cap} {flags}".split()]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_any_unit_that_is_in_use_is_taken():
    for kappa in (1e-12, 1e18):
        sensor = replace(SENSOR, epsilon=kappa, kappa=kappa)
        assert kp.fisher_rate(sensor, kappa) * kappa == pytest.approx(kp.fisher_rate(SENSOR, 1.0))


def test_a_loop_with_no_real_cap_stays_under_threshold():
    assert kp.FeedbackLoop(SENSOR, PRIOR, 0.1, 1e300).sensor.epsilon < kp.critical_drive(0.7)
