"""`kposense estimate`: the frequency, its error budget and the verdict, from measured traces."""

import argparse
import json

from kposense.cli._lab import add_lab_arguments, finish, run_lab
from kposense.lab import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `kposense estimate`."""
    add_lab_arguments(parser)


def main(arguments: argparse.Namespace) -> int:
    """Estimate, and print what was understood and what was found."""
    outcome = run_lab(arguments, need_data=True)
    settings, measurements, found, waiting = outcome
    assert found is not None
    if arguments.json:
        warnings = report.all_warnings(found, None, waiting)
        fields = report.estimate_fields(found, settings[0]) | {"warnings": warnings}
        return finish(arguments, outcome, json.dumps(fields, allow_nan=False))
    lines = report.full_report(settings, measurements, found, None, waiting)
    return finish(arguments, outcome, "\n".join(lines).rstrip())
