import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from kposense.spectral.periodogram import EFFICIENCY, leakage, periodogram
from kposense.spectral.survey import survey

DT = 0.1


def window(length):
    """Flat, with a raised cosine over L/8 samples at either end."""
    rising = np.sin(np.pi / 2 * (np.arange(length // 8) + 0.5) / (length // 8)) ** 2
    return np.concatenate([rising, np.ones(length - length // 8), 1 - rising])


def ours(*records, binned=1, span=25.6):
    return periodogram(survey(list(records), 64, "the trace"), DT, binned, span)


def by_scipy(samples, length, dt=DT):
    """Welch's method on a grid twice as fine, of which every second frequency is ours."""
    options = {"noverlap": length // 8, "nfft": 2 * length, "detrend": False}
    frequency, power = signal.welch(
        samples, 1 / dt, window(length), return_onesided=False, **options
    )
    return 2 * np.pi * np.abs(frequency[: length + 1 : 2]), power[: length + 1 : 2]


@given(seed=st.integers(0, 1000), binned=st.sampled_from([1, 4]), gain=st.floats(1e-6, 1e6))
def test_it_is_welch_s_periodogram(seed, binned, gain):
    noise = np.random.default_rng(seed).standard_normal(20_000)
    samples = gain * (3 + signal.lfilter([1], [1, -1.2, 0.8], noise))
    found = ours(samples, binned=binned)
    means = samples.reshape(-1, binned).mean(axis=1)
    frequency, power = by_scipy(means, found.length, binned * DT)
    assert found.resolution == pytest.approx(frequency[1])
    np.testing.assert_allclose(found.power[1:], power[1:], rtol=1e-3)


def test_no_segment_spans_a_gap():
    first, second = np.random.default_rng(1).standard_normal((2, 5000))
    joined = ours(np.concatenate([first, [np.nan], 50 + second]))
    apart = np.mean([by_scipy(part, joined.length)[1] for part in (first, second)], axis=0)
    np.testing.assert_allclose(joined.power[1:], apart[1:], rtol=1e-3)


def test_a_tone_leaks_as_the_window_s_transform_says():
    taper, distances = window(4096), np.array([0.3, 1.5, 2.5, 4.0, 7.5, 20.5])
    waves = np.exp(2j * np.pi * np.outer(distances, np.arange(len(taper))) / 4096)
    np.testing.assert_allclose(leakage(distances), np.abs(waves @ taper / 4096) ** 2, atol=1e-7)


def test_a_wide_band_holds_as_many_independent_values_as_stated():
    """For white noise, Var(Σ cₜ xₜ²) = 2 Σ cₜ², where cₜ sums the squared windows over a sample."""
    taper = window(4096)
    first, last = taper[:512], taper[-512:]
    # The folded ends also multiply samples that lie L apart.
    squares = np.sum((first**2 + last**2) ** 2) + 2 * np.sum((first * last) ** 2) + 4096 - 512
    assert np.sum(taper**2) ** 2 / (4096 * squares) == pytest.approx(EFFICIENCY, abs=0.012)


def test_i_and_q_give_scipy_s_spectral_matrix():
    first, second = np.random.default_rng(2).standard_normal((2, 20_000))
    i, q = first, 3 + signal.lfilter([0.5, 0.8], [1], first) + 0.3 * second
    found = ours(i + 1j * q)
    options = {"noverlap": found.length // 8, "nfft": 2 * found.length, "detrend": False}
    ii, qq, iq = (
        signal.csd(b, a, 1 / DT, window(found.length), return_onesided=False, **options)[1]
        for a, b in [(i, i), (q, q), (i, q)]
    )
    stokes = np.real([(ii + qq) / 2, (ii - qq) / 2, iq, -1j * iq])[:, 2 : found.length : 2]
    np.testing.assert_allclose(found.stokes[:, 1:-1], stokes, atol=1e-5)
