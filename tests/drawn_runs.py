"""Datasets with known contents, for the tests of the pictures. They need no solver."""

import json

import numpy as np
import xarray as xr

ENTRIES = ["initial", "supplied", "sides", "made", "used", "corrected", "final"]


def made_up_run(
    shape=(12, 20),
    frames=4,
    species=("microbe",),
    metabolites=("sugar", "acid"),
    pathways=("eat", "burn"),
    **attrs,
):
    """Random fields of (y, x), (z, y, x) or (node,) sites, 10 µm and 2 h apart, with cells everywhere."""
    random = np.random.default_rng(0)
    space = {1: ("node",), 2: ("y", "x"), 3: ("z", "y", "x")}[len(shape)]
    routes = [f"{s}.{p}" if species[1:] else p for s in species for p in pathways]
    fields = [*metabolites, *species]

    def noise(axis, names, low=0.1):
        return ("time", axis, *space), random.uniform(low, 1, (frames, len(names), *shape))

    coords = {dim: 10 * (np.arange(size) + 0.5) for dim, size in zip(space, shape, strict=True)}
    if space == ("node",):
        nodes = [f"n{i}" for i in range(shape[0])]
        coords = {"node": nodes, "edge_from": ("edge", nodes[:-1]), "edge_to": ("edge", nodes[1:])}
    return xr.Dataset(
        {
            "concentration": noise("metabolite", metabolites),
            "biomass": noise("species", species),
            "allocation": noise("pathway", routes),
            "exchange": noise("metabolite", metabolites, -1),
            "quorum": (("time", "species"), np.ones((frames, len(species)))),
            "ledger": (("time", "field", "entry"), random.uniform(1, 9, (frames, len(fields), 7))),
            "imbalance": (("time", "field"), np.full((frames, len(fields)), 3e-12)),
            "cross_feeding": (("time", "metabolite", "measure"), np.ones((frames, len(metabolites), 3))),
        },
        {
            **coords,
            "time": 2.0 * np.arange(frames),
            "metabolite": list(metabolites),
            "species": list(species),
            "pathway": routes,
            "field": fields,
            "entry": ENTRIES,
            "measure": ["released", "taken_up", "cross_fed"],
            "metabolite_unit": ("metabolite", ["g/L"] * len(metabolites)),
            "field_unit": ("field", ["fg"] * len(fields)),
            "pathway_species": ("pathway", [s for s in species for _ in pathways]),
            "blocked": (space, np.zeros(shape, np.int8)),
        },
        {
            "title": "Made up",
            "scenario": "",
            "spacing": 10.0,
            "occupancy_threshold": 1e-3,
            "warnings": json.dumps([]),
            **attrs,
        },
    )


def with_memory(data):
    """Add `age`, which is the time, and `mood`, which is -2 but for 1 in the top row. The first column has no cells."""
    memory = (
        xr.zeros_like(data.biomass.isel(species=0, drop=True))
        .expand_dims(name=["age", "mood"], axis=1)
        .copy()
    )
    memory[:, 0] += data.time
    memory[:, 1] = -2
    memory[:, 1, ..., -1, :] = 1
    data["biomass"][..., 0], memory[..., 0] = 0, 1000
    return data.assign(memory=memory.assign_attrs(units="1"))
