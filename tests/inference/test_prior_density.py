"""A prior density, against a dense grid whose likelihood is one multivariate normal."""

from dataclasses import replace

import numpy as np
import pytest
from independent import dense_log_likelihood

import kposense as kp

PRIOR, SENSOR = (0.7, 2.3), kp.Sensor(0.8, 3.0, 0.8)
DENSITIES = {
    "normal": lambda w: np.exp(-0.5 * ((w - 1.4) / 0.1) ** 2),
    "one over omega": lambda w: 1 / w,
    "a step": lambda w: w > 1.25,
    "two needles": lambda w: np.exp(-(((abs(w - 1.5) - 0.4) / 0.002) ** 2)),
}


@pytest.fixture(scope="module")
def short():
    """A record, a fine grid, and its likelihood there."""
    records, nodes = kp.simulate(SENSOR, 1.2, 15, 0.5, seed=1), np.linspace(*PRIOR, 161)
    logs = [dense_log_likelihood(records.dy[0].astype(float), 0.5, SENSOR, w) for w in nodes]
    grid = np.linspace(*PRIOR, 100_001)
    return records, grid, np.exp(np.interp(grid, nodes, logs))


@pytest.mark.parametrize("name", DENSITIES)
def test_it_multiplies_the_likelihood(short, name):
    records, grid, likelihood = short
    weights = likelihood * DENSITIES[name](grid)
    mean = np.average(grid, weights=weights)
    std = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    found = kp.posterior(records, SENSOR, PRIOR, prior_density=DENSITIES[name])
    assert [found.mean, found.std] == pytest.approx([mean, std], abs=0.01 * std)


def test_with_faint_kerr_it_does_the_same(short):
    options = {"prior_density": DENSITIES["normal"]}
    linear, kerr = (
        kp.posterior(short[0], replace(SENSOR, chi=chi), PRIOR, **options) for chi in (0, 1e-7)
    )
    assert [kerr.mean, kerr.std] == pytest.approx([linear.mean, linear.std], abs=0.03 * linear.std)


@pytest.mark.parametrize(
    ("density", "words"),
    [
        (1.0, "must be a function"),
        (lambda w: 1.0, "one number for each"),
        (lambda w: w - 1, "not negative"),
        (lambda w: 0 * w, "is zero at each"),
    ],
)
def test_a_bad_one_is_refused(short, density, words):
    with pytest.raises(kp.InputError, match=words):
        kp.posterior(short[0], SENSOR, PRIOR, prior_density=density)
