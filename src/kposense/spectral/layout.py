"""Which frequencies are fitted, and how finely."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

Range: TypeAlias = tuple[float, float]

NARROW = 20  # a line so many linewidths from zero is fitted in a band of its own
BASEBAND = 100  # in κ: the farthest that fine bands run on from zero frequency
_CORE, _WINGS = 3, 40  # in κ, on either side of a narrow line: the fine bands, and all
FLOOR = 4  # else the bands go this many times past the last line, to see the bare vacuum
_PER_LINEWIDTH, _MOST_BANDS = 12, 600  # across a line
_GROWTH = 0.12  # a band's width over its distance from a line, or from zero


@dataclass(frozen=True)
class Layout:
    """The plan of the bands. Frequencies are angular.

    Attributes:
        kappa: the linewidth that the bands resolve.
        lines: the ranges in which the oscillator can shape the spectrum on the scale of κ.
        band: the range to fit.
        chosen: whether the user chose `band`. If not, it ends where the detector's passband does.
        is_survey: whether it only serves to find κ.
    """

    kappa: float
    lines: tuple[Range, ...]
    band: Range
    chosen: bool
    is_survey: bool = False

    @classmethod
    def around(
        cls, kappa: float, centres: Sequence[float], farthest: float, band: Range | None
    ) -> "Layout":
        """The layout for traces with lines at `centres`, which is 0 for a trace without one.

        Args:
            farthest: the largest |ω| in the prior.
            band: the user's choice, if any.
        """
        lines, ranges = [], []
        for centre in centres:
            if centre > NARROW * kappa:
                wings = min(_WINGS * kappa, centre / 2)
                lines.append((centre - _CORE * kappa, centre + _CORE * kappa))
                ranges.append((centre - wings, centre + wings))
            else:
                lines.append((0.0, kappa + min(farthest, BASEBAND * kappa)))
                ranges.append((0.0, FLOOR * lines[-1][1]))
        whole = min(low for low, _ in ranges), max(high for _, high in ranges)
        return cls(kappa, tuple(sorted(set(lines))), band or whole, band is not None)

    @classmethod
    def across(cls, kappa: float, centres: Range, band: Range | None) -> "Layout":
        """The layout for a narrow line that moves anywhere between two `centres`."""
        low, high = centres
        line = low - _CORE * kappa, high + _CORE * kappa
        whole = low - min(_WINGS * kappa, low / 2), high + _WINGS * kappa
        if line[0] <= whole[0]:
            line, whole = (0.0, line[1]), (0.0, whole[1])
        return cls(kappa, (line,), band or whole, band is not None)

    def suits(self, kappa: float) -> bool:
        """Whether the bands are about right for a line of this width."""
        return 0.5 < kappa / self.kappa < 2

    @property
    def narrow_lines(self) -> list[Range]:
        """The `lines` that lie far from zero."""
        return [line for line in self.lines if line[0] > 0]

    @property
    def highest(self) -> float:
        """The highest frequency that the sampling must resolve well."""
        return max(self.band[1] / FLOOR, *(high for _, high in self.lines))

    def width(self, frequency: float) -> float:
        """The width of a band at `frequency`."""
        width = _GROWTH * frequency
        for low, high in self.lines:
            finest = max(self.kappa / _PER_LINEWIDTH, (high - low) / _MOST_BANDS)
            width = min(width, max(finest, _GROWTH * max(low - frequency, frequency - high)))
        return width
