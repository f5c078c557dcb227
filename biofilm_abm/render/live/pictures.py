"""What the page shows of the frames so far: the fields, the totals as curves, and the totals as numbers."""

import threading
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from biofilm_abm.render.charts import Chart, Curve, save_charts
from biofilm_abm.render.figures.figure import save_figure
from biofilm_abm.render.runs import Run
from biofilm_abm.render.selection import choose_fields
from biofilm_abm.render.style import distinct_colours

_WIDTH = 1300
_DRAWING = threading.Lock()  # matplotlib's settings are global, and each page has a thread


def field_names(data: xr.Dataset) -> list[str]:
    return [field.name for field in Run(data).fields()]


def first_fields(data: xr.Dataset, products: Sequence[str]) -> list[str]:
    """Biomass and one field of each other kind, since each panel takes time to draw.

    The exchange is that of one of `products`, which the cells may not have begun to release.
    """
    run = Run(data)
    fields = choose_fields([run], None)[0] if run.fields() else []
    if released := [f for f in run.fields() if f.variable == "exchange" and f.member in products]:
        fields = [f for f in fields if f.variable != "exchange" or f in released] + released
    kinds = [field.variable for field in fields]
    return [f.name for n, f in enumerate(fields) if f.variable == "biomass" or f.variable not in kinds[:n]]


def fields_picture(data: xr.Dataset, fields: Sequence[str]) -> bytes:
    """The latest frame, as a PNG."""
    with _DRAWING, TemporaryDirectory() as folder:
        return save_figure(data, Path(folder, "fields.png"), fields=fields, width=_WIDTH).read_bytes()


def totals_picture(data: xr.Dataset) -> bytes:
    """Each species' biomass and signal against time, or without cells each metabolite, as a PNG."""
    totals, times = data["ledger"].sel(entry="final"), data["time"].to_numpy()
    species = data["species"].values.tolist()
    units = dict(zip(data["field"].values.tolist(), data["field_unit"].values.tolist(), strict=True))
    groups: dict[str, dict[str, xr.DataArray]] = {}
    for name in species or units:
        title = f"{'Biomass' if species else 'Metabolites'} ({units[name]})"
        groups.setdefault(title, {})[name] = totals.sel(field=name)
    if species and data["quorum"].ndim == 2:
        groups["Quorum signal (g/L)"] = {name: data["quorum"].sel(species=name) for name in species}
    names = species or list(units)
    colours = dict(zip(names, distinct_colours(len(names)), strict=True))
    charts = [
        Chart(
            title,
            "time (h)",
            [
                Curve(name, times, y.to_numpy(), colours[name], markers=len(times) < 2)
                for name, y in lines.items()
            ],
        )
        for title, lines in groups.items()
    ]
    with _DRAWING, TemporaryDirectory() as folder:
        return save_charts(charts, Path(folder, "totals.png")).read_bytes()


def totals_table(data: xr.Dataset) -> list[tuple[str, str]]:
    """Names, and values with their units, at the latest time."""
    last = data.isel(time=-1)
    units = dict(zip(data["field"].values.tolist(), data["field_unit"].values.tolist(), strict=True))
    amounts = last["ledger"].sel(entry="final").values
    rows = [(name, f"{amount:.4g} {units[name]}") for name, amount in zip(units, amounts, strict=True)]
    fed = last["cross_feeding"].sel(measure="cross_fed").values
    for name, amount in zip(data["metabolite"].values.tolist(), fed, strict=True):
        rows += [(f"{name}, cross-fed", f"{amount:.4g} {units[name]}")] * bool(amount)
    return rows + [(name, f"{float(last[name]):.4g} µm") for name in ("height", "radius") if name in last]
