"""The limit on the drive, against an independent oscillator that can latch."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kerr_labs import DT, HORIZON, PUMP, Lab, followed, latching_rate, light

import kposense as kp
from kposense.control.limit import Resonator, unstable_drive

FREE = "kappa", "epsilon", "phi", "eta"
LAB = Lab("I/Q, one side", None, omega=1.0, chi=0.0, beta=0.0, thermal=0.0, eta=0.3)


@pytest.mark.parametrize("thermal", [0.0, 1000.0])
def test_kramers_rate_is_that_of_the_langevin_equation_also_with_heat(thermal):
    generator, step = np.random.default_rng(1), 0.05
    device = 1.0, 0.92 * math.hypot(1, 0.5), -0.001 / (2 * thermal + 1), thermal
    times = [step * len(light(*device, 10**6, generator, step)) for _ in range(200)]
    assert 1 < np.mean(times) * latching_rate(*device) < 2  # it errs on the safe side


@given(st.floats(0.5, 5), st.floats(-6, -3), st.floats(0, 1e6), st.floats(1e-4, 0.5))
def test_the_unstable_drive_latches_with_the_stated_chance(omega, decades, thermal, chance):
    chi = -(10**decades) / (2 * thermal + 1)
    epsilon = float(unstable_drive(Resonator(omega, 1.0, thermal, chi), chance))
    latches = -math.expm1(-HORIZON * latching_rate(omega, epsilon, chi, thermal))
    assert latches == pytest.approx(chance, rel=0.01)


def test_a_known_kerr_term_towards_threshold_allows_0_82_of_it():
    sensor = kp.Sensor(0, 0, 1, chi=-0.001)
    chosen = kp.next_settings((1, 1.0001), sensor, max_photons=100)
    assert chosen.sensor.epsilon / math.hypot(1, 0.5) == pytest.approx(0.82, abs=0.005)
    assert chosen.threshold_risk == pytest.approx(0.001, rel=0.05)
    assert "other side" in chosen.warnings[0]


def measured(lab, drives):
    """The estimate, the advice and its true drive, for a lab that knows only its pump's power."""
    sensor = kp.Sensor(1, 0, 0.3, detection="heterodyne")
    found = kp.estimate(
        [lab.volts(PUMP, drive, 0.4) for drive in drives],
        [sensor] * len(drives),
        (0.4, 2.8),
        dt=DT,
        pump_off=lab.volts(PUMP, 0.0, 0.4),
        free=FREE,
        pump_power=20 * np.log10(drives),
        uncertainties={} if lab.chi else {"chi": 0},
    )
    chosen = kp.next_settings(found, sensor, max_photons=50)
    return found, chosen, drives[-1] * chosen.sensor.epsilon / found.sensor.epsilon


def test_a_kerr_term_that_is_not_stated_does_not_latch():
    lab = replace(LAB, generator=np.random.default_rng(2), chi=-0.0005)
    _, chosen, drive = measured(lab, [0.75])
    assert drive > 0.75
    assert HORIZON * latching_rate(1.0, drive, lab.chi, 0.0) < 1e-3
    assert "give chi" in chosen.warnings[-1]


def test_a_step_allows_for_the_shift_by_the_pump_and_two_powers_fit_it():
    lab = replace(LAB, generator=np.random.default_rng(3), omega=1.2, beta=0.1)
    _, chosen, first = measured(lab, [0.75])
    assert "measure at this power" in chosen.warnings[-1]
    found, _, second = measured(lab, [0.75, first])
    shift = found.device["pump_shift"]
    assert abs(shift["value"] - lab.beta) < 3 * shift["std"] < lab.beta
    assert 0.75 < first < second < math.hypot(lab.detuning(PUMP, second), 0.5)


def test_a_lab_that_follows_the_advice_nears_its_limit_and_stays_safe():
    outcome = followed("homodyne", 1, rounds=2)
    assert outcome.is_stated_and_safe
    assert (outcome.crosses, outcome.latches, outcome.misfits) == (False, 0, 0)
    assert 0.9 < outcome.share_of_limit < 1
