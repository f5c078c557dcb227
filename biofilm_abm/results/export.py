"""Writing a run in the formats of other programs, one frame at a time."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from biofilm_abm.errors import InputError
from biofilm_abm.results.files import Unfailing, checked_path, replacing, reporting_failed_writes
from biofilm_abm.results.reading import without_encoding
from biofilm_abm.results.store import open_run
from biofilm_abm.results.tables import csv_lines
from biofilm_abm.results.variables import MEMBERS, SPACE, sites_of, spacing_of
from biofilm_abm.results.vtk import write_collection, write_image

ROWS_AT_ONCE = 16384


def export(
    run: xr.Dataset | str | os.PathLike[str], path: str | os.PathLike[str], *, force: bool = False
) -> None:
    """Write a run's dataset or folder as NetCDF (.nc), tidy CSV (.csv) or VTK for ParaView (.pvd).

    The suffix of `path` chooses the format. An existing file is replaced only with `force`.
    """
    writers: dict[str, Callable[[xr.Dataset, Path], None]] = {".nc": _netcdf, ".csv": _csv, ".pvd": _vtk}
    path = checked_path(path, list(writers), replace=force)
    data = run if isinstance(run, xr.Dataset) else open_run(run)
    if not {"time", "blocked"} <= set(data.coords) or not data.time.size:
        raise InputError("Expected a dataset from simulate or open_run, with at least one frame.")
    data = (data if "time" in data.dims else data.expand_dims("time")).transpose("time", ...)
    with reporting_failed_writes(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        writers[path.suffix.lower()](data, path)


def _netcdf(data: xr.Dataset, path: Path) -> None:
    import h5netcdf

    data = without_encoding(data)
    growing = [name for name, variable in data.variables.items() if "time" in variable.dims]
    encoding = {
        name: {"zlib": True, "complevel": 1, "chunksizes": (1, 1, *data[name].shape[2:])}
        for name in MEMBERS
        if name in data and data[name].nbytes > 2**16 * data.sizes["time"] and data[name].ndim > 2
    }
    frames = max(1, 2**24 * data.sizes["time"] // data.nbytes)
    with (
        replacing(path) as temporary,
        Unfailing(temporary) as stream,
        h5netcdf.File(stream, "w", decode_vlen_strings=True) as file,
    ):
        store = xr.backends.H5NetCDFStore(file, mode="w")
        data.isel(time=[0]).compute().dump_to_store(store, unlimited_dims=["time"], encoding=encoding)
        file.resize_dimension("time", data.sizes["time"])
        for name in growing:
            for start in range(1, data.sizes["time"] if data[name].size else 0, frames):
                stream.check()
                block = data.variables[name][start : start + frames].values
                file.variables[name][start : start + len(block)] = block


def _csv(data: xr.Dataset, path: Path) -> None:
    space = [axis for axis in SPACE if axis in data.coords]
    axes = np.meshgrid(*(data[axis].values for axis in space), indexing="ij")
    sites = {a if a == "node" else f"{a} [um]": values for a, values in zip(space, axes, strict=True)}
    with replacing(path) as temporary, temporary.open("wb") as file:
        for number, time in enumerate(data.time.values):
            table = {"time [h]": np.full(data.blocked.size, time), **sites, **dict(_planes(data, number))}
            if number == 0:
                file.write(csv_lines([table]))
            columns = [values.ravel() for values in table.values()]
            for start in range(0, data.blocked.size, ROWS_AT_ONCE):
                cells = (column[start : start + ROWS_AT_ONCE].tolist() for column in columns)
                file.write(csv_lines(zip(*cells, strict=True)))


def _vtk(data: xr.Dataset, path: Path) -> None:
    if "node" in data.coords:
        raise InputError(f"{path}: a network has no geometry for ParaView. Export it as .nc or .csv.")
    try:
        sites = sites_of(data)
    except InputError as error:
        raise InputError(f"{path}: VTK needs neighbouring sites, and this dataset skips some.") from error
    origin, shape = [float(sites.edges(axis)[0]) for axis in sites.axes], sites.shape[::-1]
    spacing = [spacing_of(data, axis) for axis in "xyz"]
    images = {time: f"{path.stem}_vtk/{number:06d}.vti" for number, time in enumerate(data.time.values)}
    path.unlink(missing_ok=True)  # an index must not list a mixture of old and new images
    path.with_name(f"{path.stem}_vtk").mkdir(exist_ok=True)
    for number, name in enumerate(images.values()):
        write_image(path.parent / name, origin, spacing, shape, _planes(data, number))
    write_collection(path, images)


def _planes(data: xr.Dataset, number: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each quantity of one frame, over the sites, under a heading such as "glucose exchange [g/L/h]"."""
    space = [axis for axis in SPACE if axis in data.dims]
    for name, axis in MEMBERS.items():
        if name in data and set(space) <= set(data[name].dims):
            field = data[name].isel(time=number).compute()
            for plane in field.transpose(axis, ...) if axis in field.dims else [field]:
                unit = field.attrs["units"]
                if axis == "metabolite":
                    unit = plane.metabolite_unit.item() + ("/h" if name == "exchange" else "")
                yield f"{plane[axis].item()} {name} [{unit}]", plane.transpose(*space).values
    if "species_exchange" in data:
        by_species = data.species_exchange.isel(time=number).compute()
        by_species = by_species.expand_dims(
            [axis for axis in ("species", "metabolite") if axis not in by_species.dims]
        )
        for of_one in by_species.transpose("species", "metabolite", *space):
            for plane in of_one:
                unit = plane.metabolite_unit.item()
                yield f"{plane.metabolite.item()} exchange by {plane.species.item()} [{unit}/h]", plane.values
    if "volume" in data.variables:
        yield "volume [um^3]", data.volume.isel(time=number, missing_dims="ignore").values
    elif data.attrs.get("axial"):
        yield (
            "volume [um^3]",
            (2 * np.pi * data.x * spacing_of(data, "x") * spacing_of(data, "y"))
            .broadcast_like(data.blocked)
            .transpose(*space)
            .values,
        )
    if data.blocked.any():
        yield "blocked", data.blocked.transpose(*space).values
