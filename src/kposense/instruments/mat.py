"""MATLAB's files before version 7.3, which SciPy reads whole."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from kposense.instruments.arrays import Stored, add_arrays, loaded
from kposense.instruments.contents import MAX_LOADED_BYTES, Contents, within

_ADVICE = "save it with -v7.3, which is read in parts"


def read(contents: Contents) -> None:
    """Read a MAT file into `contents`."""
    contents.note("A MATLAB file.")
    within(contents.path.stat().st_size, MAX_LOADED_BYTES, "bytes", _ADVICE)
    with contents.path.open("rb") as file:
        size = sum(math.prod(shape) * _bytes_in(kind) for _, shape, kind in whosmat(file))
        within(size, MAX_LOADED_BYTES, "bytes when unpacked", _ADVICE)
        file.seek(0)
        variables = {k: v for k, v in loadmat(file).items() if not k.startswith("__")}
    add_arrays(contents, [a for k, v in variables.items() for a in _flatten(k, v)], {})


def _bytes_in(kind: str) -> int:
    return np.dtype(kind).itemsize if "int" in kind or kind in ("single", "double") else 1


def _flatten(name: str, value: Any) -> Iterator[Stored]:
    """The plain arrays in a variable, through its structures and cells."""
    if type(value) is not np.ndarray:  # sparse, a function or an object
        return
    if value.dtype.names or value.dtype.hasobject:
        for k, item in enumerate(value.ravel(order="F"), 1):
            place = name if value.size == 1 else f"{name}{{{k}}}"
            for field in value.dtype.names or ():
                yield from _flatten(f"{place}/{field}", item[field])
            if not value.dtype.names:
                yield from _flatten(place, item)
    else:
        yield loaded(name, value, by_rows=False)
