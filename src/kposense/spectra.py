"""Measured spectra, as an analyser or a script saved them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from kposense._checks import InputError
from kposense.records import Array

Scale: TypeAlias = Literal["power", "amplitude", "dB"]


@dataclass(frozen=True, eq=False)
class Spectra:
    """One channel of one or more files, in the files' own unit.

    Attributes:
        frequency: in Hz, rising. It need not be evenly spaced, and may start below zero.
        values: shaped (sweeps, points). NaN marks a missing point.
        scale: what the values are, or None if neither the files nor the caller said.
        unit: as the files give it, such as "dBm".
        rbw: the resolution bandwidth in Hz, if it is stated.
        averages: how many spectra each sweep is the mean of, if that is stated.
        names: a label for each sweep.
        channel: the name of the channel.
        warnings: what was odd about the files.
    """

    frequency: Array
    values: Array
    scale: Scale | None
    unit: str = ""
    rbw: float | None = None
    averages: float | None = None
    names: tuple[str, ...] = ()
    channel: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def power(self) -> Array:
        """The values as a power, up to a constant factor."""
        if self.scale is None:
            raise InputError("the spectrum's scale is unknown: say if it is power, amplitude or dB")
        if self.scale == "dB":
            return 10 ** (self.values / 10)
        return self.values**2 if self.scale == "amplitude" else self.values
