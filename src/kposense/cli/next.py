"""`kposense next`: the drive and the phase to measure at next."""

import argparse
import json

from kposense.cli._lab import BAD_FIT, add_lab_arguments, finish, run_lab
from kposense.lab import report
from kposense.lab.advice import advise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `kposense next`."""
    add_lab_arguments(parser)
    parser.add_argument("--max-photons", metavar="N", help="the cap on the steady photon number")
    parser.add_argument(
        "--risk", metavar="P", help="the chance of passing it, or of latching (default 0.001)"
    )
    words = "move the pump to the other side of the resonator, at a drive that is safe on both"
    parser.add_argument("--mirror", action="store_true", default=None, help=words)


def main(arguments: argparse.Namespace) -> int:
    """Estimate from whatever was measured, and print the next settings."""
    outcome = run_lab(arguments, need_data=False)
    settings, measurements, found, waiting = outcome
    chosen = advise(settings[-1], found)
    if arguments.json:
        warnings = report.all_warnings(found, chosen, waiting)
        fields = report.next_fields(chosen, settings[-1]) | {"warnings": warnings}
        fields |= report.power_fields(chosen, found, settings[-1])
        text = json.dumps(fields, allow_nan=False)
    else:
        text = "\n".join(report.full_report(settings, measurements, found, chosen, waiting))
    status = finish(arguments, outcome, text.rstrip())
    return status if chosen.sensor.epsilon else BAD_FIT
