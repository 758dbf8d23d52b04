"""From the blocks of numbers in a text file to judged tables, and so to channels."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from kposense.instruments.axis import rises_evenly
from kposense.instruments.column import Column, Evidence
from kposense.instruments.contents import Channel, Contents, joined
from kposense.instruments.errors import Unreadable
from kposense.instruments.evidence import judge
from kposense.instruments.labels import labels_an_axis
from kposense.instruments.lazy import held
from kposense.instruments.table import add_table
from kposense.instruments.text.header import Label, find_labels
from kposense.instruments.text.layout import COMMENTS, TextLayout

_NEXT_RECORD = re.compile(r"segment|record|frame|chunk|shot|\brun|trig|date|\d:\d\d", re.I)


@dataclass
class Block:
    """Rows with no heading among them, below the lines of their own heading."""

    heading: list[str]
    parts: list[list[np.ndarray]] = field(default_factory=list)


def add_blocks(
    contents: Contents,
    blocks: list[Block],
    layout: TextLayout,
    labels: dict[int, Label],
    last_digit: Callable[[int], float],
) -> None:
    """Blocks under like headings are records of one channel; under unlike ones, channels."""
    rows = sum(len(part[0]) for block in blocks for part in block.parts)
    for k, cause in layout.odd.items():
        if labels_an_axis(labels[k].name, labels[k].unit):
            raise Unreadable(cause)
        contents.leave_out(labels[k].name or f"column {k + 1}", cause, rows)
    merged: dict[tuple[str, int], list[Channel]] = {}
    for block, title in zip(blocks, _titles(blocks), strict=True):
        if title:
            named = find_labels(block.heading, replace(layout, start=len(block.heading)))
            if any(label.name for label in named.values()):
                labels = {
                    k: own._replace(facts=own.facts | labels[k].facts) for k, own in named.items()
                }
        columns, gappy = _columns(contents, block, layout, labels, last_digit)
        judge(contents, columns, table=True)
        for table in _side_by_side(columns):
            add_table(contents, _without_blank_rows(table) if gappy else table)
        for place, channel in enumerate(contents.channels):
            name = title if len(contents.channels) == 1 else f"{title}/{channel.name}"
            merged.setdefault((name if title else channel.name, place), []).append(channel)
        contents.channels.clear()
    for (name, _), channels in merged.items():
        contents.add(replace(joined(channels), name=name))


def _titles(blocks: list[Block]) -> list[str]:
    """What sets each block's heading apart, unless that is only a number or a time."""
    if len(blocks) < 2:
        return [""] * len(blocks)
    shared = set.intersection(*(set(block.heading) for block in blocks))
    size = min(len(block.heading) for block in blocks[1:])
    titles = []
    for block in blocks:
        own = [line for line in block.heading[-size:] if line not in shared and line.strip()]
        title = next((line for line in own if not _NEXT_RECORD.search(line)), "")
        titles.append(title.strip(COMMENTS + " ,;:\t"))
    return titles


def _columns(
    contents: Contents,
    block: Block,
    layout: TextLayout,
    labels: dict[int, Label],
    last_digit: Callable[[int], float],
) -> tuple[list[Column], bool]:
    """The columns that hold anything, and whether any has an empty cell."""
    columns, gappy = [], False
    for k, parts in zip(layout.columns, zip(*block.parts, strict=True), strict=True):
        if any(map(np.iscomplexobj, parts)):  # NumPy writes times too as complex, beside such
            values = np.concatenate(parts)
            parts = (values if np.nan_to_num(values.imag).any() else values.real,)
        row = held(contents.path, *parts)
        missing = sum(np.count_nonzero(np.isnan(part)) for part in parts)
        if missing < len(row) and k not in layout.odd:
            name, unit, facts = labels[k]
            columns.append(Column(name, [row], unit, facts, last_digit=partial(last_digit, k)))
            gappy |= bool(missing)
    return columns, gappy


def _side_by_side(columns: list[Column]) -> list[list[Column]]:
    """The tables of a file in which each signal, or each few, stands after an axis of its own."""
    axes = [column for column in columns if column.role in ("time", "frequency")]
    if len(axes) < 2 or any(column.evidence == Evidence.USER for column in axes):
        return [columns]
    shared = [column for column in columns if column.role not in ("time", "frequency", "signal")]
    tables: list[list[Column]] = [[]]
    for column in (column for column in columns if column not in shared):
        is_own = column.name == axes[0].name or rises_evenly(column.head, strictly=True)
        if column in axes[1:] and is_own and tables[-1][-1].role == "signal":
            tables.append([])
        tables[-1].append(column)
    if not all(table[-1].role == "signal" for table in tables):
        return [columns]
    return [table + shared for table in tables]


def _without_blank_rows(columns: list[Column]) -> list[Column]:
    """Without rows that have no place on the axis, or only pad the end."""
    values = [column.rows[0].read(0, len(column)) for column in columns]
    blank = np.isnan(values)
    kept: slice | np.ndarray = slice(np.flatnonzero(~blank.all(axis=0))[-1] + 1)
    axes = [k for k, column in enumerate(columns) if column.role not in ("signal", "record")]
    if axes:
        kept = ~blank[min(axes, key=lambda k: columns[k].role == "index")]
    return [
        column.with_rows([held(column.rows[0].path, each[kept])])
        for column, each in zip(columns, values, strict=True)
    ]
