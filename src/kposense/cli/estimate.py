"""`kposense estimate`: the frequency, its error budget and the verdict, from measured traces."""

import argparse
import json
from typing import Any

from kposense.cli._lab import add_lab_arguments, finish, run_lab
from kposense.lab.report import estimate_fields, estimate_lines, understood, warning_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `kposense estimate`."""
    add_lab_arguments(parser)


def main(arguments: argparse.Namespace) -> int:
    """Estimate, and print what was understood and what was found."""
    outcome = run_lab(arguments, need_data=True)
    settings, measurements, found, waiting = outcome
    assert found is not None
    warnings = [*found.warnings, *waiting]
    if arguments.json:
        report: dict[str, Any] = estimate_fields(found, settings) | {"warnings": warnings}
        return finish(arguments, outcome, json.dumps(report, allow_nan=False))
    lines = understood(settings, measurements) + estimate_lines(found, settings)
    return finish(arguments, outcome, "\n".join(lines + warning_lines(warnings)).rstrip())
