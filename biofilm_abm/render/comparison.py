"""A lattice against its reductions, as charts and a map. `data` is what `compare` returns."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from biofilm_abm.analysis.compare.verdict import with_whole
from biofilm_abm.render.charts import Chart, Curve
from biofilm_abm.render.style import distinct_colours, one_line

# Muted, so that no compartment is taken for a regime.
_COMPARTMENTS = ("#c9b37e", "#5b6c8f", "#a9c5b4", "#8c5e58", "#cfc3dc", "#44524a", "#b5b5b5")


def trajectory_charts(data: xr.Dataset) -> list[list[Chart]]:
    """Biomass; its difference between regimes, which is often too small to see in the first; and the fit."""
    data = with_whole(data)
    spreads, reference, first = data.attrs["spreads"], data.attrs["reference"], data.model.values[1]
    biomass, unit = (data.biomass, "fg") if spreads else (data.biomass / data.volume, "g/L")
    rows = [_overlaid(biomass, first, f"biomass ({unit})")]
    if data.sizes["regime"] > 1:
        base = biomass.sel(regime=reference, drop=True)
        rows.append(_overlaid(100 * (biomass / base.where(base > 0) - 1), first, f"% more than {reference}"))
    if "fitted" in data.attrs:
        rows.append(_overlaid(biomass, "fitted", f"rates fitted to {reference} ({unit})"))
    return rows


def _overlaid(values: xr.DataArray, network: str, title: str) -> list[Chart]:
    colours, charts = distinct_colours(values.sizes["regime"]), []
    for name in values.compartment.values:
        curves = [
            Curve(
                f"{regime}, {model}",
                values.time.values,
                values.loc[model, regime, name].values,
                colour,
                dashed,
            )
            for model, dashed in (("lattice", False), (network, True))
            for regime, colour in zip(values.regime.values, colours, strict=True)
        ]
        charts.append(Chart(f"{name}: {title}", "time (h)", curves))
    return charts


def error_chart(data: xr.Dataset) -> Chart:
    worst = 100 * with_whole(data).error[1:].max("compartment")
    fitted = worst.model.values == "fitted"
    # A gap in the curve keeps the fitted network out of the series of node counts.
    x, gap = np.arange(len(fitted), dtype=float), np.flatnonzero(fitted)
    curves = [
        Curve(regime, np.insert(x, gap, np.nan), np.insert(y, gap, np.nan), colour, markers=True)
        for regime, y, colour in zip(
            data.regime.values, worst.values.T, distinct_colours(data.sizes["regime"]), strict=True
        )
    ]
    names = [str(name).removesuffix(" nodes") for name in worst.model.values]
    return Chart("Worst error (% of the lattice's growth)", "nodes", curves, x_names=names)


def draw_map(axes: Axes, data: xr.Dataset) -> None:
    labels, title = data.partition, "Compartments"
    if "z" in labels.dims:
        labels = labels.isel(z=int((labels >= 0).sum(("y", "x")).values.argmax()))
        title += f" at z = {float(labels.z):g} µm"
    colours = _COMPARTMENTS[: data.sizes["compartment"]]
    width, height = (float(labels[axis][-1] + labels[axis][0]) for axis in "xy")
    axes.imshow(
        np.ma.masked_less(labels.values, 0),
        ListedColormap(colours),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        origin="lower",
        extent=(0, width, 0, height),
        aspect="equal" if 0.2 < height / width < 5 else "auto",
        interpolation="nearest",
    )
    axes.set(title=title, xlabel="x (µm)", ylabel="y (µm)")
    names = [" " + one_line(name, 14) for name in data.compartment.values]
    patches = [Patch(color=colour) for colour in colours]
    axes.legend(patches, names, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, handletextpad=0.2)
