"""How a result shows itself: as text, as a notebook's table, and through its `plot`."""

import html
import math
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any


def plotting(module: str) -> Any:
    """A module of `plotting/`. It is the one import that points down the list of folders.

    It is made by name and on use, so no job loads matplotlib for it, or reruns when a figure changes.
    """
    return import_module(f"kposense.plotting.{module}")


def to_its_error(value: float, std: float) -> str:
    """`value`, to the second digit of `std`."""
    if not (math.isfinite(value) and 0 < std < math.inf):
        return f"{value:.9g}"
    digits = math.floor(math.log10(max(abs(value), std))) - math.floor(math.log10(std)) + 2
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def plus_minus(value: float, std: float) -> str:
    """Both, to the second digit of `std`."""
    return f"{to_its_error(value, std)} ± {std:.2g}"


def estimate_rows(
    omega: float, std: float, interval: Sequence[float], fit_ok: bool
) -> list[tuple[str, str]]:
    """What every result for ω begins with."""
    return [
        ("omega", plus_minus(omega, std)),
        ("95% interval", " to ".join(to_its_error(end, std) for end in interval)),
        ("fit", "good" if fit_ok else "THE MODEL DOES NOT FIT"),
    ]


def as_text(title: str, rows: Sequence[tuple[str, str]], warnings: Iterable[str]) -> str:
    """Named values in two columns, and then the warnings."""
    width = max(len(name) for name, _ in rows)
    lines = [f"  {name:<{width}}  {text}" for name, text in rows]
    return "\n".join([title, *lines, *(f"warning: {warning}" for warning in warnings)])


def as_html(title: str, rows: Sequence[tuple[str, str]], warnings: Iterable[str]) -> str:
    """The same, for a notebook."""
    left = 'style="text-align: left"'
    lines = [
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in [*rows, *(("warning", warning) for warning in warnings)]
    ]
    return f"<table><caption {left}>{html.escape(title)}</caption>{''.join(lines)}</table>"
