"""Records of the oscillator with Kerr, from its full conditional dynamics in Fock space.

The state is that of an observer who sees all the lost light and every thermal kick, so it stays
pure. A detector of efficiency η then reads dy = √η dy₁ + √(1 − η) dW′. With heterodyne detection
each current has half of that light, so 2η stands for η.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kposense._checks import InputError
from kposense._kernels.jit import in_threads
from kposense._kernels.lanes import WIDTH
from kposense.records import Array, Start, simulated_dtype
from kposense.sensor import Sensor, in_kappa_units
from kposense.simulation.kerr.step import Port, Scheme, empty_states, run_steps
from kposense.simulation.kerr.tables import evolution, splitting
from kposense.simulation.normals import fill_normal
from kposense.theory.discrete import in_blocks
from kposense.theory.kerr.effective import fastest_rate, inner_steps
from kposense.theory.kerr.master import MOST_LEVELS, pure_states

_STEP_ANGLE = 0.16  # the fastest rate of the device, times the inner step
_DROPPED = 3e-5  # the amplitude, per time, below which a level is dropped
_MISFIT = 0.05  # per time: more than this, and the light was not drawn from its true law
_BATCH = 2048  # inner steps that are drawn, and if need be repeated with more levels, at a time
_MOST_OFFSET = 1 / 16  # how far ω may stray from that of the tables


class FockStates:
    """Up to WIDTH oscillators that advance stretch by stretch, with κ = 1.

    Args:
        psi: their states in its columns, over any number of Fock levels.
    """

    def __init__(self, psi: Any) -> None:
        self._count = psi.shape[1]
        self._phi = 0.0  # the states are kept turned by the last homodyne phase
        self._rate = 0.0  # what earlier, stronger settings still demand of the inner step
        self._hold(in_blocks(psi)[0], levels=max(64, 1 << (len(psi) - 1).bit_length()))

    @property
    def photons(self) -> Array:
        """⟨a†a⟩ of each oscillator now, given all the light that has left it."""
        psi = self._psi[:, : self._count]
        return np.arange(len(psi)) @ np.abs(psi) ** 2

    def advance(
        self, reduced: Sensor, omegas: Array, dt: float, streams: Sequence[np.random.Generator]
    ) -> NDArray[Any]:
        """Take one sample at each of `omegas`. Each oscillator draws from its own stream."""
        rate = max(self._rate, fastest_rate(reduced, float(np.abs(omegas).max())))
        substeps = inner_steps(dt, rate, _STEP_ANGLE)
        if reduced.phi != self._phi:
            turn = np.exp(1j * (self._phi - reduced.phi) * np.arange(len(self._psi)))
            self._hold(turn[:, np.newaxis] * self._psi, len(turn))
            self._phi = reduced.phi
        dy, done = np.empty((self._count, len(omegas)), simulated_dtype(reduced)), 0
        while done < len(omegas):
            batch = omegas[done : done + max(1, _BATCH // substeps)]
            batch = batch[np.logical_and.accumulate(np.abs(batch - batch[0]) <= _MOST_OFFSET)]
            light = self._detect(reduced, np.repeat(batch, substeps), dt / substeps, streams)
            samples = sum(light[:, k::substeps] for k in range(substeps))
            dy[:, done : done + len(batch)] = samples * math.sqrt(dt / substeps)
            done += len(batch)
        self._rate = rate * math.exp(-len(omegas) * dt)
        return dy

    @property
    def _psi(self) -> Any:
        return self._states[0, ::2] + 1j * self._states[0, 1::2]

    def _hold(self, psi: Any, levels: int) -> None:
        self._states = empty_states(4, levels)
        self._states[0, : 2 * len(psi)] = np.stack([psi.real, psi.imag], 1).reshape(-1, WIDTH)

    def _detect(
        self, reduced: Sensor, omegas: Array, h: float, streams: Sequence[np.random.Generator]
    ) -> NDArray[Any]:
        """What each detector reads in an inner step at each of `omegas`, in vacuum deviations."""
        # For each oscillator: each port's draws, two rows for heat, and the vacuum that dilutes.
        ports, eta = reduced.currents, reduced.currents * reduced.eta
        kinds = ports + (2 if reduced.thermal else 0)
        draws = np.zeros((WIDTH, kinds + ports * (eta < 1), len(omegas)))
        for stream, own in zip(streams, draws, strict=False):
            fill_normal(stream, own.ravel())
        draws[self._count :] = draws[0]
        lanes, angles = draws[:, :kinds].T.copy(), (omegas - omegas[0]) * h
        before, light = self._psi, np.empty((len(omegas), ports, WIDTH))
        levels = len(before)
        while True:
            scheme, misfit = _scheme(reduced, float(omegas[0]), h, levels), np.zeros((1, WIDTH))
            if run_steps(self._states, scheme, angles, lanes, light, misfit):
                break
            levels *= 2
            self._hold(before, min(levels, MOST_LEVELS))
            if levels > MOST_LEVELS:
                raise InputError(_too_bright(reduced, omegas[0]))
        if not np.all(misfit <= 1 + _MISFIT * len(omegas) * h):
            raise InputError(
                f"the state in Fock space changes too fast for an inner step of {h:.3g}/kappa; "
                "use a dt several times shorter than that"
            )
        seen, vacuum = light.T[: self._count], draws[: self._count, kinds:]
        if eta < 1:
            seen = math.sqrt(eta) * seen + math.sqrt(1 - eta) * vacuum
        return seen[:, 0] if ports == 1 else seen[:, 0] + 1j * seen[:, 1]


class FockState:
    """One oscillator that starts in vacuum, as the `State` of a driven `Oscillator`."""

    def __init__(self) -> None:
        self._states = FockStates(np.ones((1, 1)))

    @property
    def photons(self) -> float:
        """⟨a†a⟩ now, given all the light that has left it, detected or not."""
        return float(self._states.photons[0])

    def advance(
        self, reduced: Sensor, omegas: Array, dt: float, noise: np.random.Generator
    ) -> NDArray[Any]:
        """Take one step at each of `omegas`, and return the samples."""
        return self._states.advance(reduced, omegas, dt, [noise])[0]


def kerr_records(
    sensor: Sensor,
    omega: float,
    dt: float,
    shape: tuple[int, int],
    start: Start,
    stream: Callable[[int], np.random.Generator],
) -> NDArray[Any]:
    """Simulate the records in blocks of WIDTH, on several threads."""
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    weights, states = pure_states(reduced, omega) if start == "steady" else ([1.0], np.ones((1, 1)))
    borders = np.cumsum(weights)[:-1]
    dy, omegas = np.empty(shape, simulated_dtype(sensor)), np.broadcast_to(omega, shape[1])

    def make_block(first: int) -> None:
        block = dy[first : first + WIDTH]
        streams = [stream(first + j) for j in range(len(block))]
        oscillators = FockStates(states[:, np.searchsorted(borders, [s.random() for s in streams])])
        block[:] = oscillators.advance(reduced, omegas, dt * sensor.kappa, streams)
        block /= math.sqrt(sensor.kappa)

    in_threads(make_block, range(0, len(dy), WIDTH))
    return dy


@lru_cache(maxsize=16)
def _scheme(reduced: Sensor, omega: float, h: float, levels: int) -> Scheme:
    drive, share = reduced.epsilon * cmath.exp(-2j * reduced.phi), -math.expm1(-h)
    dropped = _DROPPED * h
    negligible = max(dropped / 100, 1e-15)
    each = share / reduced.currents
    of_what_is_left = [each / (1 - k * each) for k in range(reduced.currents)]
    return Scheme(
        evolution(omega, drive, reduced.chi, h / 2, levels, negligible),
        evolution(omega, drive, reduced.chi, h, levels, negligible),
        tuple(Port(splitting(part, levels, negligible), part) for part in of_what_is_left),
        each,
        math.sqrt(reduced.thermal * share / 2),
        dropped**2,
    )


def _too_bright(reduced: Sensor, omega: float) -> str:
    return (
        f"the oscillator outgrows the {MOST_LEVELS} Fock levels that can be simulated, at "
        f"epsilon = {reduced.epsilon:.4g}, omega = {omega:.4g} and chi = {reduced.chi:.3g} kappa; "
        "a weaker drive, less heat or a larger |chi| holds fewer photons"
    )
