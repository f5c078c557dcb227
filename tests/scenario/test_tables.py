"""The reader of tables, whatever they are of."""

import datetime
import io

import openpyxl
import pytest

from biofilm_abm import InputError
from biofilm_abm.scenario.tables import read_rows

CURVE = "# plate 3\ntime [h],height [um]\n0,1.5\n\n2.25,\n4,1200\n"
CELLS = [["time [h]", "height [um]"], [0, 1.5], [2.25], [4, 1200]]


def workbook(*sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"plate {number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def numbers(name, content):
    sheet = read_rows(name, content)
    return sheet.floats((line, cell) for line, cells in sheet.rows[1:] for cell in cells).tolist()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", CURVE.encode()),
        ("a.csv", CURVE.replace(",", ";").replace(".", ",").encode("cp1252")),
        ("a.csv", CURVE.replace(",", ", ").replace("\n", "\r").encode("utf-8-sig")),
        ("a.txt", CURVE.replace(",", "\t").replace(".", ",").encode("utf-16")),
        ("a.xlsx", workbook([["# plate 3"], *CELLS[:2], [], *CELLS[2:]])),
    ],
    ids=range(5),
)
def test_cells_keep_their_lines(name, content):
    rows = read_rows(name, content).rows
    assert [row.line for row in rows] == [2, 3, 5, 6]
    assert rows[0].cells == CELLS[0]
    assert numbers(name, content) == [0, 1.5, 2.25, 4, 1200]


def test_a_note_below_the_table_does_not_choose_the_delimiter():
    assert read_rows("a.csv", (CURVE + "read at 600 nm; 3 wells\n").encode()).delimiter == ","


def test_a_workbooks_own_numbers_are_never_in_doubt():
    assert numbers("a.xlsx", workbook([["x"], [1.125, "0,5", True]])) == [1.125, 0.5, 1]


def test_sheets_of_notes_and_hidden_sheets_are_passed_over():
    assert numbers("a.xlsx", workbook([["notes"]], [["x"], [7]], [["x"], [8]], hidden=[2])) == [7]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (workbook(CELLS, CELLS), "'plate 0', 'plate 1' each hold numbers"),
        (workbook([["x"], [1, "=A2*2"]]), "B2 is a formula"),
        (workbook([["x"], [1, "1.500"]]), "line 2: '1.500' is ambiguous"),
        (workbook([["x"], [1, datetime.date(2024, 5, 1)]]), "line 2: expected a plain number, not '2024"),
        (workbook(CELLS)[:900], "not a whole .xlsx"),
        (CURVE.encode(), "not a whole .xlsx"),
    ],
    ids=range(6),
)
def test_a_doubtful_workbook_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        numbers("a.xlsx", content)
