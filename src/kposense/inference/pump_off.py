"""The odds that a running record shows no pump. It works with κ = 1.

An oscillator far from threshold gives little signal. So a record with none, because the pump is off
or the light is blocked, passes for a high |ω| and invites a strong drive, and it fails no test for
a long time. That hypothesis is therefore weighed against the bank's, from even odds. In the
bank's likelihood each ω counts as ω² + ¼, which favours those that take longest to show a pump.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kposense._kernels.jit import kernel
from kposense.likelihood.choose import running_filters
from kposense.likelihood.kalman_step import LOG_LIKELIHOOD, ROWS
from kposense.records import Array
from kposense.sensor import Sensor

_CONVINCING = 9.0  # the log-odds at which the pump is said to be off
_SUREST = 18.0  # the highest, so that a pump that comes back is soon believed
_SETTLED = -9.0  # and those under which the wait for it is over
NEGLIGIBLE = -35.0  # the lowest


@dataclass(frozen=True, eq=False)
class PumpOff:
    """The hypotheses of no pump, each with its log-odds against the bank.

    Attributes:
        of_vacuum: that the record is the vacuum's noise.
        nodes: the frequencies of an undriven thermal peak, whose filters run only if there is heat.
        states: those filters. Their LOG_LIKELIHOOD is the log-odds.
        log_odds: of the likelier of the two ways to have no pump.
        waited: how long that has been in doubt, without the gaps.
        relapse: by how much the log-odds have risen again, after the pump had shown.
    """

    of_vacuum: float
    nodes: Array
    states: Array
    log_odds: float
    waited: float = 0.0
    relapse: float = 0.0

    @classmethod
    def at_odds(cls, log_odds: float, nodes: Array) -> "PumpOff":
        """With those log-odds for the vacuum, and the same for all the `nodes` together."""
        states = np.zeros((ROWS, len(nodes)))
        states[LOG_LIKELIHOOD] = log_odds
        return cls(log_odds, nodes, states, log_odds)

    @property
    def is_convincing(self) -> bool:
        """Whether the odds are so high that the record counts as a misfit."""
        return self.log_odds > _CONVINCING

    def after(
        self, dy: Array, reduced: Sensor, dt: float, of_bank: float, jump: float
    ) -> "PumpOff":
        """The odds after the samples `dy`.

        Args:
            of_bank: the bank's log-likelihood of those samples, from `log_evidence`.
            jump: the probability that the pump failed meanwhile.
        """
        seen, least = dy[~np.isnan(dy)], math.log(jump + math.exp(NEGLIGIBLE))
        gain = -(float(seen @ seen) / dt - len(seen)) / 2 - of_bank
        of_vacuum = min(max(self.of_vacuum + gain, least), _SUREST)
        states = self.states.copy()
        logs = states[LOG_LIKELIHOOD]
        if reduced.thermal:
            running_filters(replace(reduced, epsilon=0.0, chi=0.0), self.nodes, dt)(dy, states)
            logs -= of_bank
            np.maximum(logs - max(logs.max() - _SUREST - math.log(len(logs)), 0), least, out=logs)
            log_odds = max(of_vacuum, float(np.logaddexp.reduce(logs)) - math.log(len(logs)))
        else:
            logs[:] = log_odds = of_vacuum
        waited = self.waited + len(seen) * dt if log_odds > _SETTLED else 0.0
        relapse = 0.0
        if self.relapse or self.log_odds < _SETTLED:
            relapse = max(min(self.relapse + log_odds - self.log_odds, log_odds - least), 0.0)
        return PumpOff(of_vacuum, self.nodes, states, log_odds, waited, relapse)


@kernel
def log_evidence(nodes: Array, logs: Array) -> float:
    """ln ∫ (ω² + ¼) exp(logs) dω. Its change over some samples is the bank's log-likelihood."""
    top, total = logs.max(), 0.0
    for i in range(len(nodes)):
        cell = (nodes[min(i + 1, len(nodes) - 1)] - nodes[max(i - 1, 0)]) / 2
        total += cell * (nodes[i] ** 2 + 0.25) * math.exp(logs[i] - top)
    return float(top + math.log(total))
