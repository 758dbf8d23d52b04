"""The bands' expectation, against that of a periodogram of samples with a known covariance."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from kposense.spectral.bands import in_bands
from kposense.spectral.layout import Layout
from kposense.spectral.periodogram import periodogram
from kposense.spectral.survey import survey

LENGTH = 256


def line(centre, width, height):
    """A pair of Lorentzians over the vacuum, as a spectrum and as the pole of its correlation."""

    def spectra(nu):
        peaks = sum(1 / (1 + (2 * (nu - s * centre) / width) ** 2) for s in (1, -1))
        return 1 + height * peaks[np.newaxis, np.newaxis]

    return spectra, -width / 2 + 1j * centre, height * width / 2


def covariance(pole, variance, dt, size):
    """Of the means over a step, of white noise plus the correlation variance × Re e^{pole |τ|}."""
    z = pole * dt
    lags = np.exp(z * np.arange(size)) * (2 * np.sinh(z / 2) / z) ** 2
    lags[0] = 2 * (np.exp(z) - 1 - z) / z**2
    return toeplitz(variance * lags.real) + np.eye(size) / dt


def expected_bins(pole, variance, dt):
    rising = np.sin(np.pi / 2 * (np.arange(LENGTH // 8) + 0.5) / (LENGTH // 8)) ** 2
    window = np.concatenate([rising, np.ones(LENGTH - LENGTH // 8), 1 - rising])
    times = np.arange(len(window))
    waves = window * np.exp(-2j * np.pi * np.outer(np.arange(LENGTH // 2 + 1), times) / LENGTH)
    products = np.sum((waves @ covariance(pole, variance, dt, len(window))) * waves.conj(), axis=1)
    return products.real * dt / np.sum(window**2)


@pytest.mark.parametrize(
    ("centre", "width", "height", "dt", "blurred"),
    [
        pytest.param(1.0, 1.0, 10, 0.5, False, id="resolved"),
        pytest.param(1.0, 0.05, 1000, 0.1, True, id="narrower than a bin"),
        pytest.param(0.0, 0.02, 10_000, 0.1, True, id="at zero, as near threshold"),
        pytest.param(2.5, 1.0, 100, 1.0, False, id="aliased"),
    ],
)
def test_the_weights_hold_leakage_and_aliases(centre, width, height, dt, blurred):
    spectra, pole, variance = line(centre, width, height)
    noise = np.random.default_rng(0).standard_normal(LENGTH + LENGTH // 8)
    spectrum = periodogram(survey([noise], 64, ""), dt, 1, LENGTH * dt)
    assert spectrum.length == LENGTH
    spectrum.stretches[:] = expected_bins(pole, variance, dt)
    layout = Layout.around(min(width, 0.2), [0.0], 2.5, None)
    bands = in_bands(spectrum, np.zeros(LENGTH // 2 + 1, bool), layout, layout.band)
    np.testing.assert_allclose(bands.expected(spectra)[0], bands.stokes, rtol=0.01)
    unsampled = spectra(bands.frequency)[0]
    assert np.abs(unsampled / bands.stokes - 1).max() > 0.015
    assert (bands.blur(spectra) > 0.25) == blurred
