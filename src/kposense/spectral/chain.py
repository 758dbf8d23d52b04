"""The detection chain, as a family of curves on the bands of one detector. The mean power is

    μ = R(ν) × (the trace's gain) × (the oscillator's spectrum) + Σ (added noise) + rounding.

The added noise is the electronics' own, and the wings of other modes. The parameters are those of
the response R, then one for each gain, and then those of each noise. All but the first kind have a
standard normal prior. They come as rows, one row for each trial device.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kposense.records import Array
from kposense.spectral.response import Response

BROAD = 3.0  # the deviation of the logarithm of a level that the data is to fix


class AddedNoise(NamedTuple):
    """A power of `guess` × exp(`basis` @ parameters) in each band."""

    guess: Array
    basis: Array


@dataclass(frozen=True, eq=False)
class Chain:
    """One family of curves.

    Attributes:
        response: on the bands that see light. A dark trace's come after those.
        gains: the logarithm's change for one deviation of each gain, shaped (bands, gains).
        rise: the noise that rises towards zero frequency, where no dark trace shows it.
    """

    response: Response
    gains: Array
    rounding: Array
    noises: tuple[AddedNoise, ...] = ()
    rise: AddedNoise | None = None

    @property
    def added(self) -> tuple[AddedNoise, ...]:
        """All the noises."""
        return (*self.noises, self.rise) if self.rise else self.noises

    @property
    def lit(self) -> slice:
        """The bands that see light."""
        return slice(len(self.response.basis))

    @cached_property
    def columns(self) -> list[slice]:
        """The parameters of the response, of the gains, and of each noise."""
        bases = self.response.basis, self.gains, *(noise.basis for noise in self.added)
        ends = np.cumsum([0, *(basis.shape[1] for basis in bases)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.columns[-1].stop

    @property
    def free_size(self) -> int:
        """How many of them take a degree of freedom from the data, which a gain does not."""
        return self.size - self.gains.shape[1]

    @cached_property
    def prior_weights(self) -> Array:
        """The information of each parameter's prior."""
        return np.append(self.response.prior_weights, np.ones(self.size - self.columns[0].stop))

    def with_response(self, response: Response) -> "Chain":
        """The same with another family for R."""
        return replace(self, response=response)

    def start(self, powers: Array, shapes: Array, count: Array) -> Array:
        """Parameters that nearly fit `powers`, which like `shapes` are (rows, currents, bands)."""
        parameters, lit = np.zeros((len(shapes), self.size)), self.lit
        floor = self.rounding + sum(noise.guess for noise in self.added)
        filtered = np.maximum(powers - floor, 0.2 * powers)[..., lit]
        seen = np.mean(filtered / shapes[..., lit], axis=1)
        parameters[:, self.columns[0]] = self.response.start(seen, count[lit])
        return parameters

    def moved(self, parameters: Array, steps: Array, count: Array) -> Array:
        """The parameters after Newton's `steps`."""
        moved, own = parameters + steps, self.columns[0]
        moved[:, own] = self.response.moved(parameters[:, own], steps[:, own], count[self.lit])
        return moved

    def curve(self, parameters: Array) -> Array:
        """R times the gain, shaped (rows, bands). It is 1 for a dark trace."""
        curve = np.exp(parameters[:, self.columns[1]] @ self.gains.T)
        curve[:, self.lit] *= self.response.curve(parameters[:, self.columns[0]])
        return curve

    def floor(self, parameters: Array) -> Array:
        """The added noise and the rounding. It broadcasts to (rows, bands)."""
        return sum(self._noise_powers(parameters), self.rounding[np.newaxis])

    def curve_slopes(self, parameters: Array) -> Array:
        """∂ ln(`curve`)/∂(parameters). It broadcasts to (rows, bands, parameters)."""
        of_response = self.response.slopes(parameters[:, self.columns[0]])
        slopes = np.zeros((*of_response.shape[:-2], len(self.gains), self.size))
        slopes[..., self.lit, self.columns[0]] = of_response
        slopes[..., self.columns[1]] = self.gains
        return slopes

    def floor_slopes(self, parameters: Array) -> Array:
        """∂(`floor`)/∂(parameters), shaped (rows, bands, parameters)."""
        slopes = np.zeros((len(parameters), len(self.gains), self.size))
        for noise, power, columns in zip(
            self.added, self._noise_powers(parameters), self.columns[2:], strict=True
        ):
            slopes[..., columns] = power[..., np.newaxis] * noise.basis
        return slopes

    def is_plausible(self, parameters: Array, count: Array) -> bool:
        """Whether the R of one row may be the detector's."""
        return self.response.is_plausible(parameters[self.columns[0]], count[self.lit])

    def _noise_powers(self, parameters: Array) -> list[Array]:
        return [
            noise.guess * np.exp(parameters[:, columns] @ noise.basis.T)
            for noise, columns in zip(self.added, self.columns[2:], strict=True)
        ]
