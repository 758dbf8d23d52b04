"""`kposense inspect`: how a file of traces or spectra is understood."""

import argparse
import json
import math
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kposense._checks import InputError
from kposense.instruments.choice import complex_pairs, listed, of_one_kind
from kposense.instruments.contents import Channel, Sweep
from kposense.instruments.errors import naming_source
from kposense.instruments.inventory import Inventory, Signal
from kposense.instruments.lazy import blocks
from kposense.instruments.options import Options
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
    add = parser.add_argument
    add("--time", metavar="NAME", help="the column that is the time, or 'none' if none is")
    add("--dtype", metavar="TYPE", help="of raw samples, such as int16, or 2int16 for two channels")
    add(
        "--spectrum",
        metavar="power|amplitude|dB",
        help="the file is a spectrum on this scale, where it does not say so",
    )
    add("--averages", metavar="N", help="how many spectra were averaged")


def main(arguments: argparse.Namespace) -> int:
    """Print the axis, the records and a summary of each channel."""
    dt = None if arguments.dt is None else parse_time(arguments.dt, "--dt")
    inventory = Inventory(arguments.files, Options.of(vars(arguments) | {"dt": dt}))
    signals = _signals(inventory)
    channels = [channel for signal in signals for channel in signal.parts]
    warnings = list(dict.fromkeys(warning for signal in signals for warning in signal.warnings))
    is_complex = len(signals) == 1 and len(channels) == 2
    if is_complex:
        inventory.files[0].note(f"The signal is {signals[0].name}.")
        if inventory.options.conjugate:
            flipped = [record.map(partial(np.multiply, -1.0)) for record in channels[1].records]
            channels[1] = replace(channels[1], records=flipped)
    first, sweep = channels[0], channels[0].sweep
    if any(_differ(first, channel) for channel in channels):
        warnings.append("the channels differ in their axis or length: these are of the first")
    report: dict[str, Any] = {
        "kind": "spectrum" if sweep else "trace",
        "dt": first.dt,
        "samples": max(map(len, first.records)),
        "records": len(first.records),
        "frequency": sweep and sweep.frequency[[0, -1]].tolist(),
        "scale": sweep and sweep.scale,
        "rbw": sweep and sweep.rbw,
        "averages": sweep and sweep.averages,
        "channels": _summaries(channels, warnings),
        "iq": [channel.name for channel in channels] if is_complex else None,
        "warnings": warnings,
    }
    if arguments.json:
        print(json.dumps(report, allow_nan=False))
    else:
        places = {channel.name: f"#{k}" for k, channel in enumerate(inventory.channels, 1)}
        lines = [*_overview(inventory, first), "", *_table(report["channels"], places)]
        lines += [f"warning: {warning}" for warning in warnings]
        encoding = sys.stdout.encoding or "utf-8"
        print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _signals(inventory: Inventory) -> list[Signal]:
    """The chosen signal, or else each of the file's, in the file's own unit."""
    options, first = inventory.options, inventory.files[0]
    if options.channel or options.iq:
        return [inventory.signal(in_volts=False)]
    with naming_source(first.path):
        shown = of_one_kind(inventory.channels, bool(options.spectrum))
    if others := [c for c in inventory.channels if bool(c.sweep) != bool(shown[0].sweep)]:
        kind = "spectra" if others[0].sweep else "traces"
        first.note(
            f"It also holds {kind}, for --channel: {listed([repr(c.name) for c in others])}."
        )
    is_complex = 2 * len(complex_pairs(shown)) == len(shown)
    if not first.left_out and (
        len(shown) == 1 or (is_complex and (first.one_signal or not shown[2:]))
    ):
        return [inventory.signal(in_volts=False)]
    each = (inventory.pick(c.name) if inventory.files[1:] else [[(first, c)]] for c in shown)
    return [inventory.pooled(picked, in_volts=False) for picked in each]


def _differ(one: Channel, other: Channel) -> bool:
    if one.sweep and other.sweep and one.sweep.difference(other.sweep):
        return True
    return one.dt != other.dt or list(map(len, one.records)) != list(map(len, other.records))


def _summaries(channels: list[Channel], warnings: list[str]) -> list[dict[str, Any]]:
    """A channel whose samples cannot be read is a warning, unless that goes for all."""
    summaries, errors = [], []
    for channel in channels:
        numbers = dict.fromkeys(("first", "last", "mean", "missing"))
        try:
            numbers = _numbers(channel)
        except InputError as error:
            errors.append(error)
            warnings.append(f"the channel {channel.name!r} cannot be used: {error}")
        summaries.append({"name": channel.name, "unit": channel.unit} | numbers)
    if len(errors) == len(channels):
        raise errors[0]
    return summaries


def _numbers(channel: Channel) -> dict[str, Any]:
    total, present, ends = 0.0, 0, list[float]()
    for record in channel.records:
        for _, block in blocks(record):
            known = block[~np.isnan(block)]
            total, present = total + float(known.sum()), present + len(known)
            ends = [ends[0] if ends else block[0], block[-1]]
    values = {"first": ends[0], "last": ends[1], "mean": total / present if present else math.nan}
    return {
        key: float(value) if math.isfinite(value) else None for key, value in values.items()
    } | {"missing": sum(map(len, channel.records)) - present}


def _overview(inventory: Inventory, channel: Channel) -> list[str]:
    files = inventory.files
    title = str(files[0].path) + f" and {len(files) - 1:,} more" * (len(files) > 1)
    notes = dict.fromkeys(note for file in files for note in file.notes)
    lines = [title, *(f"  {note}" for note in list(notes)[:10]), ""]
    if channel.sweep:
        return lines + _of_spectrum(channel.sweep, len(channel.records))
    lengths = sorted({len(record) for record in channel.records})
    samples = f"{lengths[0]:,}" + f" to {lengths[-1]:,}" * (len(lengths) > 1)
    if channel.dt is None:
        step = "unknown: give it with --dt"
    elif files[0].stored is not None:
        step = f"{channel.dt:g}"
    else:
        step = f"{format_time(channel.dt)}, so the longest record lasts "
        step += format_time(channel.dt * lengths[-1])
    counts = [f"records  {len(channel.records):,}", f"samples  {samples} in each"]
    return [*lines, *counts, f"step     {step}"]


def _of_spectrum(sweep: Sweep, count: int) -> list[str]:
    low, high = (f"{end:,.12g} Hz" for end in sweep.frequency[[0, -1]])
    return [
        f"spectra    {count:,}",
        f"points     {len(sweep.frequency):,} in each",
        f"frequency  {low} to {high}",
        f"scale      {sweep.scale or 'unknown: give it with --spectrum'}",
        f"rbw        {f'{sweep.rbw:,.12g} Hz' if sweep.rbw else 'not stated'}",
        f"averages   {f'{sweep.averages:,g}' if sweep.averages else 'not stated'}",
    ]


def _table(summaries: list[dict[str, Any]], places: dict[str, str]) -> list[str]:
    rows = [["", "channel", "unit", "first", "last", "mean", "missing"]]
    for each in summaries:
        name, unit = (repr(each[key])[1:-1] for key in ("name", "unit"))  # no control characters
        blank = "?" if each["missing"] is None else "gap"
        numbers = [blank if each[key] is None else f"{each[key]:.6g}" for key in rows[0][3:6]]
        rows.append(
            [places.get(each["name"], ""), name, unit, *numbers, f"{each['missing'] or 0:,}"]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{w}}" for cell, side, w in zip(row, "<<<>>>>", widths, strict=True))
        for row in rows
    ]
