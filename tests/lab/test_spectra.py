"""Averaged spectra in the place of traces."""

from dataclasses import replace

import numpy as np
import pytest
from chain_bench import (
    LOSSY,
    OPTICS,
    SQUEEZER,
    TWO_PI,
    Chain,
    emitted,
    fitted_squeezer,
    squeezer_bounds,
    welch_spectrum,
)
from lab_bench import EXACT, PRIOR
from scipy.ndimage import gaussian_filter1d

import kposense as kp

GRID = np.linspace(0.02, 8, 800)
HOT = kp.Sensor(0, 0, 0.5)


def pair(seed, averages=100, stated=None, **settings):
    generator = np.random.default_rng(seed)
    spectra = (
        Chain().spectrum(LOSSY, 1, role, GRID, averages, generator) for role in ("on", "off")
    )
    return [replace(each, averages=stated, **settings) for each in spectra]


def fitted(on, off, **options):
    return kp.estimate(on, LOSSY, PRIOR, pump_off=off, uncertainties=EXACT, **options)


def test_a_trace_and_its_spectrum_give_one_answer():
    generator = np.random.default_rng(1)
    on, off = (Chain().trace(LOSSY, 1, role, 1 << 19, 0.1, generator) for role in ("on", "off"))
    direct = fitted(on, off, dt=0.1, aliasing=False)
    for padding in (1, 4):  # more points say no more
        found = fitted(*(welch_spectrum(each, 0.1, 4096, padding, 3072) for each in (on, off)))
        assert found.fit_ok
        assert found.omega == pytest.approx(direct.omega, abs=direct.std)
        assert 0.9 < found.std / direct.std < 1.4


def test_the_scale_makes_no_difference():
    on, off = pair(2, stated=100)
    in_decibels = fitted(on, off)
    assert not any("averages" in warning for warning in in_decibels.warnings)
    amplitudes = (replace(s, values=3 * np.sqrt(s.power), scale="amplitude") for s in (on, off))
    assert fitted(*amplitudes).omega == pytest.approx(in_decibels.omega, abs=0.01 * in_decibels.std)


@pytest.mark.parametrize(
    ("stated", "from_file", "ratio"),
    [(None, False, 1), (2500, False, 1), (25, True, 1), (25, False, 2)],
)
def test_the_scatter_overrules_all_but_a_user_s_caution(stated, from_file, ratio):
    found = fitted(*pair(3, stated=stated, averages_from_file=from_file))
    assert found.std / fitted(*pair(3, stated=100)).std == pytest.approx(ratio, rel=0.15)
    assert any("scatter" in warning for warning in found.warnings) == bool(stated)


def test_the_resolution_bandwidth_is_not_taken_for_the_linewidth():
    nu, rbw = np.linspace(960, 1040, 4001), 1.5
    sharp = emitted(replace(HOT, thermal=100), 1000, nu)
    power = gaussian_filter1d(sharp, rbw / 2.3548 / 0.02, mode="nearest")[::10]
    power *= np.random.default_rng(4).gamma(400, 1 / 400, len(power))
    spectra = kp.Spectra(nu[::10] / TWO_PI, power, "power", rbw=rbw / TWO_PI, averages=400)
    found = kp.estimate(spectra, HOT, (990, 1010), free=("kappa", "thermal"))
    assert found.fit_ok
    assert abs(found.device["kappa"]["value"] - 1) < 3 * found.device["kappa"]["std"] < 0.15


def test_powers_at_two_bandwidths_are_compared_as_densities():
    on, off = pair(5, stated=100, unit="dBm", rbw=1e-4)
    wider = replace(on, values=on.values + 10 * np.log10(3), rbw=3e-4)
    assert fitted(wider, off).omega == pytest.approx(fitted(on, off).omega, abs=3e-4)


@pytest.mark.parametrize(("centre", "conjugate"), [(50, False), (50, True), (0, False)])
def test_both_sidebands_give_the_sign_of_a_warm_resonator(centre, conjugate):
    sensor, dt = kp.Sensor(0.9, 0.3, 0.3, thermal=1, detection="heterodyne"), 0.1

    def spectrum(device, seed):
        dy = kp.simulate(device, -1.2, 20_000, dt, seed=seed, start="steady").dy[0]
        rows = (dy.conj() if conjugate else dy)[: 97 * 2048].reshape(97, 2048)
        power = np.mean(np.abs(np.fft.fft(rows * np.hanning(2048))) ** 2, axis=0)
        return kp.Spectra(centre / TWO_PI + np.fft.fftfreq(2048, dt), power, "power")

    on, off = spectrum(sensor, 6), spectrum(replace(sensor, epsilon=0), 7)
    options = {"intermediate": centre or None, "conjugate": conjugate}
    found = kp.estimate(on, sensor, (-2.3, 2.3), pump_off=off, **options)
    assert found.fit_ok
    assert abs(found.omega + 1.2) < 3 * found.std < 0.05


def test_only_the_range_that_the_dark_spectrum_covers_is_fitted():
    chain, generator = Chain(dark=0.01, knee=0.3), np.random.default_rng(15)
    on, off = (
        chain.spectrum(SQUEEZER, 0.02, role, GRID, 2000, generator) for role in ("on", "off")
    )
    dark = chain.spectrum(SQUEEZER, 0.02, "dark", GRID[GRID > 0.5], 2000, generator)
    found = kp.estimate(on, SQUEEZER, (0, 0.3), pump_off=off, dark=dark)
    assert found.interval[0] < 0.02 < found.interval[1]
    assert min(each.frequency[0] for each in found.spectra) > 0.49


