"""The reproduction table as text to read."""

import html
from typing import Any

_HEAD = ("quantity", "paper", "ours", "tolerance", "agrees", "note")
_LEGEND = (
    "Rates are in units of κ. For a printed number, the tolerance is half of its last digit, plus "
    "two standard errors of the difference between two runs. For a stated trend, the paper's value "
    "is 1, and ours is the share of bootstrap resamples in which the trend holds."
)


def as_markdown(rows: list[dict[str, Any]]) -> str:
    """A page with the table."""
    lines = [_HEAD, ["---"] * len(_HEAD), *map(_cells, rows)]
    escaped = [[cell.replace("|", r"\|").replace("*", r"\*") for cell in line] for line in lines]
    table = "".join(f"| {' | '.join(line)} |\n" for line in escaped)
    return f"# The paper beside our run\n\n{_verdict(rows)}\n\n{table}"


def as_html(rows: list[dict[str, Any]]) -> str:
    """The same, as a page of its own or as a part of Snakemake's report."""

    def line(tag: str, cells: Any) -> str:
        style = 'style="padding: 2px 8px; text-align: left; border-bottom: 1px solid #ddd"'
        return f"<tr>{''.join(f'<{tag} {style}>{html.escape(c)}</{tag}>' for c in cells)}</tr>\n"

    body = line("th", _HEAD) + "".join(line("td", _cells(row)) for row in rows)
    return (
        f'<meta charset="utf-8">\n<p>{html.escape(_verdict(rows))}</p>\n<table>\n{body}</table>\n'
    )


def _verdict(rows: list[dict[str, Any]]) -> str:
    return f"{sum(row['agrees'] for row in rows)} of {len(rows)} rows agree. {_LEGEND}"


def _cells(row: dict[str, Any]) -> list[str]:
    numbers = f"{row['paper']:g}", f"{row['ours']:.5g}", f"{row['tolerance']:.2g}"
    return [row["quantity"], *numbers, "yes" if row["agrees"] else "no", row["note"]]
