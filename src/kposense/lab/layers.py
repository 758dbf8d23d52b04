"""Typed settings come in layers: a file, then the command's options, then a sheet's row.

An upper layer overrules a lower one. A stated ε or φ remembers the pump's power and the local
oscillator's phase at which it was stated, so that it follows an upper layer's change of those.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from kposense._checks import InputError
from kposense.sensor import INPUTS

Layer = Mapping[str, Any]

# Keys that `merged` adds, for the conditions at which ε and φ hold.
POWER_OF_EPSILON, LO_OF_PHI = "power of epsilon", "lo_phase of phi"
# A saved device's φ and prior hold at its own pump frequency. The prior is of the first traces.
SAVED_PUMP, FIRST_PUMP = "saved pump", "first pump"
ETA_WITH_DARK = "eta with dark"  # whether a saved η was fitted beside a dark trace
EPSILON_IS_SAVED, PHI_IS_SAVED, PRIOR_IS_SAVED = "saved epsilon", "saved phi", "saved prior"


def is_free(value: Any) -> bool:
    """Whether a typed value asks to be fitted."""
    return isinstance(value, str) and value.strip().lower() == "free"


def merged(*layers: Layer, sheet: Sequence[Layer] = ()) -> dict[str, Any]:
    """The values that hold, from the lowest layer on. `sheet` has all the rows, if one is last."""
    values: dict[str, Any] = {}
    for layer in layers:
        for name in INPUTS:
            if is_free(layer.get(name)):
                values.pop(f"{name}_std", None)
            if is_free(layer.get(name)) or f"{name}_std" in layer:
                values["correlations"] = _without(values.get("correlations"), name)
        values |= layer
        if "epsilon" in layer:
            values[POWER_OF_EPSILON] = values.get("pump_power")
            values[EPSILON_IS_SAVED] = "fitted_from" in layer and not is_free(layer["epsilon"])
        if "phi" in layer:
            values[LO_OF_PHI] = values.get("lo_phase")
            values[PHI_IS_SAVED] = "fitted_from" in layer and not is_free(layer["phi"])
        if "eta" in layer:
            values[ETA_WITH_DARK] = layer.get(ETA_WITH_DARK)
        if "prior" in layer:
            values[PRIOR_IS_SAVED] = PRIOR_IS_SAVED in layer
    first = (*layers[:-1], sheet[0]) if sheet else layers
    pumps = [layer["pump_frequency"] for layer in first if "pump_frequency" in layer]
    values[FIRST_PUMP] = pumps[-1] if pumps else None
    # Where the layer did not say, they hold at the first power and phase that are named.
    naming = (*layers[:-1], *sheet) if sheet else layers
    for key, named, is_saved in (
        (POWER_OF_EPSILON, "pump_power", EPSILON_IS_SAVED),
        (LO_OF_PHI, "lo_phase", PHI_IS_SAVED),
    ):
        if values.get(key) is None:
            values[key] = next((layer[named] for layer in naming if named in layer), None)
            if values[key] is not None and values.get(is_saved):
                raise InputError(
                    f"the device was saved without a {named}, so it cannot follow this one: add "
                    f"the {named} of its first traces to the file"
                )
    return values


def _without(correlations: Any, name: str) -> Any:
    if not isinstance(correlations, dict):
        return correlations
    return {pair: value for pair, value in correlations.items() if name not in str(pair).split()}
