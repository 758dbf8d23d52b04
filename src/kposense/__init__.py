"""The frequency of a parametric oscillator from its homodyne records.

The names in `__all__` are the public interface, and every module is private. They load on first
use, since each job of the workflow pays for this import.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "_checks",
    "Records": "records",
    "Sensor": "sensor",
    "cramer_rao_bound": "theory.bounds",
    "fisher_information": "theory.bounds",
    "fisher_rate": "theory.fisher",
    "optimal_phase": "theory.fisher",
    "quantum_fisher_rate": "theory.bounds",
    "run_ekf": "estimation.ekf",
    "simulate": "simulation.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kposense' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"kposense.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
