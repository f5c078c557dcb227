"""The figures by which a run is summed up, in sweeps and in `verify`."""

import xarray as xr

from biofilm_abm.scenario.names import products
from biofilm_abm.scenario.schema import Scenario

BIOMASS = "biomass [fg]"


def biomass_figures(last: xr.Dataset) -> dict[str, float]:
    """`last` is one frame."""
    totals = last.ledger.sel(entry="final", field=last.species.values).values.tolist()
    each = {f"{name} {BIOMASS}": total for name, total in zip(last.species.values, totals, strict=True)}
    return {BIOMASS: float(sum(totals))} | (each if len(each) > 1 else {})


def product_figures(scenario: Scenario, last: xr.Dataset) -> dict[str, float]:
    return {
        f"{name} {measure} [{last.field_unit.sel(field=name).item()}]": last.cross_feeding.loc[
            name, measure
        ].item()
        for name in products(scenario)
        if name in last.metabolite
        for measure in ("released", "cross_fed")
    }


def tank_figures(scenario: Scenario, last: xr.Dataset) -> dict[str, float]:
    inside = [name for name, one in scenario.metabolites.items() if one.tank and name in last.metabolite]
    return {f"{name} tank [{scenario.metabolites[name].unit}]": last.tank.loc[name].item() for name in inside}


def size_figures(last: xr.Dataset) -> dict[str, float]:
    return {f"{name} [um]": last[name].item() for name in ("height", "radius") if name in last}
