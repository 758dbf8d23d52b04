"""`kposense inspect`: how a file of traces is understood."""

import argparse
import json
import math
import sys
from typing import Any

import numpy as np

from kposense.instruments.contents import Channel, Contents
from kposense.instruments.lazy import blocks
from kposense.instruments.reading import channels_by_file, pick, pooled, survey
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


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those options, as keywords of `read_traces`."""
    dt = None if arguments.dt is None else parse_time(arguments.dt, "--dt")
    return {"channel": arguments.channel, "dt": dt}


def main(arguments: argparse.Namespace) -> int:
    """Print the step, the records and a summary of each channel."""
    dt = reading_options(arguments)["dt"]
    files, warnings = survey(arguments.files, dt)
    every = channels_by_file(files) or files[0].channels
    choices = [arguments.channel] if arguments.channel or not every[1:] else [c.name for c in every]
    channels = [pooled(pick(files, choice), dt) for choice in choices]
    if len({(channel.dt, tuple(map(len, channel.records))) for channel in channels}) > 1:
        warnings.append("the channels differ in step or length: these are of the first")
    first = channels[0]
    report: dict[str, Any] = {
        "dt": first.dt,
        "samples": max(map(len, first.records)),
        "records": len(first.records),
        "channels": [_summary(channel) for channel in channels],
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
