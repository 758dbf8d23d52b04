"""Where a `Fit` is best: over the frequency, over the families of responses, over the sensor."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtri

from kposense.lab.setups import Setup
from kposense.lab.whittle import Fit
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.threshold import critical_frequency

_RIVALS = 3  # minima that are followed to their bottoms
_PRICE = 4.0  # the deviance that one more parameter of the response has to save
_BY_CHANCE = 0.003  # or many of them together: a saving that noise gives this rarely
_SLACK = 4.0  # deviations by which a stated calibration may be off
_RANGES = dict.fromkeys(("kappa", "epsilon", "thermal"), (0.0, math.inf)) | {"eta": (0.0, 1.0)}


class Summit(NamedTuple):
    """The best frequency, and its deviance."""

    omega: float
    deviance: float


class Knob(NamedTuple):
    """A field of the sensors, and how far one turn moves it in each."""

    name: str
    sizes: tuple[float, ...]

    def turned(self, sensors: Sequence[Sensor], turns: float) -> list[Sensor]:
        """The sensors after some turns."""
        return [
            replace(sensor, **{self.name: getattr(sensor, self.name) + turns * size})
            for sensor, size in zip(sensors, self.sizes, strict=True)
        ]

    def stops(self, sensors: Sequence[Sensor]) -> tuple[float, float]:
        """The turns either way that keep every sensor valid."""
        ends = np.array(_RANGES.get(self.name, (-math.inf, math.inf)))
        moved = zip(sensors, self.sizes, strict=True)
        turns = np.array([(ends - getattr(s, self.name)) / size for s, size in moved if size])
        return 0.99 * turns[:, 0].max(), 0.99 * turns[:, 1].min()


class Adjusted(NamedTuple):
    """A fit whose knobs were turned to suit the data.

    Attributes:
        turns: how far each knob went.
        deviance: with the turns' share, if they were tied.
    """

    fit: Fit
    omega: float
    knobs: Sequence[Knob]
    turns: Array
    deviance: float


def nodes_for(fit: Fit, low: float, high: float, density: float = 16) -> Array:
    """Frequencies that see every bump of the likelihood: even, and crowding towards threshold."""
    even = np.linspace(low, high, max(9, math.ceil(density * (high - low) / fit.kappa)))
    critical = max(critical_frequency(sensor) for sensor in fit.sensors)
    near = max(critical, 0) + fit.kappa * np.geomspace(1e-4, 0.1, math.ceil(density * 0.6))
    near = np.concatenate([near, -near]) if math.isfinite(critical) else near[:0]
    return np.union1d(even, near[(near > low) & (near < high)])


def summit(fit: Fit, nodes: Array, tolerance: float = 0.05) -> Summit:
    """The best frequency between the first and last of `nodes`, by zooming in on the minima."""
    values = fit.deviance(nodes)
    padded = np.pad(values, 1, constant_values=np.inf)
    lows = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]) & np.isfinite(values))
    best = Summit(float(nodes[values.argmin()]), float(values.min()))
    for low in lows[np.argsort(values[lows])[:_RIVALS]]:
        grid, depths = nodes, values
        for _ in range(12):
            sides = np.clip([low - 1, low + 1], 0, len(grid) - 1)
            rise = depths[sides].max() - depths[low]
            if rise < tolerance or depths[low] - rise > best.deviance:
                break
            grid = np.union1d(np.linspace(grid[sides[0]], grid[sides[1]], 14), grid[low])
            depths = fit.deviance(grid)
            low = depths.argmin()
        if depths[low] < best.deviance:
            best = Summit(float(grid[low]), float(depths[low]))
    return best


def is_acceptable(fit: Fit, deviance: float, deviations: float) -> bool:
    """Whether a deviance is within so many deviations of its mean, by a rough rule."""
    excess = sum(np.sum(1 / (6 * setup.count)) for setup in fit.setups)
    return deviance < fit.freedom + excess + deviations * math.sqrt(2 * fit.freedom)


def stiffest_fit(setups: list[Setup], sensors: list[Sensor], prior: tuple[float, float]) -> Fit:
    """Give each setup the stiffest response that its data does not speak against."""
    chosen = []
    for setup in setups:
        kept, lowest = setup.responses[0], math.inf
        for rank, family in enumerate(setup.responses):
            fit = Fit([setup], [family], sensors)
            omega, deviance = summit(fit, nodes_for(fit, *prior))
            if deviance + _price(family.basis.shape[1] - kept.basis.shape[1]) >= lowest:
                if is_acceptable(fit, deviance, 1.5):
                    break
            elif not rank or family.is_plausible(fit.solve(omega)[0].response, setup.count):
                kept, lowest = family, deviance
        chosen.append(kept)
    return Fit(setups, chosen, sensors)


def _price(parameters: int) -> float:
    """The deviance that so many more parameters must save. Ripple needs dozens at once."""
    return min(_PRICE * parameters, chdtri(parameters, _BY_CHANCE)) if parameters else 0.0


def adjust(
    fit: Fit, omega: float, prior: tuple[float, float], knobs: Sequence[Knob], *, tied: bool
) -> Adjusted:
    """Climb from `omega`, turning the knobs too. If they are `tied`, a turn costs one deviation."""
    stops = [np.divide(prior, fit.kappa), *(knob.stops(fit.sensors) for knob in knobs)]
    lower, upper = np.array(stops).T
    if tied:
        lower[1:], upper[1:] = np.maximum(lower[1:], -_SLACK), np.minimum(upper[1:], _SLACK)
    size = sum(len(setup.power) for setup in fit.setups) + tied * len(knobs)

    def turned(x: Array) -> Fit:
        sensors = fit.sensors
        for knob, turns in zip(knobs, x[1:], strict=True):
            sensors = knob.turned(sensors, turns)
        return replace(fit, sensors=sensors)

    def residuals(x: Array) -> Array:
        trial = turned(x)
        if not trial.allows(x[:1] * fit.kappa)[0]:
            return np.full(size, np.inf)
        solved = [solution.residuals for solution in trial.solve(x[0] * fit.kappa)]
        return np.concatenate([*solved, -x[1:]] if tied else solved)

    def slopes(x: Array) -> Array:
        here, columns = residuals(x), np.zeros((size, len(x)))
        for k, step in enumerate([1e-6, *[1e-4] * len(knobs)]):
            for move in (step, -step):
                moved = x + move * np.eye(len(x))[k]
                if (
                    lower[k] <= moved[k] <= upper[k]
                    and np.isfinite(there := residuals(moved)).all()
                ):
                    columns[:, k] = (there - here) / move
                    break
        return columns

    x = np.clip(np.append(omega / fit.kappa, np.zeros(len(knobs))), lower, upper)
    options = {"method": "dogbox", "x_scale": "jac", "ftol": 1e-4, "max_nfev": 30}
    x = least_squares(residuals, x, slopes, (lower, upper), **options).x
    deviance = float(np.sum(residuals(x) ** 2))
    return Adjusted(turned(x), float(x[0] * fit.kappa), knobs, x[1:], deviance)
