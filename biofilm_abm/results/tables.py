"""CSV tables: the totals of a run, and the rule that keeps names from being read as formulas."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from biofilm_abm.results.files import replacing, sync

FRAMES_AT_ONCE = 1024


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as UTF-8 CSV. Floats are written so that they read back exactly."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode()


class Totals:
    """totals.csv: a row for each frame, with the ledger, the cross-feeding and the quorum signal."""

    def __init__(self, path: Path, data: xr.Dataset) -> None:
        """Write the table afresh from the stored frames, which also mends one that a kill cut short."""
        self.path = path
        self._columns = total_columns(data)
        self._waiting: list[list[float]] = []
        names = {variable for variable, _ in self._columns.values()}
        with replacing(path) as temporary, temporary.open("wb") as file:
            file.write(csv_lines([["time [h]", *self._columns]]))
            for start in range(0, data.sizes["time"], FRAMES_AT_ONCE):
                block = {name: data[name][start : start + FRAMES_AT_ONCE].values for name in ("time", *names)}
                columns = [np.moveaxis(block[name], 0, -1)[index] for name, index in self._columns.values()]
                file.write(csv_lines(np.column_stack([block["time"], *columns]).tolist()))

    def append(self, time: float, frame: Mapping[str, np.ndarray]) -> None:
        self._waiting.append([time, *(float(frame[name][index]) for name, index in self._columns.values())])

    def publish(self) -> None:
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(csv_lines(self._waiting))
            sync(self.path)
        except OSError:
            with self.path.open("r+b") as file:
                file.truncate(size)  # half a number would read as another number
            raise
        self._waiting.clear()


def total_columns(data: xr.Dataset) -> dict[str, tuple[str, tuple[int, ...]]]:
    """For each heading, the variable and the place in one frame of it."""
    columns: dict[str, tuple[str, tuple[int, ...]]] = {}
    units = dict(zip(data.field.values, data.field_unit.values, strict=True))
    entries = list(data.entry.values)
    for i, (field, unit) in enumerate(units.items()):
        columns[f"{field} total [{unit}]"] = "ledger", (i, entries.index("final"))
    if data.quorum.dims == ("time", "species"):
        for i, species in enumerate(data.species.values):
            columns[f"{species} quorum [g/L]"] = "quorum", (i,)
    for i, name in enumerate(data.metabolite.values):
        for j, measure in enumerate(data.measure.values):
            columns[f"{name} {measure} [{units[name]}]"] = "cross_feeding", (i, j)
    for i, (field, unit) in enumerate(units.items()):
        for j, entry in enumerate(entries):
            if entry != "final":
                columns[f"{field} {entry} [{unit}]"] = "ledger", (i, j)
        columns[f"{field} imbalance [1]"] = "imbalance", (i,)
    for i, name in enumerate(data.metabolite.values if "tank" in data else ()):
        columns[f"{name} tank [{data.metabolite_unit.values[i]}]"] = "tank", (i,)
    columns |= {f"{name} [um]": (name, ()) for name in ("height", "radius") if name in data}
    return columns
