"""The frequency of a parametric oscillator from its homodyne records.

The names in `__all__` are the public interface, and every module is private. They load on first
use, since each job of the workflow pays for this import.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "FeedbackLoop": "control.feedback",
    "InputError": "_checks",
    "Oscillator": "simulation.oscillator",
    "Posterior": "inference.density",
    "Records": "records",
    "Sensor": "sensor",
    "cramer_rao_bound": "theory.bounds",
    "error_statistics": "inference.errors",
    "estimate": "lab.estimate",
    "fisher_information": "theory.bounds",
    "fisher_rate": "theory.fisher",
    "fit_peak": "paper.peak",
    "next_settings": "control.next_settings",
    "optimal_phase": "theory.fisher",
    "posterior": "inference.posterior",
    "quantum_fisher_rate": "theory.bounds",
    "read_traces": "instruments.reading",
    "resample_peaks": "paper.resampling",
    "run_ekf": "paper.ekf",
    "run_protocol": "control.protocol",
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
