"""`kposense inspect`: how a file of traces is understood."""

import argparse
import json
import math
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kposense.instruments.contents import Channel, Contents, naming_source
from kposense.instruments.lazy import blocks
from kposense.instruments.options import Options
from kposense.instruments.quadratures import paired
from kposense.instruments.reading import (
    NOTHING_TO_CONJUGATE,
    channels_by_file,
    complex_name,
    pick,
    pick_complex,
    pick_parts,
    pooled,
    survey,
)
from kposense.lab.units import format_time, parse_time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `kposense inspect`."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="a file of traces, or a folder")
    add_reading_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, for other programs")


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that reads traces."""
    parser.add_argument(
        "--channel",
        help="the channel's name, its number as inspect lists it, or a pattern such as 'shot*'",
    )
    parser.add_argument(
        "--dt", metavar="TIME", help="the step between samples, such as 2ns, if the file has none"
    )
    parser.add_argument("--iq", nargs=2, metavar=("I", "Q"), help="two channels to read as I + iQ")
    parser.add_argument(
        "--conjugate",
        action="store_true",
        default=None,
        help="flip the sign of Q, for a mixer that is wired the other way",
    )


def main(arguments: argparse.Namespace) -> int:
    """Print the step, the records and a summary of each channel."""
    dt = None if arguments.dt is None else parse_time(arguments.dt, "--dt")
    options = Options.of(vars(arguments) | {"dt": dt})
    files, warnings = survey(arguments.files, options)
    every = channels_by_file(files) or files[0].channels
    if options.channel or options.iq or not every[1:]:
        parts = pick_parts(files, options)
        is_complex = len(parts) == 2
    else:
        parts = pick_complex(files, None)
        is_complex = bool(parts)
        parts = parts or [pick(files, channel.name) for channel in every]
    channels = [pooled(part, dt) for part in parts]
    if is_complex:
        with naming_source(files[0].path):
            paired(channels[0], channels[1], options.conjugate)
        files[0].note(f"The trace is {complex_name(channels[0], channels[1], options.conjugate)}.")
        if options.conjugate:
            flipped = [record.map(partial(np.multiply, -1.0)) for record in channels[1].records]
            channels[1] = replace(channels[1], records=flipped)
    elif options.conjugate:
        warnings.append(NOTHING_TO_CONJUGATE)
    if len({(channel.dt, tuple(map(len, channel.records))) for channel in channels}) > 1:
        warnings.append("the channels differ in step or length: these are of the first")
    first = channels[0]
    report: dict[str, Any] = {
        "dt": first.dt,
        "samples": max(map(len, first.records)),
        "records": len(first.records),
        "channels": [_summary(channel) for channel in channels],
        "iq": [channel.name for channel in channels] if is_complex else None,
        "warnings": warnings + [warning for file in files for warning in file.warnings],
    }
    if arguments.json:
        print(json.dumps(report, allow_nan=False))
    else:
        places = {channel.name: f"#{k}" for k, channel in enumerate(every, 1)}
        lines = [*_overview(files, first), "", *_table(report["channels"], places)]
        lines += [f"warning: {warning}" for warning in report["warnings"]]
        encoding = sys.stdout.encoding or "utf-8"
        print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _summary(channel: Channel) -> dict[str, Any]:
    total, present = 0.0, 0
    for record in channel.records:
        for _, block in blocks(record):
            total += float(np.nansum(block))
            present += len(block) - int(np.count_nonzero(np.isnan(block)))
    numbers = {
        "first": channel.records[0][:1][0],
        "last": channel.records[-1][-1:][0],
        "mean": total / present if present else math.nan,
    }
    return {
        "name": channel.name,
        **{key: float(value) if math.isfinite(value) else None for key, value in numbers.items()},
        "unit": channel.unit,
        "missing": sum(map(len, channel.records)) - present,
    }


def _overview(files: list[Contents], channel: Channel) -> list[str]:
    title = str(files[0].path) + f" and {len(files) - 1:,} more" * (len(files) > 1)
    notes = dict.fromkeys(note for file in files for note in file.notes)
    lengths = sorted({len(record) for record in channel.records})
    samples = f"{lengths[0]:,}" + f" to {lengths[-1]:,}" * (len(lengths) > 1)
    if channel.dt is None:
        step = "unknown: give it with --dt"
    elif files[0].stored is not None:
        step = f"{channel.dt:g}"
    else:
        step = f"{format_time(channel.dt)}, so the longest record lasts "
        step += format_time(channel.dt * lengths[-1])
    return [
        title,
        *(f"  {note}" for note in list(notes)[:10]),
        "",
        f"records  {len(channel.records):,}",
        f"samples  {samples} in each",
        f"step     {step}",
    ]


def _table(summaries: list[dict[str, Any]], places: dict[str, str]) -> list[str]:
    rows = [["", "channel", "unit", "first", "last", "mean", "missing"]]
    for each in summaries:
        name, unit = (repr(each[key])[1:-1] for key in ("name", "unit"))  # no control characters
        numbers = ["gap" if each[key] is None else f"{each[key]:.6g}" for key in rows[0][3:6]]
        rows.append([places.get(each["name"], ""), name, unit, *numbers, f"{each['missing']:,}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{w}}" for cell, side, w in zip(row, "<<<>>>>", widths, strict=True))
        for row in rows
    ]
