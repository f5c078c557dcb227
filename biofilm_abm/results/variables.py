"""The axes of a run's dataset, for the code that reads one without knowing its scenario."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from biofilm_abm.errors import InputError
from biofilm_abm.space.geometry import Boxes

SPACE = ("node", "z", "y", "x")

# The variables that can have a value for each site, and the axis that names their members.
MEMBERS = {
    "concentration": "metabolite",
    "biomass": "species",
    "dead_biomass": "species",
    "allocation": "pathway",
    "exchange": "metabolite",
    "quorum": "species",
    "memory": "name",
}


def spacing_of(data: xr.Dataset, axis: str) -> float:
    """The size of a site along an axis."""
    return float(data.attrs.get(f"spacing_{axis}", data.attrs.get("spacing", 1.0)))


def sites_of(data: xr.Dataset, periodic: Sequence[str] = ()) -> Boxes:
    """The geometry of a lattice's dataset, or of a selection of neighbouring sites from it."""
    edges = {}
    for axis in "xyz":
        if axis in data.coords:
            centres, step = np.atleast_1d(data[axis].values), spacing_of(data, axis)
            if not np.allclose(np.diff(centres), step):
                raise InputError(f"expected neighbouring sites, and this dataset skips some along {axis}")
            edges[axis] = np.append(centres - step / 2, centres[-1] + step / 2)
    return Boxes(edges, periodic, bool(data.attrs.get("axial")))


def volumes_of(data: xr.Dataset, frame: int = -1) -> np.ndarray:
    """Only the nodes of a network with stages differ from frame to frame."""
    if "node" not in data.dims:
        return sites_of(data).volumes()
    return data["volume"].isel(time=frame, missing_dims="ignore").values
