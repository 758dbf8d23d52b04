"""Sample sheets in Excel's format, and numbers in YAML."""

import pytest

from kposense import InputError, read_traces
from kposense._yaml import load_yaml
from kposense.lab.sheet import read_sheet
from kposense.lab.sheet_columns import is_sheet, sheet_columns

DEFAULTS = {"prior": "1MHz..4MHz", "kappa": "2MHz", "eta": "0.3"}


@pytest.fixture
def book():
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Cooldown 7"])
    sheet = book.create_sheet("runs")
    sheet.append(["iteration", "file", "epsilon", "phi (deg)", "epsilon_std", "time"])
    sheet.append([0, "a.csv", 1.125, 6, 0.01, "10:15"])
    sheet.append([1, "b.csv", "2,15 MHz", None, None, "10:45"])
    sheet["C2"].number_format, sheet["E2"].number_format = '0.0" MHz"', "0%"
    sheet.merge_cells("D2:D3")
    return book


def test_a_workbook_reads_as_its_csv(book, tmp_path):
    book["runs"]["C3"] = "2.15 MHz"
    book.save(path := tmp_path / "sheet.xlsx")
    (plain := tmp_path / "sheet.csv").write_text(
        "iteration,file,epsilon,phi,epsilon_std\n0,a.csv,1.125MHz,6deg,1%\n1,b.csv,2.15MHz,6deg,\n"
    )
    assert is_sheet(path)
    assert read_sheet(path, DEFAULTS, {}) == read_sheet(plain, DEFAULTS, {})
    assert sheet_columns(path) == ["epsilon", "phi", "epsilon_std"]
    with pytest.raises(InputError, match="it is a workbook"):
        read_traces(path)


def test_a_number_is_no_thousands_beside_a_typed_decimal_comma(book, tmp_path):
    book.save(path := tmp_path / "sheet.xlsx")
    first, second = (
        entry.settings.sensor.epsilon for entry in read_sheet(path, DEFAULTS, {}).iterations
    )
    assert second / first == pytest.approx(2.15 / 1.125)


def test_what_is_unclear_is_refused(book, tmp_path):
    book["runs"]["C3"] = "=2*C2"
    book.save(path := tmp_path / "sheet.xlsx")
    with pytest.raises(InputError, match=r"line 3.*never computed"):
        read_sheet(path, DEFAULTS, {})
    book.copy_worksheet(book["runs"])
    book.save(path)
    with pytest.raises(InputError, match="in 'runs' and in 'runs Copy'"):
        read_sheet(path, DEFAULTS, {})
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut off"):
        read_sheet(path, DEFAULTS, {})


def test_yaml_numbers_are_decimal(tmp_path):
    (path := tmp_path / "a.yaml").write_text(
        "a: [0200, -089, 1_000, 0x10, 0, 1e3]\nb: 1:30\nc: 1:30.5\n"
    )
    assert load_yaml(path) == {"a": [200, -89, 1000, 16, 0, 1000.0], "b": "1:30", "c": "1:30.5"}
