"""The cells of a table, from delimited text or a workbook, and the numbers in them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import decode
from biofilm_abm.scenario.limits import MAX_SITES, MAX_TABLE_BYTES, at_most
from biofilm_abm.scenario.units import could_be_thousands
from biofilm_abm.scenario.values import shown

_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(?<!,)(?:[eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!
_TRUTH = {"true": "1", "false": "0"}
_DELIMITERS = ";\t|, "  # the first wins a tie
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Stored(str):
    """A number that a workbook holds as a number, so that its decimal mark is not in doubt."""


class Row(NamedTuple):
    """`cells` are stripped of spaces, and the last is not empty."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """The rows of a table, without comments and empty rows. A workbook's `delimiter` is empty."""

    rows: list[Row]
    delimiter: str

    def floats(self, cells: Iterable[tuple[int, str]]) -> np.ndarray:
        """The numbers in these cells, each given with its line.

        One decimal mark holds for them all, and some cell must show that it is one: pass them all at once.
        """
        cells = list(cells)
        for line, cell in cells:
            if not is_number(cell):
                raise InputError(f"line {line}: expected a plain number, not {shown_cell(cell)}")
        typed = [(line, cell) for line, cell in cells if not isinstance(cell, Stored)]
        marked = {mark: [(line, cell) for line, cell in typed if mark in cell] for mark in ",."}
        advice = "save the numbers with one kind of decimal mark and no thousands separators"
        if marked[","] and marked["."]:
            (one, comma), (other, point) = marked[","][0], marked["."][0]
            raise InputError(f"line {one} has {comma!r} and line {other} has {point!r}; {advice}")
        for mark, found in marked.items():
            for line, cell in found:
                if cell.count(mark) > 1:
                    raise InputError(f"line {line}: cannot read {shown(cell)}; {advice}")
            doubtful = mark == "," or self.delimiter in (";", "")
            if found and doubtful and all(could_be_thousands(cell, mark) for _, cell in found):
                raise InputError(
                    f"line {found[0][0]}: {found[0][1]!r} is ambiguous, as {mark!r} may mark decimals or "
                    "thousands; save with commas between values, decimal points and no thousands separators"
                )
        return np.array([float(_TRUTH.get(cell.lower()) or cell.replace(",", ".")) for _, cell in cells])


def is_number(cell: str) -> bool:
    """Whether a cell is a plain number with either decimal mark, or TRUE or FALSE."""
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in _TRUTH


def shown_cell(cell: str) -> str:
    """A cell as a message quotes it."""
    return shown(cell) if cell else "an empty cell"


def is_workbook(name: str, content: bytes) -> bool:
    return name.lower().endswith(".xlsx") or content.startswith((_ZIP, _OLD_OFFICE))


def read_rows(name: str, content: bytes, delimiter: str | None = None) -> Sheet:
    """The table in a .csv, .tsv, .txt or .xlsx file. The delimiter is that which sets most numbers apart."""
    if is_workbook(name, content):
        return Sheet(_read_workbook(content), "")
    text = decode(content, []).replace("−", "-")
    lines = [
        (n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip() and not _COMMENT.match(line)
    ]
    delimiter = delimiter or _delimiter([line[:2000] for _, line in lines[-100:]])
    rows = []
    for number, line in lines:
        try:
            rows.append(Row(number, _trimmed(_split(line, delimiter))))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
    return Sheet([row for row in rows if row.cells], delimiter)


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str:
    def numbers(delimiter: str) -> int:
        rows = (_split(line, delimiter) for line in lines)
        return sum(sum(map(is_number, cells)) for cells in rows if len(cells) > 1)

    counts = {delimiter: numbers(delimiter) for delimiter in _DELIMITERS}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else " "


def _read_workbook(content: bytes) -> list[Row]:
    """The rows of the one visible sheet that holds numbers."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        at_most(unpacked, MAX_TABLE_BYTES, "bytes in the unpacked workbook")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: list(_sheet_rows(sheet, formulas[sheet.title])) for sheet in visible}
    except InputError:
        raise
    except Exception:  # a damaged file raises whatever the ZIP and XML parsers do
        raise InputError("not a whole .xlsx workbook; save it as .xlsx or .csv, without a password") from None
    filled = [title for title, rows in sheets.items() if any(any(map(is_number, row.cells)) for row in rows)]
    if len(filled) > 1:
        raise InputError(
            f"the sheets {', '.join(map(shown, filled[:5]))} each hold numbers; "
            "hide the others, or save the one that you mean as its own file"
        )
    return sheets[filled[0]] if filled else []


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    values.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    formulas.reset_dimensions()
    count, blank = 0, set()
    for line, row in enumerate(values.iter_rows(), 1):
        at_most(count := count + len(row) + 1, MAX_SITES, "cells")
        blank |= {(line, i) for i, cell in enumerate(row) if cell.value is None and cell.data_type == "n"}
        cells = _trimmed([_text(cell.value) for cell in row])
        if cells and not _COMMENT.match(cells[0]):
            yield Row(line, cells)
    for line, row in enumerate(formulas.iter_rows() if blank else (), 1):
        for i, cell in enumerate(row):
            if cell.data_type == "f" and (line, i) in blank:
                raise InputError(
                    f"cell {cell.coordinate} is a formula that was never calculated; "
                    "open the workbook in a spreadsheet program and save it"
                )


def _text(value: Any) -> str:
    if isinstance(value, int | float):
        return Stored(value)
    return "" if value is None else str(value).replace("−", "-").strip()
