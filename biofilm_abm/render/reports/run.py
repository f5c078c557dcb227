"""report.html: one file that works offline and can be mailed."""

import json
import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from biofilm_abm.render.amounts import amount, fitting_unit
from biofilm_abm.render.charts import Chart, Curve
from biofilm_abm.render.ending import failure, shortfall
from biofilm_abm.render.findings import exchanged, findings, last_table, sizes_of
from biofilm_abm.render.reports import page
from biofilm_abm.render.reports.explorer import explorer
from biofilm_abm.render.reports.feeding import feeding_section
from biofilm_abm.render.runs import Run
from biofilm_abm.render.style import distinct_colours, species_colours
from biofilm_abm.results.files import checked_path
from biofilm_abm.scenario.names import dead_name

_MOST_CHARTS, _MOST_LETTERS = 12, 300_000


def save_report(data: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write a page on which to explore a run, and return its path. It thins itself to about 20 MB."""
    path, run = checked_path(path, (".html",)), Run(data)
    sites = " × ".join(str(data.sizes[dim]) for dim in run.dims[::-1]) + (
        " nodes" if run.dims == ("node",) else " rings" if data.attrs.get("axial") else " sites"
    )
    frames = f"{len(run.times)} frames from {run.times[0]:g} to {run.times[-1]:g} h"
    parts = [page.paragraph(text, "failure") for text in _ending(run)]
    parts += [page.paragraph(text, "finding") for text in findings(run)]
    parts += [page.paragraph(text, "warning") for text in json.loads(data.attrs.get("warnings", "[]"))]
    parts.append(page.paragraph(f"{sites}, {frames}.{_thickness(run)}"))
    if (exchanged(run).released > 0).any():
        parts.append(_cross_feeding(run))
    if "species_exchange" in data and run.data.species_exchange.size and len(run.times) > 1:
        parts.append(feeding_section(run))
    parts.append(explorer(run) if run.members else page.paragraph("No field was saved (see output.fields)."))
    if "ledger" in data:
        parts += [page.section("Totals", *_beyond(run), page.charts(_totals(run))), _ledger(run)]
    if scenario := data.attrs.get("scenario"):
        cut = [page.paragraph("Thinned: only the start is shown.")] if scenario[_MOST_LETTERS:] else []
        parts.append(page.section("Scenario", *cut, page.listing(scenario[:_MOST_LETTERS])))
    state = "Failed: " if failure(run) else "Unfinished: " if shortfall(run) else ""
    return page.write_page(path, state + (run.title or "Run"), parts, "run.js" if run.members else "")


def _ending(run: Run) -> list[str]:
    reached = shortfall(run)
    unchecked = "The checks that follow a run's last frame may not have been made."
    if cause := failure(run):
        return [
            f"This run failed. {cause} Its frames end at {reached or f'{run.times[-1]:g} h'}. {unchecked}"
        ]
    causes = "The run was stopped, broke off or is still going, unless these frames are a selection."
    return [f"The frames end at {reached}. {causes} {unchecked}"] if reached else []


def _thickness(run: Run) -> str:
    flat = len(run.dims) == 2 and not run.data.attrs.get("axial")
    return " In amounts, a 2D lattice counts as 1 µm thick." * flat


def _beyond(run: Run) -> list[str]:
    grid = tomllib.loads(run.data.attrs.get("scenario", "")).get("grid", {})
    places = ["the tank"] * ("tank" in run.data) + ["the surroundings"] * ("surroundings" in grid)
    return [page.paragraph(f"Amounts include {' and '.join(places)}.")] if places else []


def _totals(run: Run) -> list[Chart]:
    """Biomass in one chart, and a chart for each metabolite, or for each unit if they are many."""
    species = run.names("species")
    hues = zip(species, species_colours(len(species)), strict=True)
    biomass = {name: colour for one, colour in hues for name in (one, dead_name(one))}
    metabolites = [name for name in run.names("field") if name not in biomass]
    totals = run.data["ledger"].sel(entry="final").transpose("field", "time").to_numpy()
    groups: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for name, unit, total in zip(run.names("field"), run.names("field_unit"), totals, strict=True):
        title = (
            "Biomass" if name not in metabolites else "Metabolites" if metabolites[_MOST_CHARTS:] else name
        )
        groups.setdefault((title, unit), {})[name] = total
    if "quorum" in run.data and run.data["quorum"].ndim == 2 and species:
        signal = run.data["quorum"].transpose("species", "time").to_numpy()
        groups["Quorum signal", "g/L"] = dict(zip(species, signal, strict=True))
    for name, unit in zip(run.names("metabolite"), run.names("metabolite_unit"), strict=False):
        if "tank" in run.data and (levels := run.data["tank"].sel(metabolite=name).to_numpy()).any():
            groups.setdefault(("In the tank", unit), {})[name] = levels
    for name in sizes_of(run):
        groups[name.capitalize(), "µm"] = {name: run.data[name].to_numpy()}
    charts = []
    for (title, stored), lines in groups.items():
        unit, size = fitting_unit(np.array(list(lines.values())), stored)
        curves = [
            Curve(
                name, run.times, y / size, biomass.get(name, colour), name in biomass and name not in species
            )
            for (name, y), colour in zip(lines.items(), distinct_colours(len(lines)), strict=True)
        ]
        charts.append(Chart(f"{title} ({unit})", "time (h)", curves))
    return charts


def _ledger(run: Run) -> str:
    ledger = last_table(run, "ledger", "field")
    units, sizes = zip(*map(fitting_unit, ledger.to_numpy(), run.names("field_unit")), strict=True)
    ledger = ledger.div(sizes, axis=0)
    ledger.insert(0, "unit", units)
    if "imbalance" in run.data:
        ledger["imbalance (relative)"] = [
            float(f"{one:.2g}") for one in run.data["imbalance"].isel(time=-1).values
        ]
    note = f"Amounts up to {run.times[-1]:g} h.{_thickness(run)}"
    return page.section("Mass ledger", page.paragraph(note), page.table(ledger.reset_index()))


def _cross_feeding(run: Run) -> str:
    table = exchanged(run)
    table = table[table.released > 0]
    columns = {
        name.replace("_", " "): list(map(amount, table[name], table.unit))
        for name in ("released", "taken_up", "cross_fed")
    }
    note = (
        "Net release and net uptake, summed over sites and species. Cross fed is the smaller of the two. "
        "Molecules are not traced, so it is an upper bound if the medium has the metabolite too."
    )
    amounts = pd.DataFrame({"metabolite": table.index, **columns})
    return page.section("Cross-feeding", page.table(amounts), page.paragraph(note))
