"""What it takes to measure a scenario's colony: which way is up, and how dense packed biomass is.

These read plain tables, since a stored run has its scenario's text but may not have its files.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

Tables = Mapping[str, Any]


def takes_room(tables: Tables) -> list[bool]:
    """For each species, whether its dead are part of the colony."""
    return [bool(one.get("death", {}).get("takes_room")) for one in tables.get("species", {}).values()]


def wets(tables: Tables) -> bool:
    return any(one.get("spreading", {}).get("wetting") for one in tables.get("species", {}).values())


def packed_density(tables: Tables, start: np.ndarray) -> float:
    """That of the spreading law; else `biomass.full_density`; else the highest in the biomass at the `start`."""
    laws = [one["spreading"]["density"] for one in tables.get("species", {}).values() if "spreading" in one]
    return float(next(iter(laws), 0) or tables.get("biomass", {}).get("full_density") or start.max() or 1.0)


def view(tables: Tables, blocked: np.ndarray, start: np.ndarray) -> str:
    """`grid.view`, or else "side" if anything in the scenario tells up from down, and "above" if nothing does."""
    grid, metabolites = tables["grid"], tables.get("metabolites", {}).values()
    if "view" in grid or grid.get("axial") or blocked.ndim == 3:
        return grid.get("view", "side")
    sides = {
        *grid.get("surroundings", ()),
        *(side for one in metabolites for side in one.get("boundary", ())),
    }
    sides |= {tables.get("tank", {}).get("side"), *tables.get("biomass", {}).get("detach", ())}
    floor = blocked[0].all() and not blocked[-1].all()
    lies_on_bottom = start[0].any() and not start[-1].any()
    one_way = bool(sides & {"top", "bottom"}) and sides - {None} != {"top", "bottom", "left", "right"}
    return "side" if floor or lies_on_bottom or one_way or wets(tables) else "above"
