"""The likelihood of records with Kerr, over a whole prior, at a bearable cost.

The closure makes a first guess. The density matrix is dearer, so it sees the whole range with a
small share of the samples only. That rules most of the range out, a larger share rules out more,
and all the samples are filtered at a handful of frequencies around each peak that is left.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from kposense._kernels.lanes import WIDTH
from kposense.inference.density import Posterior
from kposense.inference.search import Curve, from_curves, refine
from kposense.likelihood.kalman import Likelihood, Part, check_step, setting_of
from kposense.likelihood.kerr.method import Closure, Density, choose_method, rough_method
from kposense.likelihood.nodes import starting_nodes
from kposense.records import Array

Window: TypeAlias = tuple[float, float]

_GROWTH = 8  # of the samples, from one stage to the next
_LEAST_TIME = 500.0  # in 1/κ, over all the records of the first stage
_RULED_OUT = 25.0  # nats under the top
_CUT_OFF = 12.0  # a window whose end is less than this under the top was too narrow
_NARROW = 0.15  # in κ: a window in which the likelihood has no bump
_TOLERANCE = 0.05  # nats
_BUDGET = 400  # nodes; far out of its range the closure is chaotic, and no number would do


class _Fit(NamedTuple):
    curve: Curve
    found: Posterior  # at the last mark
    methods: Sequence[Closure | Density | None]  # None for a part without Kerr
    biases: Array  # the bound for each part, at the best node


def kerr_curve(parts: Sequence[Part], prior: Window) -> tuple[Curve, list[str]]:
    """The log-likelihood, shaped (nodes, marks) and −∞ where it is ruled out, and its warnings."""
    for part in parts:
        check_step(part.records.dt, part.sensor)
    stages = _stages(parts)
    fit = _closure_fit(stages[0], prior)
    # The closure can prefer a wrong peak, so it is trusted to rule out far frequencies only.
    slack = parts[0].sensor.kappa + 10 * fit.biases.max()
    everywhere = windows = (
        _windows(fit.found, prior, slack) if len(parts[0].marks) == 1 else [prior]
    )
    for k, stage in enumerate(stages):
        precision = fit.found.std / math.sqrt(_GROWTH if k else 1)
        fit = _improved(fit, stage, stages[max(k - 2, 0)], windows, prior, precision)
        if _is_cut_off(fit.curve):
            fit = _improved(fit, stage, stages[0], everywhere, prior, precision)
        windows = _windows(fit.found, prior, fit.biases.max())
    notes = [
        note
        for part, method, bias in zip(parts, fit.methods, fit.biases, strict=True)
        if method
        for note in method.warnings(part.sensor, fit.found.mode, bias, fit.found.std)
    ]
    return fit.curve, list(dict.fromkeys(notes))


def _closure_fit(parts: Sequence[Part], prior: Window) -> _Fit:
    """The fit by the closure alone."""
    reach = max(map(abs, prior))
    methods = [rough_method(p.records, p.sensor, reach) if p.sensor.chi else None for p in parts]
    return _fit(parts, methods, [_nodes(parts, prior, spacing=0.25)], prior)


def _stages(parts: Sequence[Part]) -> list[Sequence[Part]]:
    """Growing shares of the samples, up to all. Earlier marks need the whole range, so no share."""
    time = sum(len(p.records.dy) * p.records.duration * p.sensor.kappa for p in parts)
    count = int(math.log(max(time / _LEAST_TIME, 1), _GROWTH)) if len(parts[0].marks) == 1 else 0
    return [*([_share(part, _GROWTH**-k) for part in parts] for k in range(count, 0, -1)), parts]


def _share(part: Part, share: float) -> Part:
    """The first records or, where that would leave lanes idle, the start of each."""
    dy = part.records.dy
    rows = min(len(dy), WIDTH * math.ceil(share * len(dy) / WIDTH))
    steps = math.ceil(share * dy.size / rows)
    return Part(replace(part.records, dy=dy[:rows, :steps]), part.sensor, np.array([steps]))


def _improved(
    guess: _Fit,
    parts: Sequence[Part],
    trials: Sequence[Part],
    windows: list[Window],
    prior: Window,
    precision: float,
) -> _Fit:
    """Fit within `windows`, and again with finer methods if the bias has turned out to matter."""
    nodes = [_nodes(parts, window, guess.found) for window in windows]
    fit, reach = guess, float(np.abs(windows).max())
    for attempt in range(3):
        methods = [
            choose_method(p.records, trial.records, p.sensor, fit.found.mode, precision, reach)
            if p.sensor.chi
            else None
            for p, trial in zip(parts, trials, strict=True)
        ]
        if attempt and methods == fit.methods:
            break
        fit = _fit(parts, methods, nodes, prior)
        if fit.biases.max() <= fit.found.std:
            break
        # A fit that has outgrown its levels can be far too sure of itself.
        trials, precision = parts, max(fit.found.std, precision / 4)
    return fit


def _fit(
    parts: Sequence[Part],
    methods: Sequence[Closure | Density | None],
    nodes: list[Array],
    prior: Window,
) -> _Fit:
    """Search from each array of `nodes`, and rule out the rest of the prior."""
    biases: dict[float, Array] = {}

    def evaluate(omegas: Array) -> Array:
        results = [
            method.likelihood(*part, omegas) if method else (Likelihood(*part)(omegas), 0 * omegas)
            for part, method in zip(parts, methods, strict=True)
        ]
        biases.update(zip(omegas, np.transpose([bias for _, bias in results]), strict=True))
        return np.nan_to_num(sum(values for values, _ in results), nan=-np.inf, neginf=-np.inf)

    batch = 1 if any(isinstance(method, Density) for method in methods) else WIDTH
    curves = [
        refine(evaluate, at, tolerance=_TOLERANCE, batch=batch, budget=_BUDGET) for at in nodes
    ]
    omegas, values = (np.concatenate(arrays) for arrays in zip(*curves, strict=True))
    best = omegas[values[:, -1].argmax()]
    between = [(a.nodes[-1] + b.nodes[0]) / 2 for a, b in pairwise(curves)]
    outside = np.setdiff1d([*prior, *between], omegas)
    places = np.searchsorted(omegas, outside)
    curve = Curve(np.insert(omegas, places, outside), np.insert(values, places, -np.inf, axis=0))
    return _Fit(
        curve, from_curves([Curve(curve.nodes, curve.values[:, -1])]), methods, biases[best]
    )


def _nodes(
    parts: Sequence[Part], window: Window, guess: Posterior | None = None, spacing: float = 0.5
) -> Array:
    """Where to start in a window: by the effective device, and at a peak that is known."""
    low, high = window
    if guess and high - low <= _NARROW * parts[0].sensor.kappa:
        return np.interp(-np.cos(np.linspace(0, np.pi, 8)), [-1, 1], window)
    nodes = starting_nodes(
        [setting_of(p.records, p.sensor) for p in parts], window, spacing=spacing
    )
    peak = guess.mode + guess.std * np.array([-3.0, 0.1, 3.0]) if guess else nodes
    return np.union1d(nodes, peak[(peak > low) & (peak < high)])


def _windows(found: Posterior, prior: Window, slack: float) -> list[Window]:
    """The separate ranges that come within `slack` of a frequency that is not ruled out."""
    kept = np.pad(found.density > found.density.max() * math.exp(-_RULED_OUT), 1)
    first, after = np.flatnonzero(np.diff(kept)).reshape(-1, 2).T
    lows = np.maximum(found.omega[np.maximum(first - 1, 0)] - slack, prior[0])
    highs = np.minimum(found.omega[np.minimum(after, len(found.omega) - 1)] + slack, prior[1])
    apart = lows[1:] > highs[:-1]
    return list(zip(lows[np.append(True, apart)], highs[np.append(apart, True)], strict=True))


def _is_cut_off(curve: Curve) -> bool:
    """Whether the likelihood is still high next to a range that was ruled out."""
    values = curve.values[:, -1]
    ends = np.maximum(values[:-1], values[1:])[np.isinf(values[:-1]) | np.isinf(values[1:])]
    return bool(np.any(ends > values.max() - _CUT_OFF))
