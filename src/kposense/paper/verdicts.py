"""A row of the reproduction table, and its verdict."""

import math
from typing import Any

Row = dict[str, Any]

AGREES, DISAGREES = "agrees", "disagrees"
UNDECIDED = "cannot be decided at this size"
OTHER_SETTINGS = "not the paper's settings"


def row(
    quantity: str,
    paper: float,
    ours: float,
    tolerance: float,
    note: str,
    *,
    is_decided: bool = True,
) -> Row:
    """One line of the table. `is_decided` is false where our sample is too small to tell."""
    agrees = bool(abs(ours - paper) <= tolerance)
    is_decided = is_decided and math.isfinite(ours + tolerance)
    numbers = {"paper": paper, "ours": float(ours), "tolerance": float(tolerance)}
    verdict = UNDECIDED if not is_decided else AGREES if agrees else DISAGREES
    return {"quantity": quantity, **numbers, "agrees": agrees, "note": note, "verdict": verdict}


def qualified(line: Row, settings: list[str], sizes: list[str]) -> Row:
    """`line`, with the `settings` and `sizes` in which its runs are not the paper's."""
    if not settings and not sizes:
        return line
    note = f"{line['note']} Run with {'; '.join(dict.fromkeys([*settings, *sizes]))}.".strip()
    return line | {"note": note, "verdict": OTHER_SETTINGS if settings else line["verdict"]}
