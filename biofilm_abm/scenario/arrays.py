"""Values for each site from tables, pictures and NPY files.

The first row of a table or a picture is the top of the lattice. NPY is indexed like the dataset.
"""

import io
import math
import re
from itertools import takewhile

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import is_picture
from biofilm_abm.scenario.overlay import Shape, at_centres, picture_for
from biofilm_abm.scenario.tables import Row, Sheet, is_number, is_workbook, read_rows, shown_cell
from biofilm_abm.scenario.values import LARGEST

_SPARE_LINES = 10_000  # for titles and empty rows
_NAME = re.compile(r"(?!(nan?|inf|null|none)$)[^\W\d].*", re.IGNORECASE)


def read_array(name: str, content: bytes, shape: Shape, notes: list[str]) -> np.ndarray:
    """Finite, non-negative values of this shape, read-only. On a 3D lattice a 2D file repeats along z."""
    if name.endswith(".npy"):
        values = _read_npy(content, shape)
    elif is_picture(name):
        picture = picture_for(content, shape, notes)
        values = picture.brightness(at_centres(picture.pixels, shape))
    else:
        values = _read_table(name, content, shape[-2:])
    if not (valid := (values >= 0) & (values <= LARGEST)).all():
        raise InputError(f"values must be finite and not negative, but one is {values[~valid][0]}")
    return np.broadcast_to(values, shape)


def _read_npy(content: bytes, shape: Shape) -> np.ndarray:
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        # The header first: it may claim any size, and loading would allocate that.
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        found, _, dtype = read_header(stream)
        fits = found in (shape, shape[-2:]) and dtype.kind in "biuf"
        values = np.load(io.BytesIO(content), allow_pickle=False) if fits else None
    except Exception as error:  # a damaged header raises whatever Python's parser does
        raise InputError(f"not a whole NPY file ({str(error)[:100]})") from None
    if dtype.kind not in "biuf":
        raise InputError(f"expected an array of real numbers, not of {dtype} (pickles are never read)")
    if values is None:
        axes = ("(node,)", "(y, x)", "(z, y, x)")[len(shape) - 1]
        raise InputError(f"the array has shape {found}; expected {axes} = {shape}")
    return values.astype(float)


def _read_table(name: str, content: bytes, shape: Shape) -> np.ndarray:
    """The one block of numbers in a table, which must have exactly `shape`."""
    sites, lines = math.prod(shape), max(content.count(b"\n"), content.count(b"\r") // 2)
    too_long = len(content) > 200 * (sites + _SPARE_LINES) or lines > 2 * shape[0] + _SPARE_LINES
    if too_long and not is_workbook(name, content):
        raise InputError(f"the file is far too long for one value on each of {sites:,} sites")
    sheet = read_rows(name, content)
    readings = [(sheet, shape)] if len(shape) == 2 else [(sheet, (1, sites)), (sheet, (sites, 1))]
    if sheet.delimiter == "," and readings[-1][1][1] == 1:  # one column with decimal commas
        readings.append((read_rows(name, content, ";"), (sites, 1)))
    found, problems = [], []
    for sheet, wanted in readings:
        try:
            rows = _block(sheet, wanted, named=len(shape) == 2)
            _check_size(rows, shape)
            values = sheet.floats((line, cell) for line, cells in rows for cell in cells).reshape(shape)
            found.append(values if len(shape) == 1 else values[::-1])
        except InputError as error:
            problems.append(error)
    if not found:
        raise problems[0]
    if not all(np.array_equal(values, found[0]) for values in found):
        raise InputError(
            "the commas may mark decimals, or end the numbers of the rows; "
            "save the values alone, with decimal points"
        )
    return found[0]


def _block(sheet: Sheet, shape: Shape, *, named: bool) -> list[Row]:
    """The rows of numbers, without titles, empty margins or labels. Rows may be `named` as well as numbered."""
    start = next((i for i, (_, cells) in enumerate(sheet.rows) if _mostly_numbers(cells)), None)
    if start is None:
        raise InputError("found no rows of numbers")
    rows = sheet.rows[start:]
    if rows[1:] and _numbers_columns(rows, shape):
        start, rows = start + 1, rows[1:]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    first, heading = [cells[margin] for _, cells in rows], sheet.rows[start - 1].cells if start else []
    corner = heading[margin] if len(heading) >= len(rows[0].cells) else None
    cornerless = 2 < len(heading) == len(rows[0].cells) - 1  # as R's write.table has it
    if corner == "" or cornerless or all(len(cells) == margin + shape[1] + 1 for _, cells in rows):
        numbered = _counts_up(first) and (corner is not None or (len(rows) > 2 and shape[1] > 1))
        if numbered and re.match(r"y\b", corner or "", re.IGNORECASE):
            raise InputError("the rows are numbered by y, but a table's first row is the top; save it as NPY")
        margin += numbered or (named and len(set(first)) == len(rows) and all(map(_NAME.fullmatch, first)))
    rows = [Row(line, cells[margin:]) for line, cells in rows]
    for line, cells in rows:
        for column, cell in enumerate(cells, margin + 1):
            if not is_number(cell):
                raise InputError(
                    f"line {line}, column {column}: expected a plain number, not {shown_cell(cell)}"
                )
    return rows


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > sum(map(bool, cells))


def _counts_up(cells: list[str]) -> bool:
    try:
        numbers = [float(cell) for cell in cells]
    except ValueError:
        return False
    return any(numbers == list(range(first, first + len(cells))) for first in (0, 1))


def _numbers_columns(rows: list[Row], shape: Shape) -> bool:
    """Whether the first row is the numbers of the columns. One or two of them could as well be values."""
    cells, (height, width) = rows[0].cells, shape
    corner = list(takewhile(lambda cell: not is_number(cell), cells))
    numbers = cells[len(corner) :]
    above_labels = corner == [""] and rows[1].cells[0] != ""
    fits = len(rows) > height and len(numbers) == width and (width > 2 or bool(corner))
    return (above_labels or fits) and _counts_up(numbers)


def _check_size(rows: list[Row], shape: Shape) -> None:
    first, width = rows[0][0], len(rows[0][1])
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} values, but line {first} has {width}")
    if (len(rows), width) not in ([shape] if len(shape) == 2 else [(1, *shape), (*shape, 1)]):
        wanted = (
            f"{shape[0]} rows (y) of {shape[1]} (x)"
            if len(shape) == 2
            else f"one row or column of {shape[0]}"
        )
        raise InputError(
            f"lines {first} to {rows[-1][0]} hold {len(rows)} rows of {width} values; expected {wanted}, "
            "one value a site. Rows and columns may be named, or numbered from 0 or 1"
        )
