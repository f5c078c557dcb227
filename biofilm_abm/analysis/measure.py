"""What one would measure on a plate: height, radius, volume and amounts."""

import tomllib
import warnings
from typing import Any

import numpy as np
import xarray as xr

from biofilm_abm.errors import InputError, ScenarioWarning
from biofilm_abm.results.variables import SPACE, sites_of, volumes_of
from biofilm_abm.scenario import views
from biofilm_abm.scenario.load import load_quietly
from biofilm_abm.scenario.sites import region_shares
from biofilm_abm.space.outline import Outline, Ruler

_MEANINGS = {
    "height": ("um", "above the agar or the bottom, at the tallest place"),
    "radius": ("um", "of the circle of equal area from above, or half the width from the side"),
    "volume": ("um^3", "of the colony"),
}


def measure(data: xr.Dataset, *, view: str | None = None) -> xr.Dataset:
    """The colony's `height`, `radius`, `volume`, `amount` of each species, and `region_amount`, over time.

    `view` is "side" or "above", for a 2D lattice on which the scenario does not make that clear. From above, the
    height is NaN. A network has only the amounts.
    """
    if not (
        isinstance(data, xr.Dataset)
        and "biomass" in data
        and "scenario" in data.attrs
        and "time" in data.coords
    ):
        raise InputError(
            "measure: expected a dataset from simulate or open_run that holds biomass (see output.fields)"
        )
    if view not in (None, "side", "above"):
        raise InputError(f'view: expected "side" or "above", not {view!r}')
    dims = [dim for dim in SPACE if dim in data.dims]
    if len(dims) < len([dim for dim in SPACE if dim in data.coords]):
        raise InputError("measure: expected all the axes of the lattice; select with a slice, not a number")
    data = data.expand_dims([dim for dim in ("time", "species") if dim not in data.dims]).transpose(
        "time", ..., *dims
    )
    tables = tomllib.loads(data.attrs["scenario"])
    dead = [
        dict(zip(tables.get("species", {}), views.takes_room(tables), strict=True))[name]
        for name in data.species.values
    ]
    regions, ruler = _regions(data, tables, dims), None
    amounts, outlines = [], []
    for frame in range(data.sizes["time"]):
        living, volumes = data.biomass.isel(time=frame).values, volumes_of(data, frame)
        amounts.append(
            [
                (living * (shares * volumes)).reshape(len(living), volumes.size).sum(axis=1)
                for shares in (1.0, *regions.values())
            ]
        )
        if "grid" in tables:
            colony = living.sum(axis=0)
            if any(dead) and "dead_biomass" in data:
                colony = colony + data.dead_biomass.isel(time=frame).values[dead].sum(axis=0)
            ruler = ruler or _ruler(data, tables, colony, view)
            outlines.append(ruler.measure(colony))
    found = np.reshape(amounts, (data.sizes["time"], 1 + len(regions), data.sizes["species"]))
    variables: dict[str, Any] = {
        name: ("time", list(values), dict(zip(("units", "long_name"), _MEANINGS[name], strict=True)))
        for name, values in zip(Outline._fields, zip(*outlines, strict=True), strict=False)
    }
    variables["amount"] = ("time", "species"), found[:, 0], {"units": "fg", "long_name": "living biomass"}
    variables["region_amount"] = ("time", "region", "species"), found[:, 1:], {"units": "fg"}
    coords = {
        "time": data.time.variable,
        "species": data.species.values,
        "region": np.array(list(regions), str),
    }
    return xr.Dataset(variables, coords, {"view": "side" if ruler.from_side else "above"} if ruler else {})


def _ruler(data: xr.Dataset, tables: views.Tables, first: np.ndarray, view: str | None) -> Ruler:
    blocked, sites = data.blocked.values, sites_of(data, tables["grid"].get("periodic", ()))
    if view == "above" and (sites.axial or len(sites.dims) == 3):
        raise InputError("view: y points up on rings and in 3D")
    # A run that spreads has measured itself, from the start that a selection of frames may no longer have.
    own = (
        ("side" if "height" in data else "above") if "radius" in data else views.view(tables, blocked, first)
    )
    return Ruler(
        sites, blocked == 0, views.packed_density(tables, first), (view or own) == "side", views.wets(tables)
    )


def _regions(data: xr.Dataset, tables: views.Tables, dims: list[str]) -> dict[str, np.ndarray]:
    """Each named region's share of each site. The dataset holds those from files, and its scenario the others."""
    drawn = dict(tables.get("regions", {}))
    while needs_file := [
        name
        for name, one in drawn.items()
        if "mask" in one or one.get("random", {}).get("within") in tables["regions"].keys() - drawn.keys()
    ]:
        drawn = {name: one for name, one in drawn.items() if name not in needs_file}
    space = {key: tables[key] for key in ("grid", "network", "time") if key in tables}
    if "network" in space:
        space["network"] = {"nodes": {name: {} for name in space["network"]["nodes"]}}
    bare = load_quietly(space | {"regions": drawn, "metabolites": {"none": {}}})
    found = {}
    for name in tables.get("regions", {}):
        if name in drawn:
            whole = xr.DataArray(region_shares(bare, name), bare.coords(), bare.dims)
            found[name] = whole.sel({dim: data[dim].values for dim in dims}).values
        elif "mask_share" in data.coords:
            found[name] = data.mask_share.sel(mask=name).values.astype(float)
        else:
            warnings.warn(
                f"regions.{name}: is left out, as this run did not store its mask", ScenarioWarning, 3
            )
    return found
