"""The points of a sweep, their names, and which job computes which."""

import hashlib
import itertools
import json
import math
from dataclasses import replace
from typing import Any

from kposense._checks import InputError
from kposense.study.settings import Study
from kposense.study.sizes import effort, samples

MOST_POINTS = 10_000
_MOST_MAPS = 6
_BATCH = 3e9  # samples in a job: about half a minute, against the seconds that a job takes to start
_KEYS = ("omega", "prior", "eta", "thermal", "chi", "dt", "duration", "records", "seed")


def axis_values(values: list[Any] | dict[str, float]) -> list[Any]:
    """The values of a list, or of {from, to, count}."""
    if isinstance(values, list):
        return values
    low, high, count = values["from"], values["to"], int(values["count"])
    return [float(f"{low + (high - low) * i / (count - 1):.12g}") for i in range(count)]


def points(sweep: Study) -> list[Study]:
    """One plain study for each combination of the grid's values. The last key varies fastest."""
    count = math.prod(map(len, sweep.grid.values()))
    if count > MOST_POINTS:
        raise InputError(f"the grid has {count:,} points, and the limit is {MOST_POINTS:,}")
    return [
        replace(sweep, grid={}, **dict(zip(sweep.grid, values, strict=True)))
        for values in itertools.product(*sweep.grid.values())
    ]


def has_map(grid: dict[str, list[Any]]) -> bool:
    """Whether a map over the first two keys, with a row for each of the rest, fits on a page."""
    return len(grid) > 1 and math.prod(map(len, list(grid.values())[2:])) <= _MOST_MAPS


def point_settings(point: Study) -> dict[str, Any]:
    """All that the runs at a point depend on."""
    return point.pick(*_KEYS, "detection", "repeats", "iterations") | point.plan()


def point_name(point: Study, *code: str) -> str:
    """A hash of the point's settings and of the code that runs it. 1 and 1.0 are one setting."""
    plain = json.loads(json.dumps(point_settings(point)), parse_float=_whole_as_int)
    return hashlib.sha256(json.dumps([plain, *code], sort_keys=True).encode()).hexdigest()[:20]


def batches(named: dict[str, Study]) -> dict[str, dict[str, Study]]:
    """Deal the points to jobs by their names, so that a new point disturbs one job only."""
    work = sum(samples(point) * effort(point) for point in named.values())
    wanted = min(max(work / _BATCH, 4), len(named))
    count = 2 ** math.ceil(math.log2(wanted))
    dealt: dict[str, dict[str, Study]] = {}
    for name in sorted(named):
        dealt.setdefault(f"{int(name, 16) % count}of{count}", {})[name] = named[name]
    return dealt


def _whole_as_int(text: str) -> float:
    return int(float(text)) if float(text).is_integer() else float(text)
