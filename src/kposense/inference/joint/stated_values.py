"""A test of each value that was stated as exact: the fit is done again with that value free.

A fitted response takes in most of what a wrong κ does to the spectrum, while ω moves by many error
bars. What is left lies in one direction, and is lost among the hundred that a χ² test looks at.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kposense.findings import Finding
from kposense.inference.joint.causes import other_values
from kposense.inference.joint.extension import extended
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import minimise
from kposense.inference.joint.unknowns import Unknown
from kposense.records import Array
from kposense.spectral.response import LowPass

_CLEAR, _SUGGESTIVE = 9.0, 4.0  # savings of deviance: by chance once in 370 times, and in 22
# What each value has to save beyond that. `misfit_probability` has a test of its own for those but
# κ, so together they get a smaller share of the false alarms than κ alone.
_HANDICAPS = {"kappa": 0.0, "epsilon": 3.0, "phi": 3.0, "eta": 3.0, "thermal": 3.0}
_FAR = 3.0  # in error bars of ω


class _Refit(NamedTuple):
    """The best fit with one more value free. Its `saving` of deviance is less the handicap."""

    name: str
    model: JointModel
    point: Array
    saving: float

    @property
    def value(self) -> float:
        """In the last measurement."""
        return float(getattr(self.model.sensors(self.point)[-1], self.name))


def doubts_on_stated_values(model: JointModel, best: Array, std: float) -> Iterator[Finding]:
    """A misfit if the data clearly prefers another value, or a warning if it may and ω would move.

    Args:
        std: the error bar of ω.
    """
    quick = model.corrected_at(best) if model.parameters.has_kerr else model
    refits = [_refit(quick, best, unknown) for unknown in _exact_values(model, best)]
    better = [each for each in refits if each.saving > _SUGGESTIVE]
    if not better:
        return
    better.sort(key=lambda each: -each.saving)
    first = better[0]
    shift = float(first.point[0] - best[0]) * model.parameters.scale
    # A gain that rises only as long as the stated value is held is further evidence against it.
    made_a_rise = _response_rises(quick, best) and not _response_rises(first.model, first.point)
    if first.saving > _CLEAR or made_a_rise:
        yield other_values(model, {each.name: each.value for each in better})
    elif abs(shift) > _FAR * std:
        yield Finding(
            "value doubted", details={"name": first.name, "value": first.value, "shift": shift}
        )


def _exact_values(model: JointModel, best: Array) -> Iterator[Unknown]:
    """Each as a free value: one factor on all the measurements' own, or one angle on their φ."""
    fitted = {unknown.name for unknown in model.parameters.unknowns}
    for name in (name for name in _HANDICAPS if name not in fitted):
        values = tuple(getattr(sensor, name) for sensor in model.parameters.sensors)
        if name == "phi":
            if model.is_pumped(best):
                yield Unknown(name, (1.0,) * len(values), free=True, offsets=values)
        elif any(values):
            yield Unknown(name, tuple(each / max(values) for each in values), free=True)


def _refit(model: JointModel, best: Array, unknown: Unknown) -> _Refit:
    freed, start = extended(model, best[np.newaxis], [unknown])
    omega = best[:1] * model.parameters.scale
    start[0, -1] = model.moved_to(best, [unknown]).parameters.stated(omega)[0, -1]
    (point,), (deviance,) = minimise(freed, start, tolerance=0.2, steps=20)
    saving = model.deviance(best[np.newaxis])[0] - deviance - _HANDICAPS[unknown.name]
    return _Refit(unknown.name, freed, point, float(saving))


def _response_rises(model: JointModel, point: Array) -> bool:
    """Whether a low-pass that was fitted without a pump-off trace rises with the frequency."""
    return any(
        response.rises(fit.parameters[0, fit.chain.columns[0]], fit.detector.count[fit.chain.lit])
        for fit in model.solve(point)
        if isinstance(response := fit.chain.response, LowPass)
    )
