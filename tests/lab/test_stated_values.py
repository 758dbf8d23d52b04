"""A value that is stated as exact, and is wrong."""

import re
from dataclasses import replace

import numpy as np
import pytest
from lab_bench import EXACT, LOSSY, bad_traces, fitted, traces

import kposense as kp


def named_kappa(found):
    return float(re.search(r"kappa = ([\d.]+)", found.warnings[0])[1])


def half_the_width(seed):
    return fitted(bad_traces("half the width", 30_000, (8, seed))[0], None, uncertainties=EXACT)


@pytest.mark.parametrize("seed", range(3))
def test_a_fitted_response_does_not_hide_a_linewidth_of_half_the_stated_one(seed):
    found = half_the_width(seed)
    assert not found.fit_ok
    assert named_kappa(found) == pytest.approx(0.5, abs=0.25)


@pytest.mark.parametrize("free", [(), "thermal"])
def test_a_hot_line_shows_a_linewidth_that_is_stated_too_high(free):
    hot = kp.Sensor(0, 0, 0.1, thermal=100)
    trace = kp.simulate(hot, 10, 2000, 0.05, seed=0, start="steady").dy
    options = {"dt": 0.05, "free": free, "uncertainties": {"kappa": 0}}
    right, wrong = (
        kp.estimate(trace, replace(hot, kappa=kappa), (7, 14), **options) for kappa in (1.0, 1.3)
    )
    assert (right.fit_ok, wrong.fit_ok) == (True, False)
    assert named_kappa(wrong) == pytest.approx(1, abs=0.15)


def test_a_gain_that_truly_rises_is_not_blamed_on_the_linewidth():
    on = traces(LOSSY, 30_000, 1)[0]
    nu = 2 * np.pi * np.fft.rfftfreq(on.shape[-1], 0.05)
    found = fitted(np.fft.irfft(np.fft.rfft(on) * np.exp(np.minimum(nu, 14) / 16)), None)
    assert found.fit_ok
    assert abs(found.omega - 1) < 3 * found.std


def test_a_scale_of_2_pi_is_named_without_a_pump_off_trace():
    on, _, dt = bad_traces("rates 2π too small", 50_000, (10, 7))
    found = fitted(on, None, dt=dt)
    assert not found.fit_ok
    assert "2π times larger" in found.warnings[0]
