"""What the likelihoods of records share, and the joint likelihood of several sets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from kposense._kernels.lanes import WIDTH
from kposense.findings import Finding
from kposense.likelihood.checks.verdict import misfit_findings
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.innovations import Innovations, Stretch
from kposense.likelihood.interface import Likelihood
from kposense.likelihood.nodes import Acquisition, acquisition_of, starting_nodes
from kposense.records import Array
from kposense.sensor import in_kappa_units
from kposense.theory.kerr.validity import holds

_MOST_ALLOWED = 3.0  # deviations; a method with a larger bias does not fit the records either


class RecordLikelihood(Likelihood, ABC):
    """The `Likelihood` of one `Dataset`, with a column for each of its marks.

    An exact method needs only `_values` and `_stretches`. An approximate one states its `bias` too.
    """

    batch = WIDTH  # how many frequencies it takes at the cost of one
    binning = 1  # how many samples it adds for each step

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.acquisition: Acquisition = acquisition_of(data)

    def __call__(self, omegas: Array) -> Array:
        values = self._values(omegas)
        return np.where(np.isfinite(values), values, -np.inf)

    def nodes(self, prior: tuple[float, float]) -> Array:
        return starting_nodes([self.acquisition], prior)

    def findings(self, omega: float, std: float) -> list[Finding]:
        return JointLikelihood([self]).findings(omega, std)

    def innovations(self, omega: float) -> Innovations:
        """Those of its own filter at `omega`."""
        records, sensor = self.data.records, self.data.sensor
        steps, dt = records.dy.shape[1] // self.binning, records.dt * self.binning * sensor.kappa
        stretches = partial(self._stretches, omega)
        reduced, scaled = in_kappa_units(sensor), omega / sensor.kappa
        return Innovations(stretches, len(records.dy), steps, dt, reduced, scaled)

    @property
    def method(self) -> tuple[object, ...]:
        """Its class and options. Two with one method give the same values for the same data."""
        return (type(self),)

    def constant(self) -> float:
        """What the last column lacks of ln p: −(N/2)(1 + ln 2π dt), for N samples."""
        count, _ = self.data.sample_sums()
        return -count / 2 * (1 + math.log(2 * math.pi * self.data.records.dt))

    def bias(self, omega: float) -> float:
        """A bound on the shift that the method's approximations give to an estimate `omega`."""
        return 0.0

    def bias_findings(self, omega: float, std: float) -> list[Finding]:
        """Whether those approximations are too rough for the estimate `omega` ± `std`."""
        return []

    @abstractmethod
    def _stretches(self, omega: float, length: int) -> Iterator[Stretch]:
        """The innovations at `omega`, with each record cut every `length` steps."""

    @abstractmethod
    def _values(self, omegas: Array) -> Array:
        """ln p less `constant`, shaped (omegas, marks). Any value not finite rules its ω out."""


class JointLikelihood(Likelihood):
    """The `Likelihood` of independent sets of records, which have equally many marks."""

    def __init__(self, factors: Sequence[RecordLikelihood]) -> None:
        self.factors = factors
        self.batch = min(each.batch for each in factors)
        self.method = [each.method for each in factors]

    def __call__(self, omegas: Array) -> Array:
        first, *others = self.factors
        return sum((each(omegas) for each in others), first(omegas))

    def nodes(self, prior: tuple[float, float]) -> Array:
        return starting_nodes([each.acquisition for each in self.factors], prior)

    def findings(self, omega: float, std: float) -> list[Finding]:
        biases = [found for each in self.factors for found in each.bias_findings(omega, std)]
        distinct = {found.text: found for found in biases}.values()
        datasets = [each.data for each in self.factors]
        sources = [each.innovations(omega) for each in self.factors]
        # A method that may shift ω by so many error bars may shift a test by about as much.
        allowed = min(self.bias(omega) / std, _MOST_ALLOWED) if std else 0.0
        misfits = misfit_findings(datasets, sources, allowed)
        # Past the range of the Kerr methods, they are themselves the likeliest cause of a misfit.
        in_range = not misfits or all(not d.sensor.chi or holds(d.sensor, omega) for d in datasets)
        return [*misfits, *distinct] if in_range else [*distinct, *misfits]

    def bias(self, omega: float) -> float:
        """The largest `bias` of any set."""
        return float(np.max([each.bias(omega) for each in self.factors]))
