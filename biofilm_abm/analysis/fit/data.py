"""A table of measurements, matched to what a run puts out."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import read_bytes
from biofilm_abm.scenario.limits import MAX_TABLE_BYTES
from biofilm_abm.scenario.tables import Row, Sheet, Stored, read_rows
from biofilm_abm.scenario.units import convert
from biofilm_abm.scenario.values import shown, unknown

TIME = "time [h]"
_HEADING = re.compile(r"(.*?)[\s_]*(?:\[([^][]*)\]|\(([^()]*)\)|/\s*(\S+))?")
_MISSING = {"", "-", "--", "—", "–", ".", "?", "na", "n/a", "#n/a", "nan", "nd", "n.d.", "null", "none"}


def read_measurements(
    source: str | Path | pd.DataFrame, headings: Iterable[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A row (time, quantity, measured) for each value, in the units of `headings`; and notes on what was skipped."""
    label = "the table" if isinstance(source, pd.DataFrame) else str(source)
    try:
        if isinstance(source, pd.DataFrame):
            sheet = _sheet_of(source)
        else:
            sheet = read_rows(label, read_bytes(Path(source).expanduser(), MAX_TABLE_BYTES))
        points, notes = _points(sheet, {_parts(one)[0]: one for one in (TIME, *headings)})
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    return points, [f"{label}: {note}" for note in notes]


def _sheet_of(frame: pd.DataFrame) -> Sheet:
    frame = frame if frame.index.name is None else frame.reset_index()
    cells = [["" if pd.isna(one) else Stored(one) for one in row] for row in frame.astype(object).to_numpy()]
    return Sheet([Row(line, row) for line, row in enumerate([list(map(str, frame.columns)), *cells], 1)], "")


def _parts(heading: str) -> tuple[str, str | None]:
    """The name, in a form that ignores case and spacing, and the unit."""
    match = _HEADING.fullmatch(" ".join(heading.lstrip("'#").split()))
    assert match
    return match[1].replace("_", " ").casefold().strip(), match[2] or match[3] or match[4]


def _columns(header: Row, known: Mapping[str, str]) -> tuple[dict[int, tuple[str, float]], list[str]]:
    """For each column that is known, its heading and the factor to that heading's unit; and notes on the others."""
    columns, skipped = {}, []
    for index, cell in enumerate(header.cells):
        name, unit = _parts(cell)
        if name not in known:
            skipped += [cell] * bool(cell)
        elif not unit:
            raise InputError(
                f"line {header.line}: the column {shown(cell)} has no unit; name it as in {known[name]!r}"
            )
        else:
            wanted = _parts(known[name])[1] or ""
            try:
                columns[index] = (
                    known[name],
                    1.0 if unit.lower() == wanted.lower() else convert(f"1 {unit}", wanted),
                )
            except InputError as error:
                raise InputError(f"line {header.line}, column {shown(cell)}: {error}") from None
    times = [heading for heading, _ in columns.values() if heading == TIME]
    if len(times) > 1:
        raise InputError(
            f"line {header.line}: there are {len(times)} columns of time; put their rows below each other"
        )
    if len(columns) < 2:
        cause = (
            unknown("column", skipped[0], list(known.values())[1:]) if skipped else "there is only the time"
        )
        raise InputError(f"no column can be fitted: {cause}")
    return columns, [
        f"skipped the columns that a run does not put out: {', '.join(map(repr, skipped))}"
    ] * bool(skipped)


def _points(sheet: Sheet, known: Mapping[str, str]) -> tuple[pd.DataFrame, list[str]]:
    start = next(
        (n for n, row in enumerate(sheet.rows) if any(_parts(cell)[0] == "time" for cell in row.cells)), None
    )
    if start is None:
        raise InputError(
            f"expected a row of headings, with {TIME!r} and such as {list(known.values())[-1]!r}"
        )
    header = sheet.rows[start]
    columns, notes = _columns(header, known)
    found: dict[tuple[int, int], str] = {}  # by line and column
    for line, cells in sheet.rows[start + 1 :]:
        if len(cells) > len(header.cells):
            raise InputError(
                f"line {line} has {len(cells)} cells, but there are {len(header.cells)} headings; "
                "a comma within a number needs quotes, or semicolons between the cells"
            )
        if cells != header.cells:
            found |= {
                (line, i): cells[i] for i in columns if cells[i:] and cells[i].casefold() not in _MISSING
            }
    values = dict(zip(found, sheet.floats((line, cell) for (line, _), cell in found.items()), strict=True))
    clock, rows = next(index for index, (heading, _) in columns.items() if heading == TIME), []
    for (line, index), value in values.items():
        if index != clock:
            if not values.get((line, clock), -1) >= 0:
                raise InputError(f"line {line}: expected a time that is not negative")
            rows.append(
                (values[line, clock] * columns[clock][1], columns[index][0], value * columns[index][1])
            )
    if not any(time > 0 for time, *_ in rows):
        raise InputError("there is no measurement after time 0")
    return pd.DataFrame(rows, columns=["time", "quantity", "measured"]).sort_values(
        ["quantity", "time"], kind="stable", ignore_index=True
    ), notes
