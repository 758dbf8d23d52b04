"""Where the numbers are in a text file, and how they are written."""

import csv
import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, chain, islice
from statistics import median
from typing import NamedTuple

from kposense.instruments.errors import Unreadable, check_channels

MISSING = ("", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
COMMENTS = "#%!"
DELIMITERS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}

_SAMPLE = 200  # lines that show the layout
_SAMPLE_SIZE = 1 << 17  # their characters, at most
_LOOK_AHEAD = 50
_FEW_WHOLE = 4  # whole numbers in a column, which may be chance
_SHORT_LINE = 400
_RUNS = re.compile("00+")
_ZEROS = str.maketrans("123456789", "0" * 9)
_UNSIGNED = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)"
_DIGITS = re.compile(f"[+-]?{_UNSIGNED}", re.I)
_PART = f"(?:{_UNSIGNED}|nan)"
_COMPLEX = re.compile(rf"\(?([+-]?{_PART}) ?\+?([+-]) ?({_PART})(?:[ij]|im)\)?", re.I)
_IMAGINARY = re.compile(f"([+-]?{_UNSIGNED})j")  # as Python prints it
_SHEET_ERROR = re.compile(r"\s*#(?:[A-Z/0]+[!?]|N/A)")
_NEARLY_A_NUMBER = re.compile(  # with a unit, marks for thousands, or an accountant's minus
    r"[(+−-]?[0-9]+(?:[., '\xa0\u202f][0-9]{3})*(?:[.,][0-9]*)?(?:e[+-]?[0-9]+)?[)-]?"
    r"( ?[mµμun]?V| ?dBm?| ?[kMG]?Hz)?",
    re.I,
)
_PLAIN_NUMBERS = "use one decimal mark, a leading minus, and no mark for thousands"
_GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_INTEGER = re.compile(r"[+-]?[0-9]+")


class Dialect(NamedTuple):
    """What separates cells, and what marks the decimals."""

    delimiter: str
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        """The cells of a line, without their quotes and padding."""
        if self.delimiter == " ":
            line = " ".join(line.split())
        cells = line.split(self.delimiter)
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return [cell.strip().strip("\0") for cell in cells]

    def number(self, cell: str) -> complex | None:
        """The value of a cell: NaN if it is missing, and None if it is text."""
        if cell in MISSING:
            return math.nan
        if self.decimal == ",":
            cell = cell.replace(".", "?").replace(",", ".")
        cell = cell.replace("−", "-").replace("∞", "inf")
        if _DIGITS.fullmatch(cell):
            return float(cell)
        if found := _COMPLEX.fullmatch(cell):
            return complex(float(found[1]), float(found[2] + found[3]))
        return complex(cell) if _IMAGINARY.fullmatch(cell) else None

    def kinds(self, line: str) -> str:
        """A letter for each cell: n for a number, t for text, and a space if it is empty."""
        return (_kinds if len(line) < _SHORT_LINE else _kinds.__wrapped__)(
            self, line.translate(_ZEROS)
        )


def _forms(lines: list[str]) -> Counter[str]:
    """With one 0 for each run of digits. A file's rows have few forms, and each is judged once."""
    forms: Counter[str] = Counter()
    for line, count in Counter("\n".join(lines).translate(_ZEROS).split("\n")).items():
        forms[_RUNS.sub("0", line)] += count
    return forms


@lru_cache(maxsize=4096)
def _kinds(dialect: Dialect, form: str) -> str:
    cells = dialect.cells(form)
    kinds = {c: " " if not c else "t" if dialect.number(c) is None else "n" for c in set(cells)}
    return "".join(map(kinds.__getitem__, cells))


@dataclass(frozen=True)
class TextLayout:
    """The block of numbers.

    Attributes:
        start: the index of its first line.
        width: the cells in a usual row.
        filled: the columns that hold a number in a usual row.
        columns: those, and the empty ones that might hold numbers further on.
        is_complex: whether cells such as 1+2j were seen.
        odd: the columns of numbers that cannot be read safely, each with the cause.
    """

    dialect: Dialect
    start: int
    width: int
    filled: tuple[int, ...]
    columns: tuple[int, ...]
    is_complex: bool
    odd: dict[int, str]


def is_comment(line: str, marks: str = COMMENTS) -> bool:
    """Whether a line is a remark, and not a spreadsheet's #VALUE!."""
    return line.lstrip()[:1] in marks and not _SHEET_ERROR.match(line)


