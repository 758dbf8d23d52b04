"""What a device's stated values become at another pump or phase, and how their errors correlate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kposense._checks import InputError
from kposense.lab import units
from kposense.lab.layers import (
    ETA_WITH_DARK,
    FIRST_PUMP,
    LO_OF_PHI,
    POWER_OF_EPSILON,
    PRIOR_IS_SAVED,
    SAVED_PUMP,
    Layer,
)
from kposense.sensor import INPUTS
from kposense.spectral.measurement import detuning_offsets, is_same_pump


def pump_power(values: Layer) -> tuple[float | None, float]:
    """The power in dBm if there is one, and by how much it exceeds that at which ε was stated."""
    return _with_rise(values, "pump_power", POWER_OF_EPSILON, units.parse_power)


def lo_phase(values: Layer) -> tuple[float | None, float]:
    """The local oscillator's phase if there is one, and its turn since φ was stated."""
    return _with_rise(values, "lo_phase", LO_OF_PHI, units.parse_phase)


def _with_rise(
    values: Layer, key: str, earlier: str, parse: Callable[[Any, str], float]
) -> tuple[float | None, float]:
    if key not in values:
        return None, 0.0
    now, before = parse(values[key], key), parse(values[earlier], key)
    return now, now - before


def check_dark(values: Layer) -> None:
    """A saved η leaves out the dark noise only if it was fitted with a dark trace."""
    had, has = values.get(ETA_WITH_DARK), bool(values.get("dark"))
    if had is not None and had != has:
        raise InputError(
            f"the saved eta was fitted {'with' if had else 'without'} a dark trace, and so "
            f"{'leaves out' if had else 'holds'} that noise: do the same here, or give --eta free"
        )


def is_moved(values: Layer) -> bool:
    """Whether the device was saved at another pump frequency, so that the cables have turned φ."""
    return SAVED_PUMP in values and not is_same_pump(*_pumps(values, "pump_frequency"))


def detuning_change(values: Layer) -> float:
    """What a saved prior has to move by: the detuning falls by half of the pump's rise."""
    if SAVED_PUMP not in values or not values[PRIOR_IS_SAVED]:
        return 0.0
    return detuning_offsets(_pumps(values, FIRST_PUMP))[1]


def _pumps(values: Layer, key: str) -> list[float]:
    return [units.parse_rate(values[k], "pump_frequency").value for k in (SAVED_PUMP, key)]


def correlations(values: Layer) -> tuple[tuple[tuple[str, str], float], ...]:
    """From lines such as `epsilon kappa: 0.3`."""
    typed = values.get("correlations") or {}
    if not isinstance(typed, dict):
        raise InputError("correlations takes lines such as `epsilon kappa: 0.3`")
    matrix, pairs = np.eye(len(INPUTS)), []
    for words, value in typed.items():
        names = sorted(set(str(words).split()))
        if len(names) != 2 or any(f"{name}_std" not in values for name in names):
            raise InputError(f"the correlation {words!r} must name two values that have a _std")
        pairs.append(((names[0], names[1]), units.parse_number(value, f"the correlation {words}")))
        i, j = map(INPUTS.index, names)
        matrix[i, j] = matrix[j, i] = pairs[-1][1]
    if np.linalg.eigvalsh(matrix)[0] < 1e-13:
        raise InputError(
            "the correlations contradict each other; if they were rounded, restore them"
        )
    return tuple(pairs)
