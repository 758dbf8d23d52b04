"""The Allan deviation against allantools, and its limits against simulation."""

import allantools
import numpy as np
import pytest

from kposense.tracking.allan import allan_deviation, degrees_of_freedom


def test_it_equals_the_overlapping_deviation_of_allantools():
    noise = np.random.default_rng(1).normal(size=(2, 1000))
    omega = 5 + noise[0] + 0.1 * np.cumsum(noise[1])
    ours = allan_deviation(omega, np.ones(1000), np.arange(1000), 0.5)
    tau, theirs, *_ = allantools.oadev(omega, 2.0, "freq", ours.tau)
    assert ours.tau == pytest.approx(tau) and ours.deviation == pytest.approx(theirs)
    assert ours.floor == pytest.approx((2 * tau) ** -0.5)


@pytest.mark.parametrize("white, alpha", [(1, 0), (0, -2)])
def test_the_degrees_of_freedom_are_greenhalls(white, alpha):
    theirs = allantools.edf_greenhall(alpha, 2, 64, 1001, overlapping=True)
    assert degrees_of_freedom(np.ones(873, bool), 64, white) == pytest.approx(theirs, rel=0.02)


def test_with_gaps_the_limits_hold_the_floor():
    generator, held = np.random.default_rng(2), []
    for _ in range(100):
        slots = np.flatnonzero((generator.random(400) > 0.15) & (np.arange(400) // 40 != 3))
        std = generator.uniform(0.8, 1.2, len(slots))
        found = allan_deviation(generator.normal(7, std), std, slots, 1.0)
        held += list((found.low < found.floor) & (found.floor < found.high))
    assert 0.92 < np.mean(held) < 0.99


def test_no_pair_reaches_across_two_series():
    series = np.arange(24) // 12
    assert not allan_deviation(1.0 * series, np.ones(24), np.arange(24), 1, series).deviation.any()
