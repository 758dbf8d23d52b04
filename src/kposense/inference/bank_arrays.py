"""A `Bank` as plain arrays, for a saved loop. Damaged arrays raise `ValueError` or `KeyError`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kposense._checks import whole
from kposense.findings import Finding
from kposense.inference.bank import Bank
from kposense.inference.pump_off import NEGLIGIBLE, PumpOff
from kposense.records import Array


def arrays_of(bank: Bank) -> dict[str, Any]:
    """All that `Bank.at_vacuum` does not make again from the loop's arguments."""
    misfit, off = bank.checks.misfit, bank.pump_off
    return {
        "samples": bank.samples,
        "nodes": bank.nodes,
        "fixed": bank.fixed,
        "states": bank.states,
        "check_sums": bank.checks.sums,
        "misfit": [misfit.kind, misfit.text] if misfit else ["", ""],
        "probation": bank.checks.probation,
        "pump_off": [off.of_vacuum, off.log_odds, off.waited, off.relapse],
        "pump_off_states": bank.pump_off.states,
    }


def restored(fresh: Bank, saved: Mapping[str, Any], *, with_checks: bool) -> Bank:
    """The `fresh` bank of the same loop, in the `saved` state.

    Args:
        with_checks: false for a file from before the checks, whose record is taken to have fitted.
    """
    nodes = _finite(saved["nodes"], (saved["nodes"].size,))
    states, fixed = _finite(saved["states"], (len(fresh.states), len(nodes))), saved["fixed"]
    if len(nodes) < 3 or fixed.shape != nodes.shape or not np.all(np.diff(nodes) > 0):
        raise ValueError
    samples = whole("samples", saved["samples"], least=0)
    bank = replace(fresh, nodes=nodes, fixed=fixed.astype(bool), states=states, samples=samples)
    if not with_checks:
        odds = NEGLIGIBLE if samples else 0.0
        return replace(bank, pump_off=PumpOff.at_odds(odds, fresh.pump_off.nodes))

    kind, text = map(str, saved["misfit"])
    checks = replace(
        fresh.checks,
        sums=_finite(saved["check_sums"], (max(len(saved["check_sums"]), 1), 4)),
        misfit=Finding(kind, misfit=True, text=text) if kind else None,
        probation=whole("probation", saved["probation"], least=0),
    )
    of_vacuum, *others = _finite(saved["pump_off"], (4,)).tolist()
    undriven = _finite(saved["pump_off_states"], fresh.pump_off.states.shape)
    pump_off = PumpOff(of_vacuum, fresh.pump_off.nodes, undriven, *others)
    return replace(bank, checks=checks, pump_off=pump_off)


def _finite(saved: Any, shape: tuple[int, ...]) -> Array:
    values = np.array(saved, float, order="C")
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError
    return values
