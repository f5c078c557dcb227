"""Reading a medium: a table of exchanges and their top uptakes."""

import csv
import re
from pathlib import Path

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import decode, read_bytes
from biofilm_abm.scenario.limits import MAX_TOML_BYTES
from biofilm_abm.scenario.units import convert, could_be_thousands

UNIT = "mmol/g/h"
_ID_HEADINGS = ("exchange", "reaction", "id", "metabolite", "compound")  # the first that a table has counts
_RATE_HEADING = re.compile(r"uptake|flux|rate|bound", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")

Row = tuple[int, list[str]]  # the number of a line, and its cells


def read_medium(path: Path) -> dict[str, float]:
    """Top uptakes in mmol/g/h, by id."""
    try:
        rows, delimiter = _rows(decode(read_bytes(path, MAX_TOML_BYTES), []))
        id_column, rate_column, unit, rows = _columns(rows)
        medium: dict[str, float] = {}
        for number, cells in rows:
            key, text = ((cells[k:] or [""])[0] for k in (id_column, rate_column))
            if key in medium:
                raise InputError(f"line {number}: {key} is given twice")
            if not key or not text:
                raise InputError(f"line {number}: expected an exchange's id and its top uptake")
            if delimiter == "," and text.isdigit() and "".join(cells[rate_column + 1 :][:1]).isdigit():
                raise InputError(f"line {number}: a comma cannot both separate cells and mark decimals")
            if delimiter == ";" and could_be_thousands(text, "."):
                raise InputError(f"line {number}: {text!r} is ambiguous, as the point may mark thousands")
            medium[key] = _rate(
                f"{text} {unit}" if text[-1] in "0123456789." and "-1" not in text[-2:] else text, number
            )
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if not medium:
        raise InputError(
            f"{path}: expected rows with an exchange's id and its top uptake, such as EX_glc__D_e,10"
        )
    return medium


def _rate(text: str, number: int) -> float:
    try:
        rate = convert(text, UNIT)
    except InputError as error:
        raise InputError(f"line {number}: {error}") from None
    if rate < 0:
        raise InputError(
            f"line {number}: a top uptake is positive, unlike a lower bound; leave out the minus"
        )
    return rate


def _rows(text: str) -> tuple[list[Row], str]:
    """Without comments and empty rows. The last row settles the delimiter, since titles come first."""
    lines = [
        (n, line)
        for n, line in enumerate(text.split("\n"), 1)
        if re.search(r"\w", line) and not re.match(r"\W*#", line)
    ]
    last = re.sub(r'"[^"]*"', "", lines[-1][1]).strip() if lines else ""
    delimiter = next((mark for mark in "\t;|," if mark in last), " ")
    rows = []
    for number, line in lines:
        (cells,) = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
        rows.append((number, [cell.strip().strip("\u200b\ufeff") for cell in cells]))
    return rows, delimiter


def _columns(rows: list[Row]) -> tuple[int, int, str, list[Row]]:
    """The columns of ids and of rates, the unit of bare rates, and the rows below the headings."""
    for index, (number, cells) in enumerate(rows):
        filled = [k for k, cell in enumerate(cells) if cell]
        if any(_NUMERIC.match(cells[k]) for k in filled[1:]):
            if len(filled) > 2 or index:
                break
            return filled[0], filled[1], UNIT, rows
        words = [re.split(r"[\W_]+", cell.casefold()) for cell in cells]
        rates = [k for k in filled if _RATE_HEADING.search(cells[k])]
        ids = [k for name in _ID_HEADINGS for k in filled if name in words[k] and k not in rates]
        if ids and len(rates) > 1:
            raise InputError(
                f"line {number}: either {cells[rates[0]]!r} or {cells[rates[1]]!r} may be the uptake"
            )
        if ids and rates:
            unit = re.search(r"[\[(](.*)[\])]", cells[rates[0]])
            return ids[0], rates[0], unit[1] if unit else UNIT, rows[index + 1 :]
    raise InputError("expected the headings exchange and uptake, or just two columns: an id and a top uptake")
