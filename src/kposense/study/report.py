"""The reproduction table as text to read."""

import html
import re
from collections import Counter
from typing import Any

from kposense.paper.verdicts import AGREES, DISAGREES, OTHER_SETTINGS, UNDECIDED
from kposense.storage.provenance import Provenance

_HEAD = ("quantity", "paper", "ours", "tolerance", "verdict", "note")
_LEGEND = (
    "Rates are in units of κ. For a printed number, the tolerance is half of its last digit, plus "
    "two standard errors of the difference between two runs. For a stated trend, the paper's value "
    "is 1, and ours is the share of bootstrap resamples in which the trend holds; "
    "between 5% and 95%, or with under ten repeats, it cannot be decided."
)


def as_markdown(rows: list[dict[str, Any]], made_by: Provenance) -> str:
    """A page with the table."""
    lines = [_HEAD, ["---"] * len(_HEAD), *map(_cells, rows)]
    escaped = [[re.sub(r"[|*<`\\]", r"\\\g<0>", cell) for cell in line] for line in lines]
    table = "".join(f"| {' | '.join(line)} |\n" for line in escaped)
    return f"# The paper beside our run\n\n{_verdict(rows)}\n\n{table}\n{made_by}\n"


def as_html(rows: list[dict[str, Any]], made_by: Provenance) -> str:
    """The same, as a page of its own or as a part of Snakemake's report."""

    def line(tag: str, cells: Any) -> str:
        style = 'style="padding: 2px 8px; text-align: left; border-bottom: 1px solid #ddd"'
        return f"<tr>{''.join(f'<{tag} {style}>{html.escape(c)}</{tag}>' for c in cells)}</tr>\n"

    body = line("th", _HEAD) + "".join(line("td", _cells(row)) for row in rows)
    return (
        f'<meta charset="utf-8">\n<p>{html.escape(_verdict(rows))}</p>\n<table>\n{body}</table>\n'
        f"<p>{html.escape(str(made_by))}</p>\n"
    )


def tally(rows: list[dict[str, Any]]) -> str:
    """How many rows have each verdict."""
    counts = Counter(row["verdict"] for row in rows)
    words = {DISAGREES: "disagree", UNDECIDED: UNDECIDED, OTHER_SETTINGS: "have other settings"}
    others = (f"{counts[verdict]} {text}" for verdict, text in words.items() if counts[verdict])
    return ", ".join([f"{counts[AGREES]} of {len(rows)} rows agree", *others])


def _verdict(rows: list[dict[str, Any]]) -> str:
    is_ours = any(row["verdict"] == OTHER_SETTINGS for row in rows)
    warning = "The settings are not the paper's; each row's note says how. " if is_ours else ""
    return f"{warning}{tally(rows)}. {_LEGEND}"


def _cells(row: dict[str, Any]) -> list[str]:
    numbers = f"{row['paper']:g}", f"{row['ours']:.5g}", f"{row['tolerance']:.2g}"
    return [row["quantity"], *numbers, row["verdict"], row["note"]]