def test_one_sideband_is_enough():
    hot, detuning = replace(HOT, detection="heterodyne"), np.linspace(-10, 130, 3000)
    power = (1 + 50 / (1 + 4 * (detuning - 100) ** 2)) * np.random.default_rng(16).gamma(
        50, 1, 3000
    )
    spectra = kp.Spectra((1000 + detuning) / TWO_PI, power, "power")
    found = kp.estimate(spectra, hot, (-120, 120), intermediate=1000, free=("kappa", "thermal"))
    assert abs(found.omega - 100) < 3 * found.std < 0.1


def test_the_negative_frequencies_of_a_real_signal_do_not_count_twice():
    on, off = pair(8, stated=100)
    mirrored = (
        replace(s, frequency=np.r_[-s.frequency, s.frequency], values=np.tile(s.values, 2))
        for s in (on, off)
    )
    assert fitted(*mirrored).std == fitted(on, off).std


def test_uneven_frequencies_gaps_tones_and_feedthrough_do_no_harm():
    generator, nu = np.random.default_rng(9), np.geomspace(0.01, 8, 900)
    on, off = (Chain().spectrum(LOSSY, 1, role, nu, 100, generator) for role in ("on", "off"))
    on.values[0, 300:320], on.values[0, 700] = np.nan, 20
    found = fitted(on, off)
    assert found.fit_ok
    assert abs(found.omega - 1) < 3 * found.std
    assert any("tone" in warning for warning in found.warnings)

    clean = pair(9, stated=100, rbw=0.03 / TWO_PI)
    leak = 1e6 * np.exp(-0.5 * (2.3548 * GRID / 0.03) ** 2)
    found = fitted(*(replace(s, values=s.power + leak, scale="power") for s in clean))
    assert found.fit_ok
    assert abs(found.omega - 1) < 3 * found.std


@pytest.mark.parametrize("height", [2.5, 5])
def test_a_tone_on_the_flank_of_a_coarsely_resolved_line_does_no_harm(height):
    nu, generator = np.arange(950, 1050, 1 / 6), np.random.default_rng(17)
    power = emitted(replace(HOT, thermal=1e3), 1000, nu) * generator.gamma(50, 1 / 50, len(nu))
    power[304] *= height
    spectra = kp.Spectra(nu / TWO_PI, power, "power", averages=50)
    found = kp.estimate(spectra, HOT, (990, 1010), free=("kappa", "thermal"))
    assert found.fit_ok
    assert abs(found.omega - 1000) < 3 * found.std
    assert height < 5 or "spurious tone at 1000.6" in found.warnings[0]


def test_a_drift_between_the_sweeps_is_flagged():
    generator = np.random.default_rng(10)
    sweeps = [Chain().spectrum(LOSSY, w, "on", GRID, 50, generator) for w in np.linspace(1, 1.1, 6)]
    found = fitted(replace(sweeps[0], values=[each.values[0] for each in sweeps]), pair(10)[1])
    assert not found.fit_ok
    assert "drifts" in found.warnings[0]


def test_four_spectra_give_the_squeezer():
    found, bounds = fitted_squeezer(11), squeezer_bounds()
    truth = {"kappa": 1, "epsilon": SQUEEZER.epsilon, "eta": SQUEEZER.eta, "jitter": OPTICS.jitter}
    assert found.fit_ok
    assert found.undetermined == ("omega",)
    for name, value in truth.items():
        assert abs(found.device[name]["value"] - value) < 3 * bounds[name]
        assert found.device[name]["std"] == pytest.approx(bounds[name], rel=0.3)
    for level, phi in ((found.squeezing, 45), (found.anti_squeezing, 135)):
        true = emitted(replace(SQUEEZER, phi=np.radians(phi)), 0, 0.0, OPTICS.jitter)
        assert abs(level["value"] - 10 * np.log10(true)) < 3 * level["std"] < 0.5


def test_faint_pickup_is_no_resonance():
    bumps = ((30, 0.6, 0.08), (55, 1.0, 0.1), (70, 0.8, 0.06), (90, 0.5, 0.09))
    nu, generator = np.linspace(1, 100, 800), np.random.default_rng(12)
    spectra = Chain(corner=1e3, modes=bumps).spectrum(HOT, 0, "on", nu, 25_000, generator)
    found = kp.estimate(spectra, HOT, (45, 65), free=("kappa", "thermal"))
    assert "omega" in found.undetermined


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scale": "power"}, "negative values"),
        ({"scale": None}, "scale is unknown"),
        ({"values": np.zeros(800)}, "blank trace"),
        ({"values": np.full(800, np.nan)}, "0 usable points"),
        ({"values": -GRID}, "shows no noise"),
        ({"frequency": 1e4 + GRID}, "intermediate frequency"),
        ({"frequency": 0 * GRID}, "all different"),
        ({"frequency": GRID[1:]}, "shaped"),
        ({"values": np.empty((0, 800))}, "shaped"),
        ({"values": 1j * GRID}, "real numbers"),
        ({"unit": "V"}, "differ in their units"),
    ],
)
def test_a_spectrum_that_cannot_be_right_is_refused(change, words):
    on, off = pair(13, unit="dBm")
    with pytest.raises(kp.InputError, match=words):
        fitted(replace(on, **change), off)


def test_a_spectrum_does_not_go_with_a_trace_or_as_bare_arrays():
    with pytest.raises(kp.InputError, match="a spectrum as one"):
        fitted((GRID, GRID**-2), None)
    with pytest.raises(kp.InputError, match="both as spectra"):
        fitted(pair(14)[0], np.random.default_rng(0).normal(size=999), dt=0.1)
