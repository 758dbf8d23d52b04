"""What a frequency that can change does to a bank of filters.

Probability flows between the hypotheses, and carries the oscillator's state with it. So each
filter's new mean and covariance are those of the mixture that arrives at its frequency.
"""

import math

import numpy as np

from kposense._kernels.jit import kernel
from kposense.likelihood.kalman_step import GAP_GROWTH, LOG_LIKELIHOOD, QPP, QXP, QXX, ROWS, P, X
from kposense.records import Array


@kernel
def mix(nodes: Array, states: Array, variance: float, jump: float) -> None:
    """Spread ω by `variance`, and move it anywhere in the prior with probability `jump`."""
    count, top = len(nodes), states[LOG_LIKELIHOOD].max()
    moments, total = np.empty((count, ROWS)), np.zeros(ROWS)
    for i in range(count):
        weight = math.exp(max(states[LOG_LIKELIHOOD, i] - top, -600.0))
        x, p = states[X, i], states[P, i]
        moments[i, LOG_LIKELIHOOD], moments[i, X], moments[i, P] = weight, weight * x, weight * p
        moments[i, QXX] = weight * (states[QXX, i] + x * x)
        moments[i, QXP] = weight * (states[QXP, i] + x * p)
        moments[i, QPP] = weight * (states[QPP, i] + p * p)
        moments[i, GAP_GROWTH] = weight * states[GAP_GROWTH, i]
        cell = (nodes[min(i + 1, count - 1)] - nodes[max(i - 1, 0)]) / 2
        for row in range(ROWS):
            total[row] += cell * moments[i, row]
    if variance > 0:
        _diffuse(nodes, moments, variance)
    for i in range(count):
        for row in range(ROWS):
            moments[i, row] += jump * (total[row] / (nodes[-1] - nodes[0]) - moments[i, row])
        share = 1 / moments[i, LOG_LIKELIHOOD]
        x, p = share * moments[i, X], share * moments[i, P]
        states[LOG_LIKELIHOOD, i], states[X, i], states[P, i] = -math.log(share), x, p
        states[QXX, i] = share * moments[i, QXX] - x * x
        states[QXP, i] = share * moments[i, QXP] - x * p
        states[QPP, i] = share * moments[i, QPP] - p * p
        states[GAP_GROWTH, i] = share * moments[i, GAP_GROWTH]


@kernel
def _diffuse(nodes: Array, densities: Array, variance: float) -> None:
    """One implicit step of the heat equation, by finite volumes, with walls at the prior's ends.

    It keeps the total and adds `variance`, on any nodes. The elimination is written with sums of
    positive terms only, so that the far tails keep their digits.
    """
    count = len(nodes)
    carried, before, kept = np.empty(count), 0.0, 0.0
    for i in range(count):
        cell = (nodes[min(i + 1, count - 1)] - nodes[max(i - 1, 0)]) / 2
        after = variance / 2 / (nodes[i + 1] - nodes[i]) if i < count - 1 else 0.0
        own = cell + before * kept
        inverse = 1 / (own + after)
        for row in range(ROWS):
            inflow = before * densities[max(i - 1, 0), row]
            densities[i, row] = (cell * densities[i, row] + inflow) * inverse
        carried[i], kept, before = after * inverse, own * inverse, after
    for i in range(count - 2, -1, -1):
        for row in range(ROWS):
            densities[i, row] += carried[i] * densities[i + 1, row]
