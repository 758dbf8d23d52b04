"""How far the calibration's uncertainties move the estimate, and the total posterior."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kposense.inference.density import Posterior
from kposense.lab.climbing import Knob, adjust, nodes_for, summit
from kposense.lab.measurement import Measurement
from kposense.lab.settings import DEVICE
from kposense.lab.whittle import Fit

_DEVIATIONS = 2.0  # at which the response is probed, since that is where the 95% interval ends
_CELLS = 2048


def knobs_of(measurements: Sequence[Measurement]) -> list[Knob]:
    """One knob for each uncertain field, since its error is common to all iterations."""
    sizes = {name: [m.uncertainties.get(name, 0.0) for m in measurements] for name in DEVICE}
    return merged([Knob(name, tuple(row)) for name, row in sizes.items()])


def aliasing_knob(fit: Fit) -> Knob:
    """Aliased noise acts as a loss. One turn of this knob is the most that there can be of it."""
    sizes = [0.0] * len(fit.sensors)
    for setup in fit.setups:
        for part in setup.parts:
            sizes[part.trace.measurement] = setup.aliased * fit.sensors[part.trace.measurement].eta
    return Knob("eta", tuple(sizes))


def merged(knobs: Sequence[Knob]) -> list[Knob]:
    """At most one knob for each field, with the sizes added in quadrature."""
    sizes = {name: [k.sizes for k in knobs if k.name == name] for name in DEVICE}
    joined = {name: np.linalg.norm(rows, axis=0) for name, rows in sizes.items() if rows}
    return [Knob(name, tuple(row)) for name, row in joined.items() if row.any()]


def shifts(fit: Fit, omega: float, knobs: Sequence[Knob]) -> dict[str, float]:
    """How far the estimate moves when each input is raised by its uncertainty.

    The fitted spectra, free of noise, are fitted again with the input raised and lowered. Of the
    two slopes the steeper counts, so an input at an extremum of the estimate still has a share.
    """
    solved = zip(fit.setups, fit.solve(omega), strict=True) if knobs else ()
    ideal = replace(fit, setups=[replace(setup, power=found.mean) for setup, found in solved])
    moves = {}
    for knob in knobs:
        reach = fit.kappa / 2 + 6 * max(knob.sizes) * (knob.name in ("epsilon", "kappa"))
        low, high = omega - reach, omega + reach
        low, high = (max(low, 0.0), high) if omega > 0 else (low, min(high, 0.0))
        slopes = [0.0]
        for turns in np.clip([-_DEVIATIONS, _DEVIATIONS], *knob.stops(fit.sensors)):
            if abs(turns) > 0.1 or not np.any(np.abs(knob.stops(fit.sensors)) > 0.1):
                moved = replace(ideal, sensors=knob.turned(fit.sensors, turns))
                start = summit(moved.rough, np.union1d(nodes_for(moved, low, high), omega), 1e-2)
                best = adjust(moved, start.omega, (low, high), [], tied=False)
                slopes.append((best.omega - omega) / turns if turns else 0.0)
        moves[knob.name] = float(max(slopes, key=abs))
    return moves


def widened(found: Posterior, deviation: float) -> Posterior:
    """The posterior of ω plus an independent normal error, which may reach past the prior."""
    if deviation < 1e-3 * found.std:
        return found
    low, high = found.quantile([1e-9, 1 - 1e-9]) + 7 * deviation * np.array([-1, 1])
    walls, width = np.linspace(low, high, _CELLS + 1, retstep=True)
    areas = np.diff(found.omega) * (found.density[1:] + found.density[:-1]) / 2
    masses = np.diff(np.interp(walls, found.omega, np.append(0, np.cumsum(areas))))
    reach = min(math.ceil(7 * deviation / width), _CELLS // 2 - 1)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * width / deviation) ** 2)
    return Posterior(walls[1:] - width / 2, np.convolve(masses, bell, "same"))
