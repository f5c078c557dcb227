"""Fields along one vertical line through a lattice, with a curve for each time."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from biofilm_abm.errors import InputError
from biofilm_abm.render.charts import Chart, Curve, chart_figure
from biofilm_abm.render.ending import ending_note, failure
from biofilm_abm.render.planes import colony_window
from biofilm_abm.render.runs import OF_CELLS, Run
from biofilm_abm.render.selection import choose_fields
from biofilm_abm.render.style import GROUND


def profile_figure(
    run: Run, frames: Sequence[int], names: Sequence[str] | None, x: float | None, width: int | None
) -> Figure:
    """The line stands at `x`, or else where there is most biomass. A single row is read along x."""
    if run.dims == ("node",):
        raise InputError(
            f"{run}: a network has no heights to take a profile of; its frames show curves over time"
        )
    along = "y" if run.shape[-2] > 1 else "x"
    at = {axis: run.busiest(axis) for axis in run.dims if axis != along}
    if x is not None and along == "y":
        faces = run.faces("x")
        if not faces[0] <= x <= faces[-1]:
            raise InputError(f"x: expected a place from {faces[0]:g} to {faces[-1]:g} µm, not {x:g}")
        at["x"] = int(np.searchsorted(faces[1:-1], x, side="right"))
    line = tuple(at.get(axis, slice(None)) for axis in run.dims)
    fields, notes = choose_fields([run], names)
    notes += [ending_note(run)] * bool(failure(run))
    curves: dict = {field: [] for field in fields}
    for frame, colour in zip(frames, colormaps["viridis"](np.linspace(0, 0.9, len(frames))), strict=True):
        for field in fields:
            values = run.values(field, frame)[line]
            if field.variable in (*OF_CELLS, "concentration"):
                values = np.where(run.shown(field, frame)[line], values, np.nan)
            label, places = f"{run.times[frame]:g} h", run.centres(along)
            curves[field].append(Curve(label, places, values, to_hex(colour), markers=len(values) <= 16))

    where = ", ".join(f"{axis} = {run.centres(axis)[index]:g} µm" for axis, index in at.items())
    ground = run.blocked[line]
    shading = [
        f"{name} is shaded {hue}."
        for n, name, hue in [(1, "Agar", "beige"), (2, "A wall", "grey")]
        if n in ground
    ]
    charts = [Chart(f.title + (f" ({f.unit})" if f.unit else ""), f"{along} (µm)", curves[f]) for f in fields]
    figure = chart_figure(
        charts, run.title, " ".join([f"Along {along} at {where}.", *shading, *notes]), width
    )
    faces, starts = run.faces(along), np.flatnonzero(np.diff(ground, prepend=-1))
    window = colony_window([run], fields)
    for axes in figure.axes:
        axes.set_xlim(window[along])
        for start, stop in zip(starts, [*starts[1:], len(ground)], strict=True):
            if ground[start]:
                axes.axvspan(faces[start], faces[stop], color=GROUND[ground[start]], lw=0, zorder=0)
    return figure
