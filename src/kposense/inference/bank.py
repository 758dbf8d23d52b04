"""A bank of filters that runs along one record, across changes of setting. It works with κ = 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from kposense._checks import InputError
from kposense.inference.density import Posterior
from kposense.inference.mesh import between, missing_nodes, needed_nodes
from kposense.inference.mixing import mix
from kposense.inference.search import posterior_of
from kposense.likelihood.kalman_step import LOG_LIKELIHOOD, ROWS, P, X, advance_bank
from kposense.likelihood.kerr.closure import closure_filters
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.discrete import exact_steps

# Takes the states, shaped (ROWS, nodes), through a stretch of samples, in place.
Filters: TypeAlias = Callable[[Array, Array], None]

_FEWEST_NODES, _NODES_PER_KAPPA = 512, 64
_MOST_ADDED = 4096
_PERIOD = 2.5  # the longest time between two looks at the nodes
_BLUR = 1e-5  # the most variance that ω may gain in that time
_WANDERING = 1e4  # the nodes reach as far past the prior as ω wanders in this time


def filters_for(reduced: Sensor, nodes: Array, dt: float) -> Filters:
    """The filters of a device: exact without Kerr, and the closure with it."""
    if reduced.chi:
        return closure_filters(reduced, nodes, dt)
    tables = exact_steps(reduced, nodes, dt)
    return lambda dy, states: advance_bank(dy, dt, tables, states)


@dataclass(frozen=True, eq=False)
class Bank:
    """One filter at each node, whose LOG_LIKELIHOOD is the log-density of ω there.

    Some nodes are fixed, and cover the prior. Others come and go with the posterior's peaks. A new
    one takes its state from its neighbours, while these are still close enough to tell it.

    Attributes:
        diffusion: d Var(ω)/dt.
        step_rate: how often ω leaps to anywhere in the prior.
        samples: how many it has seen.
    """

    dt: float
    diffusion: float
    step_rate: float
    nodes: Array
    fixed: NDArray[np.bool_]
    states: Array
    samples: int = 0

    @classmethod
    def at_vacuum(
        cls, prior: tuple[float, float], dt: float, diffusion: float, step_rate: float
    ) -> "Bank":
        """The bank before any sample. It leaves room for ω to wander out of the prior."""
        (low, high), room = prior, math.sqrt(diffusion * _WANDERING)
        count = max(_FEWEST_NODES, math.ceil(_NODES_PER_KAPPA * (high - low + 2 * room)))
        nodes = np.unique(np.linspace(low - room, high + room, count))
        fixed, states = np.ones(len(nodes), bool), np.zeros((ROWS, len(nodes)))
        outside = (nodes - np.clip(nodes, low, high)) / np.diff(nodes).max()
        states[LOG_LIKELIHOOD] = -np.minimum(outside**2 / 4, 40)
        return cls(dt, diffusion, step_rate, nodes, fixed, states)

    def after(self, dy: Array, reduced: Sensor, scale: float) -> "Bank":
        """The bank after the samples `scale * dy`. How a record is cut up makes no difference."""
        longest = min(_PERIOD, _BLUR / self.diffusion) if self.diffusion else _PERIOD
        period = max(1, round(longest / self.dt))
        elapsed, done = period * self.dt, 0
        bank, filters = replace(self, states=self.states.copy()), None
        while done < len(dy):
            count = period - (self.samples + done) % period
            piece = scale * dy[done : done + count].astype(float)
            filters = filters or filters_for(reduced, bank.nodes, self.dt)
            filters(piece, bank.states)
            bank._drop_failures()
            done += len(piece)
            if len(piece) == count:
                bank, before = bank._remeshed(), bank
                filters = filters if bank is before else None
                leap = -math.expm1(-self.step_rate * elapsed)
                mix(bank.nodes, bank.states, self.diffusion * elapsed, leap)
        return replace(bank, samples=self.samples + done)

    def posterior(self, kappa: float) -> Posterior:
        """The posterior now, in the unit in which the linewidth is `kappa`."""
        nodes = self.nodes * kappa
        return posterior_of(partial(between, nodes, self.states[LOG_LIKELIHOOD]), nodes)

    def sketch(self, kappa: float) -> Posterior:
        """The posterior at the nodes alone: three a deviation, which is enough to steer by."""
        scores = self.states[LOG_LIKELIHOOD]
        return Posterior(self.nodes * kappa, np.exp(scores - scores.max()))

    @property
    def photons(self) -> float:
        """|⟨a⟩|² now, by the most probable filter."""
        x, p = self.states[[X, P], self.states[LOG_LIKELIHOOD].argmax()]
        return float(x * x + p * p) / 2

    def _drop_failures(self) -> None:
        """Rule out the hypotheses whose filters have overflowed."""
        if np.abs(self.states).max() < 1e100:
            return
        sound = np.all(np.abs(self.states) < 1e100, axis=0)
        if not sound.any():
            raise InputError("no frequency in the prior can give this stretch; check dy's scale")
        self.states[:, ~sound] = 0
        self.states[LOG_LIKELIHOOD, ~sound] = self.states[LOG_LIKELIHOOD, sound].min() - 1e3

    def _remeshed(self) -> "Bank":
        nodes, fixed, states = self.nodes, self.fixed, self.states
        keep = needed_nodes(nodes, states[LOG_LIKELIHOOD], fixed)
        if not keep.all():
            nodes, fixed, states = nodes[keep], fixed[keep], states.compress(keep, axis=1)
        while (
            0
            < len(new := missing_nodes(nodes, states[LOG_LIKELIHOOD]))
            < _MOST_ADDED - np.sum(~fixed)
        ):
            added = np.array([between(nodes, row, new) for row in states])
            nodes = np.concatenate([nodes, new])
            order = np.argsort(nodes, kind="stable")
            nodes, fixed = nodes[order], np.concatenate([fixed, np.zeros(len(new), bool)])[order]
            states = np.concatenate([states, added], axis=1).take(order, axis=1)
        if nodes is self.nodes:
            return self
        return replace(self, nodes=nodes, fixed=fixed, states=states)
