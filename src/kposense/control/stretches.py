"""From the arrays that a user hands to the feedback loop to those that its filters take."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kposense._checks import InputError
from kposense.records import Records

_KINDS = {1: ("f", float), 2: ("c", complex)}


def as_stretch(values: Any, currents: int) -> NDArray[Any]:
    """`as_currents`, with a short way for a flat array of the right kind that has no gap."""
    kind, dtype = _KINDS[currents]
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind == kind:
        samples: NDArray[Any] = values.astype(dtype)
        if math.isfinite(np.vdot(samples, samples).real):
            return samples
    return as_currents(values, currents, "this stretch")


def as_currents(values: Any, currents: int | None, name: str) -> NDArray[Any]:
    """A flat array of doubles, or of I + iQ, from what a user gives as one record.

    Args:
        currents: how many there must be, if that is known.
        name: of the record, for messages.
    """
    try:
        shape = np.shape(values)
    except ValueError:
        raise InputError(f"{name} must be a flat array of samples, not a ragged list") from None
    in_columns = shape[1:] == (2,) and not np.iscomplexobj(values)
    in_columns &= currents == 2 or shape[:1] != (1,)
    if not in_columns and (not shape or shape[:-1] not in ((), (1,))):
        wanted = "a flat array of samples" + " or shaped (samples, 2)" * (currents != 1)
        raise InputError(f"{name} must be {wanted}, not shaped {shape}")
    if not math.prod(shape):
        return np.empty(0)
    samples = Records(np.ma.asarray(values).T if in_columns else values, 1.0).dy
    flat = np.array(samples[0], complex if in_columns else np.result_type(samples, float))
    if in_columns:
        flat.imag = samples[1]
    if currents == 1 and flat.dtype.kind == "c":
        form = f"shaped {shape}" if in_columns else "complex"
        raise InputError(
            f"the sensor has one real current, and {name} is {form}; I and Q need a sensor with "
            'detection="heterodyne"'
        )
    if currents == 2 and flat.dtype.kind != "c":
        if not np.isnan(flat).all():
            raise InputError(
                f"a heterodyne sensor has two currents, so {name} must be complex, I + 1j * Q, or "
                "shaped (samples, 2)"
            )
        return flat.astype(complex)
    return flat
