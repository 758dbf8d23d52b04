"""Running the points of a sweep."""

import warnings
from typing import Any

from kposense.control.protocol import run_protocol
from kposense.sensor import Sensor


def run_point(name: str, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of one point: each iteration of each repeat, and every repeat steers itself."""
    options = dict(settings)
    device = {key: options.pop(key) for key in ("eta", "thermal", "chi")}
    sensor = Sensor(0, 0, **device, detection=options.pop("detection", "homodyne"))
    arguments = [options.pop(key) for key in ("omega", "prior", "duration", "dt", "records")]
    rows = []
    for repeat in range(options.pop("repeats")):
        with warnings.catch_warnings(action="ignore"):  # the outcome is in the table
            warnings.filterwarnings("default", "the filter .* not finite")
            run = run_protocol(sensor, *arguments, repeat=repeat, **options)
        for i, (applied, estimate, std, _) in enumerate(run.iterations):
            place = {"point": name, "repeat": repeat, "iteration": i, "outcome": run.outcome}
            controls = {"epsilon": applied.epsilon, "phi": applied.phi}
            rows.append(place | controls | {"estimate": estimate, "std": std})
    return rows
