from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kposense as kp
from kposense.control.closed_loop import close_loop

PRIOR, DT, DEVICE = (0.7, 2.3), 0.1, kp.Sensor(0, 0, 1)
FIXED = kp.Sensor(0.9, 3.1, 0.8)


def new_loop(sensor=DEVICE, **options):
    return kp.FeedbackLoop(sensor, PRIOR, DT, 10, **options)


def state(loop):
    return loop.sensor, loop.time, loop.posterior.mean, loop.posterior.std


@given(st.lists(st.integers(0, 600), max_size=6))
def test_any_cutting_gives_the_posterior_of_the_whole_record(cuts):
    dy = kp.simulate(FIXED, 1, 60, DT, seed=1).dy[0]
    dy[200:260] = np.nan
    loop, whole = new_loop(FIXED), kp.posterior(kp.Records(dy, DT), FIXED, PRIOR)
    for stretch in np.split(dy, sorted(cuts)):
        loop.update(stretch, sensor=FIXED)
    assert loop.posterior.mean == pytest.approx(whole.mean, abs=0.01 * whole.std)
    assert loop.posterior.std == pytest.approx(whole.std, rel=0.01)


def test_one_record_finds_the_frequency_under_the_cap():
    omegas = np.random.default_rng(2).uniform(0.75, 2.25, 60)
    runs = [close_loop(new_loop(), kp.Oscillator(w, DT, seed=k), 60) for k, w in enumerate(omegas)]
    errors = np.array([run.mean[-1] for run in runs]) - omegas
    # The MSE of 60 runs scatters by a third, so only the benchmark can hold it to its target.
    squares = errors**2
    assert squares.mean() - 2 * squares.std() / len(squares) ** 0.5 < 2e-5
    assert np.median([run.std[-1] ** 2 for run in runs]) < 1e-5
    assert np.std(errors / [run.std[-1] for run in runs]) == pytest.approx(1, abs=0.3)
    assert sum(run.steady_photons.max() > 10 for run in runs) <= 4


def test_hardware_that_rounds_and_lags_is_no_harm_if_declared():
    loop, oscillator = new_loop(), kp.Oscillator(1.3, DT, seed=3)
    applied = loop.sensor
    for _ in range(60):
        asked = loop.sensor
        loop.update(oscillator.run(applied, 50), sensor=applied)
        applied = replace(asked, epsilon=asked.epsilon // 0.02 * 0.02, phi=round(asked.phi, 1))
    assert abs(loop.posterior.mean - 1.3) < 3.5 * loop.posterior.std < 0.05


def test_the_unit_of_the_rates_makes_no_difference():
    k = 2 * np.pi * 1e5
    loop = kp.FeedbackLoop(replace(DEVICE, kappa=k), (0.7 * k, 2.3 * k), DT / k, 10)
    scaled = close_loop(loop, kp.Oscillator(1.2 * k, DT / k, seed=4), 10)
    plain = close_loop(new_loop(), kp.Oscillator(1.2, DT, seed=4), 10)
    assert scaled.mean / k == pytest.approx(plain.mean, rel=1e-3)


def test_a_wandering_frequency_is_tracked():
    errors = []
    for seed in range(12):
        oscillator = kp.Oscillator(1.4, DT, seed=seed, diffusion=1e-6)
        run = close_loop(new_loop(diffusion=1e-6), oscillator, 120)
        errors.append((run.mean - run.omega)[60:])
    assert np.mean(np.square(errors)) < 7e-5


@pytest.mark.parametrize("step", [-0.3, 0.3])
@pytest.mark.parametrize("diffusion", [0, 1e-6])
def test_after_a_step_it_backs_off_and_locks_again(step, diffusion):
    oscillator = kp.Oscillator(lambda t: 1.5 + step * (t > 300), DT, seed=5)
    run = close_loop(new_loop(diffusion=diffusion), oscillator, 160)
    assert run.epsilon[60:].min() < run.epsilon[59]
    assert run.mean[-1] == pytest.approx(1.5 + step, abs=0.03)
    assert 5 < run.steady_photons[-1] < 12


@pytest.mark.parametrize("seed", range(4))
def test_a_frequency_that_leaves_the_prior_is_followed_and_then_causes_no_runaway(seed):
    oscillator = kp.Oscillator(lambda t: 0.75 - 1e-4 * t, DT, seed=seed)
    run = close_loop(new_loop(diffusion=1e-6), oscillator, 440)
    assert run.mean[200] == pytest.approx(0.65, abs=0.025)
    assert run.photons.max() < 1e4
    assert any(found.at_edge for found in run.posteriors[-20:])


def test_a_restored_loop_goes_on_exactly(tmp_path):
    loop, oscillator = new_loop(diffusion=1e-6), kp.Oscillator(1.2, DT, seed=6)
    close_loop(loop, oscillator, 20, samples=37)
    loop.save(tmp_path / "état")
    twin = kp.FeedbackLoop.load(tmp_path / "état")
    for _ in range(5):
        dy = oscillator.run(loop.sensor, 50)
        loop.update(dy)
        twin.update(dy)
        assert state(twin) == state(loop)


def test_a_damaged_or_newer_file_is_named(tmp_path):
    path = tmp_path / "loop.npz"
    new_loop().save(path)
    with np.load(path) as saved:
        np.savez(tmp_path / "newer.npz", **dict(saved) | {"version": 5})
    path.write_bytes(path.read_bytes()[:-40])
    for name, words in [("loop.npz", "damaged"), ("newer.npz", "version 5"), ("no", "No such")]:
        with pytest.raises(kp.InputError, match=f"{name}.*{words}"):
            kp.FeedbackLoop.load(tmp_path / name)


@pytest.mark.parametrize("dy", [np.zeros((2, 5)), [0, np.inf], 1.0, [[0], [0, 1]], ["a"], [1j]])
def test_a_bad_stretch_is_refused_and_changes_nothing(dy):
    loop = new_loop()
    close_loop(loop, kp.Oscillator(1.2, DT, seed=7), 3)
    before = state(loop)
    with pytest.raises(kp.InputError):
        loop.update(dy)
    assert state(loop) == before
