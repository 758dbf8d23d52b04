"""From the names of files to one channel of traces."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kposense.lab.traces import Samples, Traces

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def read_traces(
    paths: Paths, *, channel: str | int | None = None, dt: float | None = None
) -> Traces:
    """Read one channel of a file, a folder or a list of them."""
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths]
    files = [f for p in given for f in (sorted(p.iterdir()) if p.is_dir() else [p])]
    records: list[Samples] = []
    for file in files:
        if file.suffix == ".npy":
            records.extend(np.atleast_2d(np.load(file)).astype(float))
        else:
            table = np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)
            if table.shape[1] > 1:
                dt = dt or float(table[-1, 0] - table[0, 0]) / (len(table) - 1)
            records.append(table[:, -1])
    return Traces(records, dt, tuple(f"record {j}" for j in range(len(records))))
