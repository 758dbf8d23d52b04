"""The check of an array that was read from one of our own files."""

from typing import Any

import numpy as np

from kposense.records import Array


def stored_array(saved: Any, shape: tuple[int, ...]) -> Array:
    """A copy in double precision. It raises `ValueError` unless it is finite and of that shape."""
    values = np.array(saved, float, order="C")
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError
    return values
