"""The part of a run's report in which the reader moves through time and points at sites."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_hex

from biofilm_abm.render.findings import exchanged
from biofilm_abm.render.graphs import graph_of
from biofilm_abm.render.planes import colony_window
from biofilm_abm.render.reports import page
from biofilm_abm.render.reports.packing import Packed, pack
from biofilm_abm.render.runs import OF_CELLS, Field, Run
from biofilm_abm.render.scales import limits, shades
from biofilm_abm.render.style import GROUND, distinct_colours


def explorer(run: Run) -> str:
    """The markup, with all that assets/run.js needs as JSON."""
    single = len(run.names("species")) == 1  # then its biomass is the total
    fields = [f for f in run.fields() if not (single and f.member and f.variable.endswith("biomass"))]
    packed = pack(run, fields)
    ends = limits(fields, packed.reaches)
    payload = {
        "times": run.times[packed.frames].tolist(),
        "blocks": packed.blocks,
        "fields": [
            {"title": field.title, "limits": pair, "ofCells": field.variable in OF_CELLS, **vars(field)}
            for field, pair in zip(fields, ends, strict=True)
        ],
        "first": _first(run, fields),
        "shades": {variable: _colours(variable, signed=False) for variable in run.members},
        "signedShades": {variable: _colours(variable, signed=True) for variable in run.members},
        "pathwayColours": distinct_colours(len(run.members.get("allocation", []))),
        "ground": GROUND,
        "blocked": "".join(map(str, run.blocked[np.ix_(*packed.sites)].ravel())),
        **(_graph(run) if run.is_graph else _lattice(run, packed)),
    }
    return page.section(
        "Fields",
        *[page.paragraph("A round colony, mirrored about its axis.")] * run.mirrored,
        *_thinning(run, packed),
        page.asset("run.html"),
        page.data_block("run", payload),
    )


def _colours(variable: str, *, signed: bool) -> list[str]:
    return [to_hex(rgb) for rgb in shades(variable, signed=signed)[np.linspace(0, 254, 21).astype(int)]]


def _first(run: Run, fields: Sequence[Field]) -> int:
    """The field on which the page opens: the exchange of what was most cross-fed, if anything was."""
    table, names = exchanged(run), [field.name for field in fields]
    fed = (f"exchange:{name}" for name in table.index[table.cross_fed > 1e-3 * table.released])
    return next((names.index(name) for name in fed if name in names), 0)


def _graph(run: Run) -> dict[str, object]:
    graph = graph_of(run)
    start = int(run.colony(len(run.times) - 1).argmax())
    nodes = {"names": graph.names, "places": graph.places.round(4).tolist(), "edges": graph.edges.tolist()}
    return {"graph": nodes, "start": start}


def _lattice(run: Run, packed: Packed) -> dict[str, object]:
    """The centres of the kept sites, where to look first, and the site that is picked at first."""
    axes = {dim: run.centres(dim)[kept].tolist() for dim, kept in zip(run.dims, packed.sites, strict=True)}
    mass = run.colony(len(run.times) - 1)[np.ix_(*packed.sites)].ravel()
    heavy = np.flatnonzero(mass >= mass.max() * (1 - 1e-6))
    faces = {dim: run.faces(dim) for dim in run.dims}
    return {
        "axes": axes,
        "spacing": {dim: float(edges[1] - edges[0]) for dim, edges in faces.items()},
        "window": colony_window([run], run.fields()),
        "start": int(heavy[len(heavy) // 2]),
    }


def _thinning(run: Run, packed: Packed) -> list[str]:
    kept = [f"{len(packed.frames)} of {len(run.times)} frames"] * (len(packed.frames) < len(run.times))
    for dim, size, sites in zip(run.dims, run.shape, packed.sites, strict=True):
        kept += [f"{len(sites)} of {size} sites along {dim}"] * (len(sites) < size)
    text = f"Thinned to keep this file small: it holds {', '.join(kept)}. No value is averaged."
    return [page.paragraph(text, "warning")] if kept else []
