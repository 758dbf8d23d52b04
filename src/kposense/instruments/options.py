"""What the user says about a file. It outranks all that the file says or suggests."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from kposense._checks import InputError, positive

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_traces`, checked. Each is also a flag and a key of a settings file."""

    channel: str | None = None
    dt: float | None = None
    iq: tuple[str, str] | None = None
    conjugate: bool = False

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Options":
        """From values as they were typed or passed, with `dt` in seconds. None is no value."""
        given = {key: values[key] for key in OPTIONS if values.get(key) is not None}
        if "channel" in given and "iq" in given:
            raise InputError("give either one channel or the two of iq, not both")
        return cls(**{key: _CHECKS[key](key, value) for key, value in given.items()})


def _name(key: str, value: Any) -> str:
    return str(value).strip()


def _two_names(key: str, value: Any) -> tuple[str, str]:
    names = value
    if isinstance(value, str):
        names = value.split(next((mark for mark in ";," if mark in value), None))
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise InputError(f"{key} takes two channels, such as [CH1, CH2], not {value!r}")
    return _name(key, names[0]), _name(key, names[1])


def _truth(key: str, value: Any) -> bool:
    if (word := str(value).strip().lower()) not in _TRUTHS:
        raise InputError(f"{key} must be true or false, not {value!r}")
    return _TRUTHS[word]


OPTIONS = tuple(field.name for field in fields(Options))
_CHECKS: dict[str, Any] = {"channel": _name, "dt": positive, "iq": _two_names, "conjugate": _truth}
