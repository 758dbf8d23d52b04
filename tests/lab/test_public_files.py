"""Measured spectra and traces, and exact models behind measured detectors, through the command."""

import json
from pathlib import Path

import pytest

from kposense.cli.main import main

SHARED = Path(__file__).parents[3] / "shared"
UNPUMPED = "--epsilon 0Hz --thermal free"
LOCKED = "--pump-off shot.csv --dark dark.csv --prior -10kHz 10kHz"

pytestmark = [
    pytest.mark.skipif(not SHARED.exists(), reason="the public files are not at hand"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


@pytest.fixture
def estimate(capsys, monkeypatch):
    def run(name, words):
        monkeypatch.chdir((SHARED / name).parent)
        main(["estimate", Path(name).name, *words.split(), "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def covers(fitted, value):
    return abs(fitted["value"] - value) < 3 * fitted["std"]


def test_a_measured_parametric_oscillator(estimate):
    found = estimate("measured/opo/three_powers.csv", LOCKED)
    kappa = found["device"]["kappa"]
    assert found["fit_ok"]
    assert len(found["warnings"]) <= 2
    assert 62e6 < kappa["value"] < 78e6
    assert 5.8 < 10 ** (found["threshold_power"]["value"] / 10) < 7.5
    assert 0.1 < found["discrepancy"] < 0.5
    assert covers(kappa, 72.4e6)  # the source's least squares


def test_its_lowest_power_agrees_with_the_source(estimate):
    found = estimate("measured/opo/lowest_power.csv", LOCKED)
    assert found["fit_ok"]
    assert covers(found["device"]["kappa"], 66e6)
    assert covers(found["device"]["eta"], 0.9)


@pytest.mark.parametrize("folder", ["squeezer", "squeezer_with_tones"])
def test_an_exact_squeezer_behind_that_detector(estimate, folder):
    found = estimate(f"cases/{folder}/sheet.csv", LOCKED)
    assert found["fit_ok"]
    assert len(found["warnings"]) <= 2 + ("tones" in folder)
    assert any("tone" in each for each in found["warnings"]) == ("tones" in folder)
    for name, value in {"kappa": 66e6, "epsilon": 14.19e6, "eta": 0.9}.items():
        assert covers(found["device"][name], value)
        assert found["device"][name]["std"] < 0.03 * value
    assert covers(found["device"]["jitter"], 0)


@pytest.mark.parametrize(
    ("name", "prior", "natural", "kappa"),
    [
        ("broad_line", "45kHz 60kHz", 52_000, 4800),
        ("log_blocks", "10kHz 14kHz", 12_000, 200),
        ("low_q", "35kHz 48kHz", 41_200, None),
    ],
)
def test_a_resonator_that_is_sampled_directly(estimate, name, prior, natural, kappa):
    found = estimate(f"cases/{name}.csv", f"{UNPUMPED} --prior {prior}")
    assert found["fit_ok"]
    assert covers(found["natural_frequency"], natural)
    assert found["natural_frequency"]["std"] < 1e-3 * natural
    assert not kappa or covers(found["device"]["kappa"], kappa)


def test_a_line_at_zero_behind_a_detector_that_rolls_off(estimate):
    found = estimate("cases/bead.csv", f"{UNPUMPED} --prior -50Hz 50Hz")
    assert found["fit_ok"]
    assert covers(found["device"]["kappa"], 1000)
    assert found["device"]["kappa"]["std"] < 50


@pytest.mark.parametrize(("name", "band"), [("raw", ""), ("npz", "--band 50kHz 74kHz")])
def test_a_levitated_particle_agrees_with_its_authors_fit(estimate, name, band):
    words = f"{UNPUMPED} --prior 55kHz 70kHz {band}"
    found = estimate(f"measured/levitated_particle.{name}", words)
    assert found["fit_ok"]
    assert found["omega"] == pytest.approx(61_800, abs=70)
    assert found["device"]["kappa"]["value"] == pytest.approx(1020, abs=150)
    assert set(found["undetermined"]) == {"phi", "eta", "thermal"}


def test_the_prior_chooses_among_the_particle_s_modes(estimate):
    name = "measured/levitated_particle.raw"
    third = estimate(name, f"{UNPUMPED} --prior 158kHz 180kHz")
    assert third["fit_ok"]
    assert third["omega"] == pytest.approx(166_000, abs=300)
    assert not estimate(name, f"{UNPUMPED} --prior 50kHz 200kHz")["fit_ok"]


def test_the_cantilever(estimate):
    words = f"{UNPUMPED} --spectrum power --prior 65kHz 75kHz"
    found = estimate("measured/cantilever_spectrum.h5", words)
    assert found["fit_ok"]
    assert found["omega"] == pytest.approx(70_561.3, abs=0.1)
    assert found["quality"]["value"] == pytest.approx(29_000, abs=1000)


@pytest.mark.parametrize(
    ("level", "prior"), [(400, "1kHz 100kHz"), (1400, "60kHz 70kHz"), (1400, "90kHz 100kHz")]
)
def test_shot_noise_has_no_resonance(estimate, level, prior):
    words = f"{UNPUMPED} --spectrum amplitude --prior {prior}"
    assert "omega" in estimate(f"measured/shot_noise_{level}mV.dat", words)["undetermined"]
