"""The page of a lattice against its reductions."""

import base64
import io
import os

import xarray as xr
from matplotlib.figure import Figure

from biofilm_abm.analysis.compare.verdict import with_whole
from biofilm_abm.render.comparison import draw_map, error_chart, trajectory_charts
from biofilm_abm.render.reports import page
from biofilm_abm.render.style import house_style


@house_style()
def save_comparison_report(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    figure, picture = Figure((6, 3.5), 100, layout="constrained"), io.BytesIO()
    draw_map(figure.add_subplot(), data)
    figure.savefig(picture, format="png", bbox_inches="tight")
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    errors = (
        with_whole(data).error[1:].to_dataframe().reset_index()[["model", "regime", "compartment", "error"]]
    )
    parts = [
        page.section("Verdict", *map(page.listing, data.attrs["verdict"].split("\n\n"))),
        page.section(
            "Compartments", f'<img alt="Map of the compartments" style="max-width:100%" src="{source}">'
        ),
        page.section("Trajectories", *map(page.charts, trajectory_charts(data))),
        page.section("Errors", page.charts([error_chart(data)]), page.table(errors)),
        page.section("The derived network", page.listing(data.attrs["two_node"])),
    ]
    page.write_page(path, data.attrs["title"], parts)
