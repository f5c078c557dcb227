"""report.html: one file that works offline and can be mailed."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from biofilm_abm.render.charts import Chart, Curve
from biofilm_abm.render.reports import page
from biofilm_abm.render.reports.explorer import explorer
from biofilm_abm.render.reports.feeding import feeding_section
from biofilm_abm.render.runs import Run
from biofilm_abm.render.style import distinct_colours
from biofilm_abm.results.files import checked_path

_MOST_CHARTS, _MOST_LETTERS = 12, 300_000


def save_report(data: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write a page on which to explore a run, and return its path. It thins itself to about 20 MB."""
    path, run = checked_path(path, (".html",)), Run(data)
    sites = " × ".join(str(data.sizes[dim]) for dim in run.dims[::-1]) + (
        " nodes" if run.dims == ("node",) else " rings" if data.attrs.get("axial") else " sites"
    )
    parts = [
        page.paragraph(f"{sites}, {len(run.times)} frames from {run.times[0]:g} to {run.times[-1]:g} h.")
    ]
    parts += [page.paragraph(text, "warning") for text in json.loads(data.attrs.get("warnings", "[]"))]
    parts.append(explorer(run) if run.members else page.paragraph("No field was saved (see output.fields)."))
    if "ledger" in data:
        parts += [page.section("Totals", page.charts(_totals(run))), _ledger(run)]
    if "cross_feeding" in data and run.names("metabolite"):
        parts.append(_cross_feeding(run))
    if "species_exchange" in data and run.data.species_exchange.size and len(run.times) > 1:
        parts.append(feeding_section(run))
    if scenario := data.attrs.get("scenario"):
        cut = [page.paragraph("Thinned: only the start is shown.")] if scenario[_MOST_LETTERS:] else []
        parts.append(page.section("Scenario", *cut, page.listing(scenario[:_MOST_LETTERS])))
    return page.write_page(path, run.title or "Run", parts, "run.js" if run.members else "")


def _totals(run: Run) -> list[Chart]:
    """Biomass in one chart, and a chart for each metabolite, or for each unit if they are many."""
    biomass = {name + dead for name in run.names("species") for dead in ("", " (dead)")}
    metabolites = [name for name in run.names("field") if name not in biomass]
    totals = run.data["ledger"].sel(entry="final").transpose("field", "time").to_numpy()
    groups: dict[str, dict[str, np.ndarray]] = {}
    for name, unit, total in zip(run.names("field"), run.names("field_unit"), totals, strict=True):
        title = (
            "Biomass" if name not in metabolites else "Metabolites" if metabolites[_MOST_CHARTS:] else name
        )
        groups.setdefault(f"{title} ({unit})", {})[name] = total
    if "quorum" in run.data and run.data["quorum"].ndim == 2 and run.names("species"):
        signal = run.data["quorum"].transpose("species", "time").to_numpy()
        groups["Quorum signal (g/L)"] = dict(zip(run.names("species"), signal, strict=True))
    for name, unit in zip(run.names("metabolite"), run.names("metabolite_unit"), strict=False):
        if "tank" in run.data and (levels := run.data["tank"].sel(metabolite=name).to_numpy()).any():
            groups.setdefault(f"In the tank ({unit})", {})[name] = levels
    for name in ("height", "radius"):
        if name in run.data:
            groups[f"{name.capitalize()} (µm)"] = {name: run.data[name].to_numpy()}
    charts = []
    for title, lines in groups.items():
        coloured = zip(lines.items(), distinct_colours(len(lines)), strict=True)
        charts.append(
            Chart(title, "time (h)", [Curve(name, run.times, y, colour) for (name, y), colour in coloured])
        )
    return charts


def _last(run: Run, variable: str, rows: str) -> pd.DataFrame:
    return run.data[variable].isel(time=-1).transpose(rows, ...).to_pandas()  # type: ignore[return-value]


def _ledger(run: Run) -> str:
    ledger = _last(run, "ledger", "field")
    ledger.insert(0, "unit", run.names("field_unit"))
    if "imbalance" in run.data:
        ledger["imbalance (relative)"] = _last(run, "imbalance", "field")
    note = f"Amounts up to {run.times[-1]:g} h." + " A 2D lattice counts as 1 µm thick." * (
        len(run.dims) == 2 and not run.data.attrs.get("axial")
    )
    return page.section("Mass ledger", page.paragraph(note), page.table(ledger.reset_index()))


def _cross_feeding(run: Run) -> str:
    amounts = _last(run, "cross_feeding", "metabolite").rename(columns=lambda name: name.replace("_", " "))
    amounts.insert(0, "unit", ["amol" if unit == "mM" else "fg" for unit in run.names("metabolite_unit")])
    note = "Net release and net uptake, summed over sites and species. Cross fed is the smaller of the two."
    return page.section("Cross-feeding", page.paragraph(note), page.table(amounts.reset_index()))
