"""Reading a medium: a table of exchanges and their top uptakes."""

import re
from pathlib import Path

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import read_bytes
from biofilm_abm.scenario.limits import MAX_TABLE_BYTES
from biofilm_abm.scenario.tables import Row, Sheet, is_number, read_rows
from biofilm_abm.scenario.units import convert

UNIT = "mmol/g/h"
_ID_HEADINGS = ("exchange", "reaction", "id", "metabolite", "compound")  # the first that a table has counts
_RATE_HEADING = re.compile(r"uptake|flux|rate|bound", re.IGNORECASE)


def read_medium(path: Path) -> dict[str, float]:
    """Top uptakes in mmol/g/h, by id."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        return _medium(read_rows(path.name, content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _medium(sheet: Sheet) -> dict[str, float]:
    id_column, rate_column, scale, rows = _columns(sheet.rows)
    width = max(len(row.cells) for row in sheet.rows[: len(sheet.rows) - len(rows)] or rows[:1])
    for line, cells in rows:
        if len(cells) <= max(id_column, rate_column) or not cells[id_column]:
            raise InputError(f"line {line}: expected an exchange's id and its top uptake")
        split = sheet.delimiter == "," and "".join(cells[rate_column + 1 : rate_column + 2]).isdigit()
        if split and len(cells) > width:
            raise InputError(f"line {line}: has too many cells; a comma cannot also mark decimals")
    rates = sheet.floats((line, cells[rate_column]) for line, cells in rows)
    medium: dict[str, float] = {}
    for (line, cells), rate in zip(rows, rates.tolist(), strict=True):
        if not 0 <= rate < float("inf"):
            raise InputError(
                f"line {line}: a top uptake is positive, unlike a lower bound, but this is {rate:g}"
            )
        if cells[id_column] in medium:
            raise InputError(f"line {line}: {cells[id_column]} is given twice")
        medium[cells[id_column]] = scale * rate
    return medium


def _columns(rows: list[Row]) -> tuple[int, int, float, list[Row]]:
    """The columns of ids and of rates, the rates' unit in mmol/g/h, and the rows below the headings."""
    for index, (line, cells) in enumerate(rows):
        filled = [k for k, cell in enumerate(cells) if cell]
        if any(is_number(cells[k]) for k in filled[1:]):
            if len(filled) > 2 or index:
                break
            return filled[0], filled[1], 1.0, rows
        rates = [k for k in filled if _RATE_HEADING.search(cells[k])]
        words = {k: re.split(r"[\W_]+", cells[k].casefold()) for k in filled if k not in rates}
        ids = [k for name in _ID_HEADINGS for k in words if name in words[k]]
        if ids and len(rates) > 1:
            raise InputError(
                f"line {line}: either {cells[rates[0]]!r} or {cells[rates[1]]!r} may be the uptake"
            )
        if ids and rates and rows[index + 1 :]:
            unit = re.search(r"[\[(](.*)[\])]", cells[rates[0]])
            return ids[0], rates[0], convert(f"1 {unit[1]}", UNIT) if unit else 1.0, rows[index + 1 :]
    raise InputError(
        "expected rows such as EX_glc__D_e,10: under the headings exchange and uptake, or with nothing else"
    )
