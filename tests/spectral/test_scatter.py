"""The averages and the correlation of a spectrum, from its scatter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import get_window, welch

from kposense.spectral.scatter import measured_scatter


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(0, 4.5))
def test_independent_points_on_a_line_with_tones(seed, exponent):
    averages, generator, x = 10**exponent, np.random.default_rng(seed), np.linspace(-5, 9, 8000)
    power = (1 + 50 / (1 + x**2)) * generator.gamma(averages, 1 / averages, len(x))
    power[generator.integers(0, len(x), 20)] *= 1000
    assert measured_scatter(power).independent == pytest.approx(averages, rel=0.2)


@pytest.mark.parametrize(("window", "padding"), [("hann", 1), ("hann", 4), ("flattop", 1)])
def test_a_window_correlates_its_points(window, padding):
    """By Parseval's theorem, a wide band has L = n Σw⁴/(Σw²)² times the variance, for n points."""
    noise, length = np.random.default_rng(1).normal(size=20 * 16384), 16384
    power = welch(noise, 1, window, length, 0, padding * length)[1][8:-8]
    shape = get_window(window, length)
    correlated = padding * length * np.sum(shape**4) / np.sum(shape**2) ** 2
    assert measured_scatter(power).independent == pytest.approx(20 / correlated, rel=0.15)
