import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import kposense as kp
from kposense.paper.histogram import histograms


def true_mode(law):
    return optimize.minimize_scalar(lambda x: -law.pdf(x), law.ppf([0.01, 0.5, 0.999])).x


def evenly_drawn(law, count):
    return law.ppf((np.arange(count) + 0.5) / count)


@given(st.floats(-8, 8), st.floats(-6, 3), st.floats(-10, 10))
def test_the_mode_of_a_skew_normal_at_any_scale(shape, decades, centre):
    law, scale = stats.skewnorm(shape), 10**decades
    peak = kp.fit_peak(centre + scale * evenly_drawn(law, 1000))
    assert (peak.mode - centre) / scale == pytest.approx(true_mode(law), abs=0.02)
    if abs(shape) > 2:
        assert peak.alpha * 2**0.5 == pytest.approx(shape, rel=0.15)


def test_a_sharp_peak_under_a_long_tail():
    generator = np.random.default_rng(1)
    values = np.concatenate([generator.normal(1, 0.003, 120), generator.uniform(1, 3, 80)])
    assert kp.fit_peak(values).mode == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("seed", range(8))
def test_the_fit_is_as_good_as_scipys(seed):
    values = stats.skewnorm(4).rvs(300, random_state=seed)
    left, width, counts = histograms(values[:, None], 0.3, 3, 120)
    x, y = left + width * (np.arange(120) + 0.5), counts[0] / (300 * width)

    def misfit(p):
        z = (x - p[1]) / p[2]
        return p[0] * np.exp(-(z**2) / 2) * (1 + special.erf(p[3] * z)) - y

    peak = kp.fit_peak(values)
    ours = np.sum(misfit([peak.amplitude, peak.mu, peak.sigma, peak.alpha]) ** 2) / 2
    assert ours <= optimize.least_squares(misfit, [0.4, 0, 1, 3]).cost * (1 + 1e-5)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1.5] * 50, "do not spread"),
        ([1, 2, 3], "fewer than"),
        ([*range(20), np.nan], "not finite"),
    ],
)
def test_a_failed_fit_says_so(values, cause):
    peak = kp.fit_peak(values)
    assert not peak.ok
    assert np.isnan(peak.mode)
    assert cause in peak.failure


def test_fits_hold_from_the_first_steps_to_the_last():
    sensor = kp.Sensor(1.021, 0.139, 1.0)
    records = kp.simulate(sensor, 1.0, 300, 0.02, n=200, seed=2)
    track = kp.run_ekf(records, sensor, (0.7, 2.3), times=np.geomspace(0.5, 300, 40))
    peaks = [kp.fit_peak(at) for at in track.omega.T]
    assert all(peak.ok for peak in peaks)
    assert peaks[-1].mode == pytest.approx(1, abs=0.02)


def test_failed_fits_are_counted_and_left_out():
    errors = kp.error_statistics([[1.0, np.nan], [3.0, np.nan], [np.nan, np.nan]], omega=1.0)
    assert [column[0] for column in errors] == pytest.approx([2, 2**0.5, 2, 1])
    assert errors.failed[1] == 3
    assert np.isnan([errors.mean[1], errors.std[1], errors.mse[1]]).all()


def test_resampling_errs_on_the_wide_side_of_the_scatter_of_repeats():
    """A mode's bootstrap is known to run wide; docs/paper.md says by how much."""
    sets = np.random.default_rng(3).normal(size=(200, 400))
    repeats = kp.error_statistics([kp.fit_peak(values).mode for values in sets]).std
    resampled = [kp.error_statistics(kp.resample_peaks(s, 20, seed=1)).std for s in sets]
    assert np.mean(resampled) == pytest.approx(repeats, rel=0.3)
    assert np.mean(resampled) > repeats
