"""What every likelihood of the frequency offers to the search."""

from typing import Protocol

from kposense.findings import Finding
from kposense.records import Array


class Likelihood(Protocol):
    """The likelihood of one set of data, at a known device. Independent sets add."""

    def __call__(self, omegas: Array) -> Array:
        """ln p(data | ω), up to a constant, and −∞ where ω is impossible.

        It is shaped (omegas, times), with a column for each time at which a posterior is wanted.
        The last column is that of all the data.
        """

    def nodes(self, prior: tuple[float, float]) -> Array:
        """Rising frequencies across the prior, close enough to see every local maximum."""

    def findings(self, omega: float, std: float) -> list[Finding]:
        """What speaks against the estimate `omega` ± `std`."""
