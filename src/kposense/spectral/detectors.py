"""The bands of all the traces that share one detector."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kposense.records import Array
from kposense.spectral.added_noise import rising_noise
from kposense.spectral.analyser import Swept
from kposense.spectral.bands import Bands
from kposense.spectral.chain import Chain
from kposense.spectral.layout import Range
from kposense.spectral.mixer import terms_of_vacuum, through_chain
from kposense.spectral.periodogram import Periodogram
from kposense.spectral.response import Response, is_passband
from kposense.spectral.sources import Source
from kposense.spectral.spurious import Spurious
from kposense.spectral.stokes import vacuum


class BandedTrace(NamedTuple):
    """One trace, and the `rows` that its bands fill among those of its detector."""

    source: Source
    spectrum: Periodogram | Swept
    spurious: Spurious
    bands: Bands
    rows: slice

    def in_file(self, distance: float) -> float:
        """The file's frequency of a line, on the side of the carrier where it is stronger."""
        odd = self.spectrum.stokes[-1, round(self.spectrum.index(distance))]
        return self.source.in_file(distance, math.copysign(1, odd))


@dataclass(frozen=True, eq=False)
class Detector:
    """The traces of one detector, band after band. Powers are in units of `level`.

    Attributes:
        traces: those with the pump on, then any pump-off trace, and then any dark one.
        band: the range of frequencies that the bands cover.
        stokes: shaped (1, bands) for one current, and (4, bands) for I and Q.
        chain: the simplest that may describe it.
        responses: the families to try for the chain's R, from the fewest parameters on.
        is_cut: whether the pump-off or the dark spectrum lacks a part of the range that is wanted.
        aliased: the share of the vacuum's power that is aliased noise, where the oscillator shows.
    """

    traces: list[BandedTrace]
    band: Range
    level: float
    frequency: Array
    stokes: Array
    count: Array
    chain: Chain
    responses: list[Response]
    is_cut: bool
    aliased: float

    @property
    def power(self) -> Array:
        """s₀ of each band."""
        return self.stokes[0]

    @property
    def is_iq(self) -> bool:
        """Whether it records I and Q."""
        return len(self.stokes) > 1

    @property
    def reference(self) -> BandedTrace:
        """The trace that shows the vacuum best: the pump-off one, if there is one."""
        return reference_of(self.traces)

    @property
    def calibrated(self) -> bool:
        """Whether it has a pump-off trace."""
        return not self.reference.source.pumped

    @property
    def has_dark(self) -> bool:
        """Whether it has a dark trace."""
        return self.traces[-1].source.role == "dark"

    @property
    def measurements(self) -> set[int]:
        """The numbers of the measurements that it took."""
        return {trace.source.measurement for trace in self.traces}

    def with_rising_noise(self) -> Chain | None:
        """The chain with noise that rises towards zero frequency, if the bands could hold that."""
        if self.has_dark or is_passband(self.frequency):
            return None
        return replace(self.chain, rise=rising_noise(self.frequency, self.power))

    def mixer_terms(self, *, all_vacuum: bool = False) -> dict[str, float]:
        """The terms of `mixer` to fit, with first values from the bands that show the vacuum."""
        if not self.is_iq:
            return {}
        rows = self.chain.lit if all_vacuum else self.reference.rows
        count = self.count[rows]
        always: tuple[str, ...] = (
            ("tilt", "bend") if self.traces[0].source.carrier else ("gain", "skew")
        )
        if not self.calibrated:
            always += ("tilt",)
        x = self.frequency[rows] / self.frequency.max()
        terms = terms_of_vacuum(self.stokes[:, rows], x, count, always)
        # With the pump on, the oscillator's own noise passes for the terms of higher order.
        return {k: v for k, v in terms.items() if k in always or self.calibrated}

    def vacuum(self, trials: int) -> Array:
        """The shape of the vacuum, which a dark trace lacks, shaped (trials, 1 or 4, bands)."""
        shapes = np.zeros((trials, *self.stokes.shape))
        shapes[..., self.chain.lit] = vacuum(len(self.stokes))
        return shapes

    def of_vacuum(self) -> Array:
        """The shape that best suits all its bands if there is no oscillator, as a single trial."""
        if not self.is_iq:
            return self.vacuum(1)
        return through_chain(self.vacuum(1), self.frequency, self.mixer_terms(all_vacuum=True))

    def conjugated(self) -> "Detector":
        """The same bands with the sign of Q turned."""
        return replace(
            self, stokes=self.stokes * np.array([[1], [1], [-1], [-1]])[: len(self.stokes)]
        )


def reference_of(traces: list[BandedTrace]) -> BandedTrace:
    """The last one that sees light."""
    return traces[-2] if traces[-1].source.role == "dark" else traces[-1]
