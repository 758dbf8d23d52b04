"""The cells of an Excel workbook (.xlsx), as the texts that its user sees and means."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from kposense.instruments.errors import load, naming_source, within

_LARGEST = 1 << 23  # bytes of cells, when unpacked
_MOST_CELLS = 1_000_000
_LITERAL = r'"([^"]*)"|\\(.)'  # in a number's format, such as 0.00" MHz"
_NOT_COMPUTED = "=formula that was never computed; open the workbook and save it"


def is_workbook(path: Path) -> bool:
    """Whether a file is one, whatever its name. One that is cut off is known by its name."""
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return path.suffix.lower() == ".xlsx"


def worksheets(path: Path) -> dict[str, list[tuple[int, list[str]]]]:
    """The rows of each worksheet that is not hidden, each after its number."""
    with naming_source(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it would not save again
        with zipfile.ZipFile(file) as archive:
            size = sum(
                part.file_size for part in archive.infolist() if part.filename[-4:] == ".xml"
            )
        within(size, _LARGEST, "bytes when unpacked", "keep only the sample sheet in it")
        openpyxl = load("openpyxl")  # only now, since that is slow
        values, formulas = (openpyxl.load_workbook(file, data_only=each) for each in (True, False))
        return {
            sheet.title: _rows(sheet, formulas[sheet.title])
            for sheet in values.worksheets
            if sheet.sheet_state == "visible"
        }


def _rows(sheet: Any, formulas: Any) -> list[tuple[int, list[str]]]:
    advice = "delete its empty rows and columns"
    within(sheet.max_row * sheet.max_column, _MOST_CELLS, f"cells in {sheet.title!r}", advice)
    rows = [[_text(cell, formulas) for cell in row] for row in sheet.iter_rows()]
    for merged in sheet.merged_cells.ranges:  # a value that spans rows holds for each
        first = rows[merged.min_row - 1][merged.min_col - 1]
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = first
    return list(enumerate(rows, 1))


def _text(cell: Any, formulas: Any) -> str:
    """A number has all its digits, and the percent sign or the unit that its format shows."""
    value = cell.value
    if value is None:
        is_empty_text = cell.data_type == "str"
        if formulas[cell.coordinate].data_type == "f" and not is_empty_text:
            return _NOT_COMPUTED
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    form = cell.number_format.split(";")[0]
    unit = "".join(quoted or escaped for quoted, escaped in re.findall(_LITERAL, form)).strip()
    if "%" in re.sub(_LITERAL, "", form):
        return f"{100 * value:.15g}%"
    digits = repr(value)
    if re.search(r"\.\d{3}$", digits):
        digits += "0"  # since 1.125 could be taken for thousands, in a sheet with decimal commas
    return f"{digits} {unit}".strip()