def find_layout(lines: list[str]) -> TextLayout:
    """The layout of a file that starts with `lines`, judged from the last of them."""
    sample = _sample(lines)
    forms = _forms(sample)
    dialect = _find_dialect(forms)
    votes: Counter[str] = Counter()
    for form, count in forms.items():
        votes[dialect.kinds(form)] += count
    usual = max(votes, key=lambda k: ("n" in k) * votes[k] * (1 if "t" in k else 30) + len(k) / 1e6)
    if "n" not in usual:
        raise _no_numbers(lines)
    filled = tuple(k for k, kind in enumerate(usual) if kind == "n")
    check_channels(len(filled) - 1)
    start = _find_start(lines, dialect, filled, indented=usual.startswith(" n"))
    is_sparse = votes[usual] < len(sample) / 2 or len(lines) - start < _LOOK_AHEAD / 5
    if "t" in usual and is_sparse and not usual.startswith("nn"):
        raise _no_numbers(lines)  # settings with their values, and no data below them
    if dialect.delimiter == "," and usual == "nn" and _has_decimal_commas(lines, start):
        dialect, usual, filled = Dialect(";", ","), "n", (0,)
    beside = set()
    ahead = _forms(_at_most(lines[start : start + _LOOK_AHEAD], _SAMPLE_SIZE))
    for kinds in {usual, *map(dialect.kinds, ahead)}:
        if "t" in kinds and all(kinds[k : k + 1] == "n" for k in filled):
            beside |= {k + shift for k, kind in enumerate(kinds) if kind == "t" for shift in (0, 1)}
    columns = tuple(k for k, kind in enumerate(usual) if kind == "n" or k not in beside)
    cells = {form: set(dialect.cells(form)) for form in forms}
    is_complex = any(isinstance(dialect.number(c), complex) for c in set().union(*cells.values()))
    with_whole = sum(forms[form] for form, each in cells.items() if each & {"0", "-0"})
    odd = {}
    if "t" in usual or with_whole > _FEW_WHOLE:
        rows = [dialect.cells(line) for line in sample]
        odd = dict(chain(_with_thousands(rows, filled), _numbers_as_text(rows, usual)))
    return TextLayout(dialect, start, len(usual), filled, columns, is_complex, odd)


def _sample(lines: list[str]) -> list[str]:
    """The last lines that have a digit."""
    with_digits = filter(re.compile("[0-9]").search, reversed(lines[-50 * _SAMPLE :]))
    if not (sample := _at_most(list(islice(with_digits, _SAMPLE)), _SAMPLE_SIZE)):
        raise _no_numbers(lines)
    return sample[::-1]


def _at_most(lines: list[str], size: int) -> list[str]:
    """The first lines, up to the one that brings their length past `size`; but at least three."""
    return lines[: max(3, bisect_left(list(accumulate(map(len, lines))), size) + 1)]


def _no_numbers(lines: list[str]) -> Unreadable:
    return Unreadable(f"no rows of numbers were found up to line {len(lines):,}")


def _with_thousands(rows: list[list[str]], filled: tuple[int, ...]) -> Iterator[tuple[int, str]]:
    """Columns with 1,234 among whole numbers such as 987, whose mark is unlikely to be decimal."""
    for k in filled:
        cells = [row[k] for row in rows if len(row) > k]
        if not (grouped := list(filter(_GROUPED.fullmatch, cells))):
            continue
        whole = [cell for cell in cells if re.fullmatch(r"-?\d{1,3}", cell)]
        numbers = [cell for cell in cells if re.match(r"-?\d", cell)]
        if len(whole) > _FEW_WHOLE and len(grouped) + len(whole) == len(numbers):
            both = f"column {k + 1} has both {whole[0]} and {grouped[0]}"
            yield k, f"{both}, whose mark may separate thousands; save it without such marks"


def _numbers_as_text(rows: list[list[str]], usual: str) -> Iterator[tuple[int, str]]:
    """A signal that was skipped as text would let another column pass for the only channel."""
    for k in (k for k, kind in enumerate(usual) if kind == "t"):
        cells = [row[k] for row in rows if len(row) > k]
        numbers = [found for cell in cells if (found := _NEARLY_A_NUMBER.fullmatch(cell))]
        if len(numbers) > 0.9 * len(rows) and len({found[0] for found in numbers}) > 1:
            remedy = "put its unit in the header" if numbers[-1][1] else _PLAIN_NUMBERS
            yield k, f"column {k + 1} has cells such as {numbers[-1][0]!r}; {remedy}"


