import datetime as dt
import zipfile
from pathlib import Path

import pytest

from sweeps.errors import SweepError
from sweeps.tables import sheets
from sweeps.tables.shear.table import read_shear_table
from tests.sweeps.tables.workbooks import write_workbook

HEADING = ["Time\n(s)", "Shear rate\n(1/s)"]
TABLE = [HEADING, [0, 1.125], [0.1, -2e-7], [1500, 3]]
HISTORY = [[0, 0.1, 1500], [1.125, -2e-7, 3]]
# Made up, and saved with xlwt: a sheet of details, and one for each of two steps.
OLD_FORMAT = Path(__file__).with_name("two_steps.xls")


def lists(path, **keys):
    return [column.tolist() for column in read_shear_table(path, **keys)[:2]]


@pytest.fixture
def book(tmp_path):
    return lambda *args, **options: write_workbook(tmp_path / "test.xlsx", *args, **options)


@pytest.mark.parametrize("keys", [{}, {"decimal": ","}, {"sheet": "data"}, {"sheet": 2}])
def test_the_sheet_with_the_table_is_read_exactly(book, keys):
    others = {"Settings": [["Run time", 5], ["Range", 1, 2], ["Limits", 3, 4]], "Empty": []}
    path = book({"Settings": others["Settings"], "Data": TABLE, "Old": TABLE} | others, ["Old"])
    assert lists(path, **keys) == HISTORY


def test_numbers_stored_as_text_may_have_decimal_commas(book):
    rows = [[], [None, *HEADING], [None, 0, 1.125], [None, "0,1", -2e-7], [None, "1500", "3,0"]]
    assert lists(book({"Data": rows})) == HISTORY


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        ([dt.time(0, 0, 7), dt.time(1, 2, 3)], [7, 3723]),
        ([dt.timedelta(seconds=7.5), dt.timedelta(hours=25)], [7.5, 90000]),
    ],
)
def test_cells_formatted_as_times(book, times, seconds):
    rows = [["Time", "Rate"], *([time, 2] for time in times)]
    assert lists(book({"Data": rows})) == [seconds, [2, 2]]


def test_the_sheets_of_an_xls_file_are_steps():
    with pytest.raises(SweepError, match=r"join = true.*1 'Hold - 1'.*2 'Hold - 2'"):
        lists(OLD_FORMAT)
    assert lists(OLD_FORMAT, join=True) == [[15, 30, 40, 50], [7.5, 7.5, 1.125, 1.125]]
    for keys in ({"sheet": 3}, {"block": 2}, {"block": "Hold - 2"}):
        assert lists(OLD_FORMAT, **keys) == [[10, 20], [1.125, 1.125]]


def test_a_fault_is_given_with_its_sheet_and_row(book):
    with pytest.raises(SweepError, match="sheet 'Data': line 5, column 2: the field is empty"):
        lists(book({"Data": [*TABLE, [1600, None], [1700, 1]]}))


def test_an_unknown_sheet_is_told_the_others(book):
    with pytest.raises(SweepError, match=r"no sheet 'Dtaa'.*1 'Data'"):
        lists(book({"Data": TABLE}), sheet="Dtaa")


def test_text_that_is_called_xls(tmp_path):
    (path := tmp_path / "export.xls").write_text("time\trate\n0\t1\n1\t2\n")
    assert lists(path) == [[0, 1], [1, 2]]
    with pytest.raises(SweepError, match="has no sheets"):
        lists(path, sheet=1)


def test_the_size_limit_applies_unpacked(book, monkeypatch):
    path = book({"Data": TABLE}, more=" " * 100_000)
    monkeypatch.setattr(sheets, "MAX_BYTES", 50_000)
    assert path.stat().st_size < 5000
    with pytest.raises(SweepError, match="unpacked, it is larger"):
        lists(path)


def test_a_far_cell_is_refused_unless_it_is_empty(book):
    row = '<row r="1000000"><c r="ZZ1000000"{}</row>'
    assert lists(book({"Data": TABLE}, more=row.format(' s="1"/>'))) == HISTORY
    with pytest.raises(SweepError, match="row 1,000,000 and column ZZ"):
        lists(book({"Data": TABLE}, more=row.format("><v>1</v></c>")))


def test_damaged_workbooks_and_other_archives(book, tmp_path):
    path = tmp_path / "cut.xlsx"
    for whole in (book({"Data": TABLE}), OLD_FORMAT):
        path.write_bytes(whole.read_bytes()[:700])
        with pytest.raises(SweepError, match="damaged"):
            lists(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.csv", "0,1")
    with pytest.raises(SweepError, match="an archive, but no"):
        lists(path)
