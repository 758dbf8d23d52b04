"""`kposense inspect`: how a file of traces is understood."""

import argparse
from typing import Any


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that reads traces."""
    parser.add_argument("--channel", help="the channel's name, or its number as inspect lists it")
    parser.add_argument("--dt", metavar="TIME", help="the step between samples, such as 2ns")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those options, as keywords of `read_traces`."""
    from kposense.lab.units import parse_time

    dt = None if arguments.dt is None else parse_time(arguments.dt)
    return {"channel": arguments.channel, "dt": dt}
