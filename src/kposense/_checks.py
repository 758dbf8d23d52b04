"""The error for bad input, and the checks that several entry points share."""

import math
import numbers
from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the cause.

    It is a `ValueError`, and the commands print its message and exit with status 2.

    Example:
        >>> import kposense as kp
        >>> try:
        ...     kp.Sensor(epsilon=1.0, phi=0.0, eta=20)
        ... except kp.InputError as error:
        ...     print(error)
        eta must lie in (0, 1], not at 20
    """


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite real number."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be above zero, not {value}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and not below zero."""
    if finite(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Return `value` as a float, if it lies strictly between 0 and 1."""
    if not 0 < finite(name, value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, not at {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if finite(name, value) != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(value)


def interval(prior: Sequence[float]) -> tuple[float, float]:
    """Return the two ends of a prior, if they are in order."""
    try:
        low, high = prior
    except (TypeError, ValueError):
        raise InputError(f"prior must be a pair (low, high), not {prior!r}") from None
    if finite("the prior's low end", low) >= finite("the prior's high end", high):
        raise InputError(f"prior must run from low to high, not from {low:g} to {high:g}")
    return float(low), float(high)
