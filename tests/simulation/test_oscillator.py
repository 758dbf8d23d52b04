from dataclasses import replace

import numpy as np
import pytest
import qutip as qt
from independent import fock_system

import kposense as kp

SENSOR = kp.Sensor(0.8, 0.3, 0.6, thermal=0.1)


def test_cutting_makes_no_difference():
    whole, cut = (kp.Oscillator(1, 0.1, seed=1, diffusion=1e-4) for _ in range(2))
    pieces = [cut.run(SENSOR, samples) for samples in (1, 99, 5000)]
    assert np.concatenate(pieces) == pytest.approx(whole.run(SENSOR, 5100), abs=1e-5)


def test_the_frequency_wanders_at_the_stated_rate():
    oscillators = [kp.Oscillator(2, 0.5, seed=k, diffusion=1e-4) for k in range(1000)]
    for oscillator in oscillators:
        oscillator.run(SENSOR, 200)
    assert np.var([each.omega for each in oscillators]) == pytest.approx(1e-2, rel=0.15)


@pytest.mark.parametrize("chi", [0, 0.1])
def test_the_state_follows_the_master_equation_across_a_change_of_settings(chi):
    settings = [replace(SENSOR, chi=chi), replace(SENSOR, chi=chi, epsilon=1.3, phi=2)]
    rho, photons = qt.fock_dm(60), []
    for sensor in settings:
        a, h, c, unseen = fock_system(sensor, 1, 60)
        rho = qt.mesolve(h, rho, [0, 1.5], [c, *unseen]).final_state
    for seed in range(600):
        oscillator = kp.Oscillator(1, 0.1, seed=seed)
        for sensor in settings:
            oscillator.run(sensor, 15)
        photons.append(oscillator.photons)
    error = np.std(photons) / len(photons) ** 0.5
    assert np.mean(photons) == pytest.approx(qt.expect(a.dag() * a, rho), abs=3.5 * error)


def test_a_runaway_is_named():
    with pytest.raises(kp.InputError, match="run away"):
        kp.Oscillator(1, 0.1, seed=1).run(replace(SENSOR, epsilon=2), 1000)