def _find_dialect(forms: Counter[str]) -> Dialect:
    def score(dialect: Dialect) -> tuple[float, float]:
        shares, split = [], 0
        for form, count in forms.items():
            row = dialect.kinds(form)
            shares += [row.count("n") / max(1, row.count("n") + row.count("t"))] * count
            split += count * (len(row) > 1 and "n" in row)
        return round(sum(shares) / len(shares), 1) + median(shares), split / len(shares)

    seen = set(chain(*forms)) | {";", "."}  # one column has no delimiter, so any would do
    if 2 * sum(count for form, count in forms.items() if " " in form) < forms.total():
        seen.discard(" ")  # it would also split at tabs, and close up empty cells
    if sum(n for form, n in forms.items() if re.search(r"0[;\t]-?0", form)) > 0.9 * forms.total():
        delimiters = [each for each in DELIMITERS if each != ","]  # commas are then within numbers
    else:
        delimiters = list(DELIMITERS)
    marks = [(delimiter, decimal) for delimiter in delimiters for decimal in ".,"]
    return max((Dialect(*pair) for pair in marks if seen.issuperset(pair)), key=score)


def _find_start(lines: list[str], dialect: Dialect, filled: tuple[int, ...], indented: bool) -> int:
    """The first row. If rows are `indented` by an empty cell, a word there names a setting."""

    def kinds_at(index: int) -> str:
        kinds = dialect.kinds(lines[index])
        return "".join(kinds[k : k + 1] or "?" for k in filled)

    for index, line in enumerate(lines):
        kinds = kinds_at(index)
        if set(kinds) - {"n", " "} or kinds[0] != "n" or is_comment(line):
            continue
        if indented and dialect.kinds(line)[0] == "t":
            continue
        reach = _LOOK_AHEAD if "t" in dialect.kinds(line) else 1
        below = [kinds_at(k) for k in range(index + 1, min(len(lines) - 1, index + 1 + reach))]
        if len(filled) > 1 or reach > 1:
            if any(set(kinds) == {"t"} for kinds in below):
                continue  # a number among the settings, above the row of names
            if _numbers_the_columns(lines[index : index + 10], dialect, filled):
                continue
        return index - (index > 0 and _is_spoilt_row(lines[index - 1], dialect, filled))
    raise _no_numbers(lines)


def _cells_at(places: tuple[int, ...], line: str, dialect: Dialect) -> list[str]:
    cells = dialect.cells(line)
    return [cells[k] for k in places if k < len(cells)]


def _is_spoilt_row(line: str, dialect: Dialect, filled: tuple[int, ...]) -> bool:
    """Whether the line above the first clean row is data too, and must not pass as a header."""
    cells = _cells_at(filled, line, dialect)
    words = [cell for cell in cells if dialect.number(cell) is None]
    if any(map(_SHEET_ERROR.match, words)):
        return True
    if len(cells) < len(filled) or len(words) == len(cells) or is_comment(line):
        return False
    if not words:  # with an empty first cell, unlike the names ",1,2"
        return not cells[0] and any(re.search("[.,]", cell) for cell in cells)
    return bool(cells[0]) and (cells[0] not in words or bool(re.search(r"\d\W\d", cells[0])))


def _numbers_the_columns(lines: list[str], dialect: Dialect, filled: tuple[int, ...]) -> bool:
    """Whether the first line is 0, 1, 2… or 1, 2, 3…, above rows with no whole number."""
    first = _cells_at(filled, lines[0], dialect)
    counted = any(first == [str(k + base) for k in range(len(first))] for base in (0, 1))
    below = (cell for line in lines[1:] for cell in _cells_at(filled, line, dialect))
    return counted and len(first) > 1 and len(lines) > 1 and not any(map(_INTEGER.fullmatch, below))


def _has_decimal_commas(lines: list[str], start: int) -> bool:
    """Whether rows such as 0,125 are one number, and not two."""
    if "." in lines[start]:
        return False
    rows = [line.strip() for line in lines[start : start + 10 * _SAMPLE] if "," in line]
    if not all(re.fullmatch(r"[+-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?", row) for row in rows):
        return False
    if any(re.search("^-0,|,0[0-9]", row) for row in rows):
        return True
    if start and (above := lines[start - 1].strip()) and above[0] not in COMMENTS:
        return "," not in above
    firsts = [int(row.split(",")[0]) for row in rows]
    if firsts == sorted(set(firsts)):
        return False
    raise Unreadable(
        f"line {start + 1} is {rows[0]!r}, which may be two numbers or one with a decimal comma; "
        "add a first line that names each column"
    )
