"""A bank of filters that runs along one record, across changes of setting. It works with κ = 1.

It does not use `search.refine`, which computes the likelihood at a new node from the first sample
on. A running record is not kept, so a new node takes its state from its neighbours; see `mesh`.
From the nodes to the `Posterior`, it is `search.posterior_of`.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kposense._checks import InputError
from kposense.inference.density import Posterior
from kposense.inference.mesh import interpolated, missing_nodes, needed_nodes
from kposense.inference.mixing import mix
from kposense.inference.pump_off import PumpOff, log_evidence
from kposense.inference.search import posterior_of
from kposense.likelihood.checks.running import RunningChecks
from kposense.likelihood.choose import running_filters, running_innovations
from kposense.likelihood.kalman_step import LOG_LIKELIHOOD, ROWS, P, X
from kposense.records import Array
from kposense.sensor import Sensor

_FEWEST_NODES, _NODES_PER_KAPPA = 512, 64
_THERMAL_STRIDE = 4  # an undriven peak is broad, and needs only every so many nodes
_FEWEST_CHECKED = 16  # samples in a period of the checks
_MOST_ADDED = 4096
_PERIOD = 2.5  # the longest time between two revisions of the nodes
_MOST_VARIANCE = 1e-5  # the most variance that ω may gain in that time
_DIFFUSION_TIME = 1e4  # the nodes reach as far past the prior as ω diffuses in this time


@dataclass(frozen=True, eq=False)
class Bank:
    """One filter at each node, whose LOG_LIKELIHOOD is the log-density of ω there.

    Some nodes are fixed, and cover the prior. Others come and go with the posterior's peaks. A new
    one takes its state from its neighbours, while these are still close enough to tell it.

    Attributes:
        diffusion: d Var(ω)/dt.
        step_rate: how often ω jumps to anywhere in the prior.
        checks: whether the record fits the most probable filter.
        pump_off: the odds that it shows no pump.
        samples: how many it has seen.
    """

    dt: float
    diffusion: float
    step_rate: float
    nodes: Array
    fixed: NDArray[np.bool_]
    states: Array
    checks: RunningChecks
    pump_off: PumpOff
    samples: int = 0

    @classmethod
    def at_vacuum(
        cls, prior: tuple[float, float], dt: float, diffusion: float, step_rate: float
    ) -> "Bank":
        """The bank before any sample. It leaves room for ω to diffuse out of the prior."""
        (low, high), room = prior, math.sqrt(diffusion * _DIFFUSION_TIME)
        count = max(_FEWEST_NODES, math.ceil(_NODES_PER_KAPPA * (high - low + 2 * room)))
        nodes = np.unique(np.linspace(low - room, high + room, count))
        fixed, states = np.ones(len(nodes), bool), np.zeros((ROWS, len(nodes)))
        outside = (nodes - np.clip(nodes, low, high)) / np.diff(nodes).max()
        states[LOG_LIKELIHOOD] = -np.minimum(outside**2 / 4, 40)
        checks = RunningChecks(max(round(_PERIOD / dt), _FEWEST_CHECKED))
        pump_off = PumpOff.at_odds(0.0, nodes[::_THERMAL_STRIDE].copy())
        return cls(dt, diffusion, step_rate, nodes, fixed, states, checks, pump_off)

    def after(self, dy: Array, reduced: Sensor, scale: float) -> "Bank":
        """The bank after the samples `scale * dy`. How a record is cut up makes no difference."""
        longest = min(_PERIOD, _MOST_VARIANCE / self.diffusion) if self.diffusion else _PERIOD
        period = max(1, round(longest / self.dt))
        elapsed, done = period * self.dt, 0
        bank, filters = replace(self, states=self.states.copy()), None
        while done < len(dy):
            count = period - (self.samples + done) % period
            piece = scale * dy[done : done + count].astype(float)
            filters = filters or running_filters(reduced, bank.nodes, self.dt)
            before_piece = bank.states.copy()
            filters(piece, bank.states)
            bank._drop_failures()
            bank = bank._checked(piece, reduced, before_piece, self.samples + done)
            done += len(piece)
            if len(piece) == count:
                bank, before = bank._remeshed(), bank
                filters = filters if bank is before else None
                jump = -math.expm1(-self.step_rate * elapsed)
                mix(bank.nodes, bank.states, self.diffusion * elapsed, jump)
        return replace(bank, samples=self.samples + done)

    def posterior(self, kappa: float) -> Posterior:
        """The posterior now, in the unit in which the linewidth is `kappa`."""
        nodes = self.nodes * kappa
        return posterior_of(partial(interpolated, nodes, self.states[LOG_LIKELIHOOD]), nodes)

    def coarse_posterior(self, kappa: float) -> Posterior:
        """The posterior at the nodes alone: three a deviation, which is enough to steer by."""
        logs = self.states[LOG_LIKELIHOOD]
        return Posterior(self.nodes * kappa, np.exp(logs - logs.max()))

    @property
    def photons(self) -> float:
        """|⟨a⟩|² now, by the most probable filter."""
        x, p = self.states[[X, P], self.states[LOG_LIKELIHOOD].argmax()]
        return float(x * x + p * p) / 2

    def _checked(self, piece: Array, reduced: Sensor, before: Array, first: int) -> "Bank":
        """With the checks brought up to the `piece` that took the states from `before` to now."""
        logs = self.states[LOG_LIKELIHOOD]
        of_bank = log_evidence(self.nodes, logs) - log_evidence(self.nodes, before[LOG_LIKELIHOOD])
        jump = self.step_rate * len(piece) * self.dt
        pump_off = self.pump_off.after(piece, reduced, self.dt, of_bank, min(jump, 1))

        best = logs.argmax()
        z = running_innovations(reduced, self.nodes[best], self.dt, piece, before[:, best])
        checks = self.checks.after(piece, z, first)
        # The search starts anew from even odds, so the odds must first have come back to that.
        found_off = self.checks.misfit and self.checks.misfit.kind == "pump_off"
        if pump_off.is_convincing or (found_off and pump_off.log_odds > 0):
            checks = checks.failing("pump_off", {})
        if self.checks.misfit and not checks.misfit:
            # The record fits again. What the faulty samples said of ω and of the pump is dropped.
            mix(self.nodes, self.states, 0.0, 1.0)
            pump_off = PumpOff.at_odds(0.0, pump_off.nodes)
        return replace(self, checks=checks, pump_off=pump_off)

    def _drop_failures(self) -> None:
        """Rule out the hypotheses whose filters have overflowed."""
        if np.abs(self.states).max() < 1e100:
            return
        finite = np.all(np.abs(self.states) < 1e100, axis=0)
        if not finite.any():
            raise InputError("no frequency in the prior can give this stretch; check dy's scale")
        self.states[:, ~finite] = 0
        self.states[LOG_LIKELIHOOD, ~finite] = self.states[LOG_LIKELIHOOD, finite].min() - 1e3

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
            added = np.array([interpolated(nodes, row, new) for row in states])
            nodes = np.concatenate([nodes, new])
            order = np.argsort(nodes, kind="stable")
            nodes, fixed = nodes[order], np.concatenate([fixed, np.zeros(len(new), bool)])[order]
            states = np.concatenate([states, added], axis=1).take(order, axis=1)
        if nodes is self.nodes:
            return self
        return replace(self, nodes=nodes, fixed=fixed, states=states)
