"""The bound on the frequency, for samples of a normal variable whose mean stands for ω."""

import numpy as np
import pytest

from kposense.control.lower_bound import LowerBound

OMEGA = np.linspace(0.7, 2.3, 801)


def normal(mean, std, omega=OMEGA):
    return omega, np.exp(-0.5 * ((omega - mean) / std) ** 2)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_the_truth_is_ever_ruled_out_at_no_more_than_the_risk(is_fixed):
    counts, ruled_out = np.unique(np.geomspace(1, 3000, 30).round()), 0
    for seed in range(300):
        steps = np.random.default_rng(seed).normal(0, np.sqrt(np.diff(counts, prepend=0)))
        bound, highest = LowerBound(0.2, is_fixed), 0
        for count, total in zip(counts, np.cumsum(steps), strict=True):
            bound = bound.after(*normal(1.2 + 0.3 * total / count, 0.3 / count**0.5), 1)
            highest = max(highest, bound.omega)
        ruled_out += highest > 1.2
    assert 0 < ruled_out / 300 < 0.2


def test_flat_weights_give_the_closed_form_and_near_ones_a_tighter_bound():
    flat, near = (LowerBound(0.02, each).after(*normal(1.2, 0.01), 1) for each in (False, True))
    level = 0.02 * 0.01 * np.sqrt(2 * np.pi) / (2.3 - flat.omega)
    assert flat.omega == pytest.approx(1.2 - 0.01 * np.sqrt(-2 * np.log(level)), abs=1e-4)
    assert flat.omega + 0.003 < near.omega < 1.17


def test_it_holds_through_a_small_retreat_and_follows_a_large_one():
    bound = LowerBound(0.02, True).after(*normal(1.2, 0.01), 1)
    assert bound.after(*normal(1.195, 0.01), 1).omega == bound.omega
    assert bound.after(*normal(1.1, 0.01), 1).omega < 1.08


def test_both_signs_count_by_their_size():
    omega = np.linspace(-2, 2, 1601)
    up, down, zero = (LowerBound(0.02, True).after(*normal(w, 0.05, omega), 1) for w in (1, -1, 0))
    assert (down.omega, zero.omega) == (pytest.approx(-up.omega, abs=1e-3), 0)
