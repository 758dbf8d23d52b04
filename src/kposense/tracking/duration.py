"""How long a window has to be, for its likelihood to be one normal peak."""

import math
from typing import NamedTuple

import numpy as np

from kposense.fit.search import DECISIVE
from kposense.fit.space import devices_of, named
from kposense.records import Array
from kposense.spectral.periodogram import Periodogram
from kposense.spectral.spectrogram import Stretches
from kposense.tracking.windows import WindowLikelihood, batches

LIFETIMES = 15  # of the slowest mode's amplitude
_SKEW = 0.25  # the share by which the error bar may change across itself
_CLEAR = 2.8  # standard deviations between the mean evidence and the least that counts
_NEAREST_POLE = 0.02  # in κ²: Kerr keeps the slow mode from stopping at threshold


class Duration(NamedTuple):
    """A time, and what sets it."""

    time: float
    reason: str


def decisive_deviance(table: WindowLikelihood) -> float:
    """The lead over the vacuum that noise seldom reaches, at any ω of the table."""
    return DECISIVE + 2 * math.log(1 + table.cells.sum() / table.model.sensor.kappa)


def segment_time(table: WindowLikelihood) -> float:
    """The time that one segment stands for."""
    spectrum = table.model.trace.spectrum
    assert isinstance(spectrum, Periodogram)
    return spectrum.length * spectrum.dt


def least_times(table: WindowLikelihood, nodes: np.ndarray) -> dict[str, Array]:
    """The least window at some nodes, by each of the conditions that it has to meet."""
    sensor, segment = table.model.sensor, segment_time(table)
    pole = devices_of(named(table.model.at(table.omega[nodes]))).squared_pole
    pole = np.maximum(pole / sensor.kappa**2, _NEAREST_POLE if sensor.chi else 1e-12)
    slowest = sensor.kappa * (0.5 - np.sqrt(np.maximum(0.25 - pole, 0)))
    leads = [
        2 * _expected(table, some)[np.arange(len(some)), some]
        for some in (nodes[rows] for rows in batches(len(nodes), len(table.omega)))
    ]
    skew = table.derivative(np.sqrt(table.variance))[nodes]
    return {
        "lifetime": LIFETIMES / slowest,
        "noise": segment * _clear_lead(table) / np.maximum(np.concatenate(leads), 1e-30),
        "skew": segment * (skew / _SKEW) ** 2,
    }


def shortest(table: WindowLikelihood, omegas: Array) -> Duration:
    """The least window that serves at all of `omegas`."""
    times = least_times(table, nearest_nodes(table, omegas))
    return max(Duration(float(each.max()), reason) for reason, each in times.items())


def without_rivals(table: WindowLikelihood, omega: float) -> Duration:
    """The least window that rules out every other peak of the likelihood, if ω is `omega`."""
    node = nearest_nodes(table, np.array([omega]))
    expected = _expected(table, node)
    is_rival = table.is_peak(expected[0]) & (np.abs(np.arange(len(table.omega)) - node) > 1)
    rivals = np.flatnonzero(is_rival)
    heights = table.peaks(np.repeat(expected, len(rivals), axis=0), rivals)[1]
    lead = 2 * (expected[0, node[0]] - heights.max(initial=-np.inf))
    return Duration(segment_time(table) * _clear_lead(table) / max(lead, 1e-30), "rivals")


def nearest_nodes(table: WindowLikelihood, omegas: Array) -> np.ndarray:
    """The index of the node that is nearest to each of `omegas`."""
    return np.searchsorted((table.omega[1:] + table.omega[:-1]) / 2, omegas)


def _clear_lead(table: WindowLikelihood) -> float:
    return (math.sqrt(decisive_deviance(table)) + _CLEAR) ** 2


def _expected(table: WindowLikelihood, nodes: np.ndarray) -> Array:
    """The mean log-likelihood of one segment, for a truth at each of some nodes."""
    return table(Stretches(table.mean[nodes], np.ones(len(nodes)), table.model.count))[0]
