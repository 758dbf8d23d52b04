import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import kposense as kp

PRIOR = 0.7, 2.3
FIG1, LOSSY = kp.Sensor(1.0, 0.1072, 1.0), kp.Sensor(0.76, 1.735, 0.2)
HARD = {  # the sensor, ω, the prior, the duration, the records, the start
    "a needle next to threshold": (kp.Sensor(1.11, 0.224555, 1), 1, PRIOR, 300, 2, "vacuum"),
    "a steady start next to threshold": (kp.Sensor(1.117, 0.3, 1), 1, PRIOR, 300, 1, "steady"),
    "a flat shoulder": (FIG1, 1, PRIOR, 10, 1, "vacuum"),
    "mirror peaks": (kp.Sensor(0.9, np.pi / 4, 1), 1, (-2, 2), 100, 4, "vacuum"),
    "a wide prior": (kp.Sensor(19.9, 0.7, 1), 20, (0, 100), 40, 1, "vacuum"),
    "the truth at the edge": (LOSSY, 0.7, PRIOR, 100, 4, "vacuum"),
    "hardly any signal": (kp.Sensor(0.05, 1, 0.05), 1, PRIOR, 20, 1, "vacuum"),
}


@pytest.mark.parametrize("case", HARD)
def test_the_search_finds_what_a_dense_grid_finds(case):
    sensor, omega, prior, duration, n, start = HARD[case]
    records = kp.simulate(sensor, omega, duration, 0.1, n, seed=3, start=start)
    found = kp.posterior(records, sensor, prior)
    close = omega + np.outer([-1, 1], np.geomspace(1e-7, 0.3, 10_000))
    grid = np.union1d(np.linspace(*prior, 30_001), np.clip(close, *prior))
    values = kp.log_likelihood(records, sensor, grid)
    dense = kp.Posterior(grid, np.exp(values - values.max()))
    assert found.std == pytest.approx(dense.std, rel=0.01)
    assert [found.mean, *found.interval()] == pytest.approx(
        [dense.mean, *dense.interval()], abs=0.02 * dense.std
    )


def test_rival_peaks_and_the_priors_edge_are_named():
    sensor = kp.Sensor(0.9, np.pi / 4, 1)
    mirrored = kp.posterior(kp.simulate(sensor, 1, 300, 0.1, 8, seed=1), sensor, (-2, 2))
    assert sorted(mirrored.peaks) == pytest.approx([-1, 1], abs=0.05)
    assert "2 separate peaks" in mirrored.warnings[0]
    cut = kp.posterior(kp.simulate(FIG1, 1, 100, 0.1, 8, seed=1), FIG1, (1.02, 1.2))
    assert cut.at_edge
    assert "edge" in cut.warnings[-1]


def test_the_error_is_at_the_bound():
    sensor = kp.Sensor(0.918, 2.4632, 0.2)
    sets = (kp.simulate(sensor, 1, 100, 0.1, 20, seed=(4, k)) for k in range(200))
    mse = np.mean([(kp.posterior(records, sensor, PRIOR).mean - 1) ** 2 for records in sets])
    assert mse / kp.cramer_rao_bound(sensor, 1, 100, n=20) == pytest.approx(1, abs=0.3)


def test_intervals_cover_across_the_prior():
    covered = []
    for k, omega in enumerate(np.random.default_rng(5).uniform(*PRIOR, 400)):
        low, high = kp.posterior(
            kp.simulate(LOSSY, omega, 100, 0.1, seed=k), LOSSY, PRIOR
        ).interval()
        covered.append(low < omega < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * (0.05 * 0.95 / 400) ** 0.5)


def test_single_records_have_no_long_tail():
    records = kp.simulate(FIG1, 1, 100, 0.02, 200, seed=6)
    ours = np.array([kp.posterior(kp.Records(dy, 0.02), FIG1, PRIOR).mean for dy in records.dy])
    assert np.mean(ours > 1.3) <= 0.01
    assert np.mean(kp.run_ekf(records, FIG1, PRIOR).omega[:, -1] > 1.3) > 0.25


def test_sets_at_different_settings_multiply():
    sensors = [LOSSY, replace(LOSSY, epsilon=0.9, phi=2.4)]
    sets = [
        kp.simulate(sensors[0], 1, 200, 0.1, 3, seed=1),
        kp.simulate(sensors[1], 1, 70, 0.05, 5, seed=2, start="steady"),
    ]
    pooled = kp.posterior(sets, sensors, PRIOR)
    alone = [kp.posterior(*pair, PRIOR) for pair in zip(sets, sensors, strict=True)]
    product = np.prod([np.interp(pooled.omega, p.omega, p.density) for p in alone], axis=0)
    assert pooled.mean == pytest.approx(kp.Posterior(pooled.omega, product).mean, abs=1e-3)


def test_the_course_is_the_posterior_of_each_beginning():
    records = kp.simulate(FIG1, 1, 60, 0.1, 3, seed=7)
    found = kp.posterior(records, FIG1, PRIOR, times=[0, 20, 60])
    padded = records.dy.copy()
    padded[:, 200:] = np.nan
    for early in (records.dy[:, :200], padded):
        expected = kp.posterior(kp.Records(early, 0.1), FIG1, PRIOR)
        assert found.course[1].mean == pytest.approx(expected.mean, abs=0.01 * expected.std)
    assert found.course[0].mean == pytest.approx(1.5)
    assert found.course[2].mean == found.mean


def test_the_unit_of_the_rates_makes_no_difference():
    records, k = kp.simulate(FIG1, 1, 60, 0.1, 3, seed=8), 1.3e7
    scaled = kp.Records(records.dy.astype(float) / k**0.5, 0.1 / k)
    found = kp.posterior(scaled, replace(FIG1, epsilon=k, kappa=k), (0.7 * k, 2.3 * k))
    assert found.mean / k == pytest.approx(kp.posterior(records, FIG1, PRIOR).mean, rel=1e-5)


def test_a_steady_start_gives_no_weight_past_threshold():
    records = kp.simulate(FIG1, 1, 20, 0.1, seed=9, start="steady")
    found = kp.posterior(records, FIG1, PRIOR)
    assert found.quantile(1e-9) >= 0.75**0.5 - 1e-6
    assert "past threshold" in found.warnings[0]
    with pytest.raises(kp.InputError, match="no frequency in the prior"):
        kp.posterior(records, FIG1, (0.1, 0.8))


def test_wrongly_scaled_records_get_a_warning():
    dy = kp.simulate(FIG1, 1, 100, 0.02, seed=9).dy
    assert "cannot be trusted" in kp.posterior(kp.Records(2 * dy, 0.02), FIG1, PRIOR).warnings[0]


def test_memory_does_not_grow_with_the_record():
    peaks = []
    for duration in (30_000, 30_000, 300_000):
        records = kp.simulate(LOSSY, 1, duration, 0.1, seed=1)
        tracemalloc.start()
        kp.posterior(records, LOSSY, PRIOR)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + records.dy.nbytes / 10


@pytest.mark.parametrize(
    ("dy", "words"),
    [([], "empty"), ([np.nan] * 9, "every sample is NaN"), ([0, np.inf], "infinite at sample 1")],
)
def test_useless_records_are_refused(dy, words):
    with pytest.raises(kp.InputError, match=words):
        kp.posterior(kp.Records(dy, 0.1), FIG1, PRIOR)
