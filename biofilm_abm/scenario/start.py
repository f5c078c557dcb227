"""Initial values from a frame of a stored run. They become input files, so the new run does not need the old."""

import io
import json
import os
import tomllib
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import locate
from biofilm_abm.scenario.geometry import read_grid
from biofilm_abm.scenario.names import dead_name, field_names
from biofilm_abm.scenario.schema import Scenario, Start
from biofilm_abm.scenario.sites import WALL, blocked
from biofilm_abm.scenario.units import convert
from biofilm_abm.space.geometry import Boxes

if TYPE_CHECKING:
    import xarray as xr

_NEWEST_STORE = 1


def read_frame(start: Start, folder: Path) -> "xr.Dataset":
    """The run is looked for beside the scenario, and then in the current folder."""
    import xarray as xr

    places = [
        locate(os.path.expanduser(start.run), one) / inner
        for one in (folder, Path())
        for inner in ("data.zarr", "")
    ]
    path = next((one for one in places if os.path.isfile(one / ".zmetadata")), None)
    if path is None:
        raise InputError(f"start.run: {places[1]} is not the folder of a run that has saved a frame")
    try:
        if json.loads((path / ".zattrs").read_bytes())["format"] > _NEWEST_STORE:
            raise InputError(f"start.run: {path} is of a newer format; upgrade biofilm-abm")
        data = xr.open_zarr(path, chunks=None, consolidated=True, zarr_format=2)
        times = data.time.values
        nearest = len(times) - 1 if start.time is None else int(np.abs(times - start.time).argmin())
        if start.time is not None and not np.isclose(times[nearest], start.time, rtol=1e-6, atol=0):
            raise InputError(
                f"start.time: {start.run} has no frame at {start.time:g} h; the nearest is at {times[nearest]:g} h"
            )
        return data.isel(time=nearest).load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"start.run: {path} is damaged: {error}") from None


def started_from(
    frame: "xr.Dataset", scenario: Scenario, tables: dict[str, Any], notes: list[str]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """`tables` with the frame as their initial values, and the files that they then name."""
    before, files = tomllib.loads(frame.attrs["scenario"]), dict[str, bytes]()
    tables = deepcopy({key: table for key, table in tables.items() if key != "start"})
    shared = [name for name in field_names(scenario) if name in frame.field.values]
    if not shared:
        raise InputError(
            f"start.run: none of its fields ({', '.join(frame.field.values[:10])}) is in this scenario"
        )
    owners = {dead_name(name): name for name in scenario.species}
    for name in shared:
        if metabolite := scenario.metabolites.get(name):
            variable, member, table, unit = (
                "concentration",
                {"metabolite": name},
                tables["metabolites"][name],
                metabolite.unit,
            )
        else:
            variable, member, unit = (
                "dead_biomass" if name in owners else "biomass",
                {"species": owners.get(name, name)},
                "g/L",
            )
            table = tables["species"][member["species"]]
            table = table.setdefault("death", {"rate": 0}) if name in owners else table
        if variable not in frame or not all(one in frame[axis].values for axis, one in member.items()):
            raise InputError(
                f"start.run: it did not save the {variable} of {name} (see output in its scenario)"
            )
        was = before["metabolites"][name] if metabolite else {"unit": unit}
        try:
            factor = convert(
                f"1 {was['unit']}",
                unit,
                (metabolite and metabolite.molar_mass) or was.get("molar_mass"),
                name,
            )
        except InputError as error:
            raise InputError(f"start.run: {error}") from None
        values = _carried(frame[variable].sel(member).values * factor, before, scenario, name)
        np.save(content := io.BytesIO(), values)
        files[file := f"start-{len(files) + 1}.npy"] = content.getvalue()
        table["initial"] = {"file": file, "scale": f"1 {unit}"}
        if metabolite and metabolite.tank and "tank" in was:
            table["tank"]["initial"] = f"{frame.tank.sel(member).item() * factor!r} {unit}"
    if "surroundings" in before.get("grid", {}) and any(name in scenario.metabolites for name in shared):
        notes.append(
            "start.run: its surroundings were not saved, so they start as the edge of its lattice was; "
            "to go on with all of a run, use --resume"
        )
    return tables, files


def _carried(values: np.ndarray, before: dict[str, Any], scenario: Scenario, name: str) -> np.ndarray:
    """A stored field on the scenario's own sites."""
    if any("volume" in stage for stage in before.get("stages", ())):
        raise InputError("start.run: its nodes have grown; to go on with it, use --resume")
    if "network" in before or scenario.network:
        old = [(node, one["volume"]) for node, one in before.get("network", {}).get("nodes", {}).items()]
        new = [(node, one.volume) for node, one in scenario.network.nodes.items()] if scenario.network else []
        if set(old) != set(new):
            raise InputError("start.run: it does not have the same nodes, with the same volumes")
        place = {node: i for i, node in enumerate(old)}
        return values[[place[node] for node in new]]
    stored, lattice = read_grid(before["grid"]).lattice(), scenario.lattice
    sizes = [[one.length(axis) for axis in one.axes] for one in (stored, lattice)]
    if (
        stored.axial != lattice.axial
        or len(sizes[0]) != len(sizes[1])
        or not np.allclose(sizes[0], sizes[1], rtol=1e-9, atol=0)
    ):
        was, now = (
            " x ".join(f"{n:g}" for n in size) + " um" + " of rings" * one.axial
            for size, one in zip(sizes, (stored, lattice), strict=True)
        )
        raise InputError(f"start.run: its lattice is {was}, and this one {now}; only the spacing may differ")
    if stored.shape == lattice.shape:
        return values
    values, codes = _regridded(values, stored, lattice), blocked(scenario)
    amounts = values * lattice.volumes()
    if amounts[codes == WALL if name in scenario.metabolites else codes != 0].sum() > 1e-9 * amounts.sum():
        raise InputError(f"start.run: at this spacing some {name} would fall on blocked sites, and be lost")
    return values


def _regridded(values: np.ndarray, old: Boxes, new: Boxes) -> np.ndarray:
    """Each new site gets the mean over the old sites that it covers, so no mass is lost."""
    for number, axis in enumerate(new.dims):
        power = 2 if new.axial and axis == "x" else 1
        before, after = ((one.edges(axis) / one.length(axis)) ** power for one in (old, new))
        overlap = np.minimum(after[1:, None], before[1:]) - np.maximum(after[:-1, None], before[:-1])
        shares = overlap / np.diff(after)[:, None]
        values = np.moveaxis(np.tensordot(shares * (shares > 1e-10), values, (1, number)), 0, number)
    return values
