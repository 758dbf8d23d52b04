"""Each number that the paper prints, beside ours.

A tolerance is half of the last printed digit, plus, for a random number, two standard errors of
the difference between two runs: the paper's and ours.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from kposense.paper.update import first_settings, updated
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.storage.tables import Table
from kposense.theory.fisher import optimal_phase
from kposense.theory.threshold import critical_drive

Row = dict[str, Any]

_DIGIT = 5e-4
_TWO_RUNS = 2 * math.sqrt(2)
_BINNING = (
    "The paper gives no bins for its histograms. Wider bins than ours pull the fitted mode down by "
    "more than the sampling error, and each later setting inherits that."
)


def row(quantity: str, paper: float, ours: float, tolerance: float, note: str, why: str) -> Row:
    """One line of the table. `why` joins the note if the two disagree."""
    agrees = bool(abs(ours - paper) <= tolerance)
    note = note if agrees else f"{note} {why}".strip()
    numbers = {"paper": paper, "ours": float(ours), "tolerance": float(tolerance)}
    return {"quantity": quantity, **numbers, "agrees": agrees, "note": note}


def computed_rows() -> Iterator[Row]:
    """The numbers that follow from the paper's formulas and its other numbers, without chance."""

    def exact(quantity: str, paper: float, ours: float, tolerance: float = _DIGIT) -> Row:
        return row(quantity, paper, ours, tolerance, "No sampling.", "The formulas disagree.")

    yield exact("φ_opt at ω = ε = η = 1", 0.1072, optimal_phase(Sensor(1, 0, 1), 1), _DIGIT / 10)
    yield exact("ε_c(1)", 1.118, float(critical_drive(1.0)))
    start = first_settings(Sensor(0, 0, 1), (0.7, 2.3), 0.1, None)
    yield exact("ε₀", 0.760, start.epsilon)
    yield exact("φ₀ at η = 1", 2.996, start.phi)

    lossy = start
    for i, (estimate, epsilon) in enumerate([(0.953, 0.918), (0.980, 1.009)]):
        lossy = _step(lossy, estimate)
        name = f"ε{'₁₂'[i]} at η = 0.2, from the paper's own estimate"
        yield exact(name, epsilon, lossy.epsilon, 1.5 * _DIGIT)  # the estimate is rounded too

    # At η = 1 the paper prints the drives but not the estimates, which the drives give back.
    drives = [start.epsilon, 0.928, 1.021]
    for i, phi in enumerate([0.048, 0.139]):
        ends = [_phase_for(drives[i] - i * d, drives[i + 1] + d) for d in (-_DIGIT, _DIGIT)]
        name = f"φ{'₁₂'[i]} at η = 1, from the paper's own drives"
        yield exact(name, phi, _phase_for(*drives[i : i + 2]), _DIGIT + np.ptp(ends) / 2)


def tail_row(estimates: Table) -> Row:
    """The share of Fig. 2's estimates in the long tail."""
    ends = estimates["omega"][:, -1]
    spread = 2 * math.sqrt(0.37 * 0.63 * (1 / 2000 + 1 / len(ends)))
    quantity, note = "share of estimates above 1.3 in Fig. 2", f"From {len(ends):,} records."
    why = "The share depends on how the records are sampled, which the paper does not say."
    return row(quantity, 0.37, float(np.mean(ends > 1.3)), 0.005 + spread, note, why)


def protocol_rows(fits: list[Table], repeats: list[Table]) -> Iterator[Row]:
    """The estimates and controls of Fig. 3 or 5, with sampling errors from Fig. 4's `repeats`."""
    settings = fits[0].settings
    count = min(len(fits), len(repeats), 3)
    estimates = [final_modes(table)[0] for table in fits[:count]]
    ours = [Sensor(f.settings["epsilon"], f.settings["phi"], settings["eta"]) for f in fits]

    # Other runs of the protocol: ours, with each estimate moved as that of one repeat is.
    scale = math.sqrt(repeats[0].settings["records"] / settings["records"])
    moves = np.array([final_modes(table) for table in repeats[:count]]).T
    moves = moves[np.isfinite(moves).all(axis=1)]
    runs = estimates + scale * (moves - moves.mean(axis=0))
    others = [ours[0]] * len(runs)

    def sampled(name: str, paper: float, value: float, spread: Any) -> Row:
        tolerance = _DIGIT + _TWO_RUNS * (np.std(spread, ddof=1) if len(runs) > 1 else np.nan)
        note = f"Sampling error from {len(runs)} repeats."
        return row(f"{name} at η = {settings['eta']:g}", paper, value, tolerance, note, _BINNING)

    for i in range(count - 1):
        others = [_step(other, run[i]) for other, run in zip(others, runs, strict=True)]
        drives, drive = [other.epsilon for other in others], ours[i + 1].epsilon
        if settings["eta"] == 0.2:
            yield sampled(f"estimate {i}", (0.953, 0.980)[i], estimates[i], runs[:, i])
            yield sampled(f"ε{'₁₂'[i]}", (0.918, 1.009)[i], drive, drives)
        elif settings["eta"] == 1:
            yield sampled(f"ε{'₁₂'[i]}", (0.928, 1.021)[i], drive, drives)
            phases = np.unwrap([other.phi for other in others], period=np.pi)
            phi = (ours[i + 1].phi + np.pi / 2) % np.pi - np.pi / 2
            yield sampled(f"φ{'₁₂'[i]}", (0.048, 0.139)[i], phi, phases)


def final_modes(fits: Table) -> Array:
    """The estimate of each repeat at the records' end."""
    return fits["mode"][fits["time"] == fits["time"].max()]


def _step(sensor: Sensor, estimate: float) -> Sensor:
    return updated(sensor, estimate, "mean", 0.1)[0]


def _phase_for(before: float, after: float) -> float:
    sensor = Sensor(before, 0, 1)
    estimate = brentq(lambda omega: _step(sensor, omega).epsilon - after, 0.9, 1.1, xtol=1e-9)
    return _step(sensor, estimate).phi
