"""Typed settings come in layers: a file, then the command's options, then a sheet's row.

An upper layer overrules a lower one. A stated ε or φ remembers the pump's power and the local
oscillator's phase at which it was stated, so that it follows an upper layer's change of those.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from kposense.sensor import DEVICE

Layer = Mapping[str, Any]

# Keys that `merged` adds, for the conditions at which ε and φ hold.
POWER_OF_EPSILON, LO_OF_PHI, PUMP_OF_PHI = "power of epsilon", "lo_phase of phi", "pump of phi"


def is_free(value: Any) -> bool:
    """Whether a typed value asks to be fitted."""
    return isinstance(value, str) and value.strip().lower() == "free"


def merged(*layers: Layer, sheet: Sequence[Layer] = ()) -> dict[str, Any]:
    """The values that hold, from the lowest layer on. `sheet` has all the rows, if one is last."""
    values: dict[str, Any] = {}
    for layer in layers:
        for name in DEVICE:
            if is_free(layer.get(name)):
                values.pop(f"{name}_std", None)
            if is_free(layer.get(name)) or f"{name}_std" in layer:
                values["correlations"] = _without(values.get("correlations"), name)
        values |= layer
        if "epsilon" in layer:
            values[POWER_OF_EPSILON] = values.get("pump_power")
        if "phi" in layer:
            values[LO_OF_PHI] = values.get("lo_phase")
            values[PUMP_OF_PHI] = layer.get("pump_frequency") if "fitted_from" in layer else None
    # Where the layer did not say, they hold at the first power and phase that are named.
    naming = (*layers[:-1], *sheet) if sheet else layers
    for key, named in ((POWER_OF_EPSILON, "pump_power"), (LO_OF_PHI, "lo_phase")):
        if values.get(key) is None:
            values[key] = next((layer[named] for layer in naming if named in layer), None)
    return values


def _without(correlations: Any, name: str) -> Any:
    if not isinstance(correlations, dict):
        return correlations
    return {pair: value for pair, value in correlations.items() if name not in str(pair).split()}
