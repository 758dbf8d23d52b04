"""The symbols of the config's keys, and labels that tell studies apart."""

from collections.abc import Sequence
from typing import Any

from kposense.plotting.style import literal
from kposense.storage.tables import Table

_SYMBOLS = {
    "omega": r"$\omega/\kappa$",
    "eta": r"$\eta$",
    "chi": r"$\chi/\kappa$",
    "epsilon": r"$\epsilon/\kappa$",
    "phi": r"$\varphi$",
    "duration": r"$\kappa t$",
    "dt": r"$\kappa\,\mathrm{d}t$",
}


def symbol(key: str) -> str:
    """How a key is written on an axis."""
    return _SYMBOLS.get(key, key)


def short(value: Any) -> str:
    """A setting's value."""
    return (
        f"{value:g}"
        if isinstance(value, int | float) and value is not bool(value)
        else literal(str(value))
    )


def stated(key: str, value: Any) -> str:
    """A setting and its value."""
    return f"{symbol(key)} = {short(value)}"


def study_labels(tables: Sequence[Table], key: str) -> list[str]:
    """The value of `key` in each study, after the study's name unless that tells them all apart."""
    labels = [stated(key, float(f"{table.settings[key]:.4g}")) for table in tables]
    if len(set(labels)) == len(labels):
        return labels
    return [
        f"{literal(t.settings['study'])}, {text}" for t, text in zip(tables, labels, strict=True)
    ]
