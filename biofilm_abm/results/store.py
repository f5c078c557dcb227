"""The fields of a run as a Zarr store that grows a frame at a time and is whole at every moment.

The store is Zarr format 2, where one file, .zmetadata, gives the length of every array. Chunks are written
first, and replacing that file then shows the new frames in all variables at once. Appending through xarray
has no such moment: a kill leaves arrays of different lengths, or frames that were never written. Each file is on the
disk before the one that refers to it, so a power cut is no worse than a kill.
"""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import xarray as xr

from biofilm_abm.errors import InputError
from biofilm_abm.results.files import FORMAT, UNFINISHED, check_format, sync, write_bytes, write_json
from biofilm_abm.results.reading import StoreBackend, without_encoding

STORE = "data.zarr"
CHUNK_BYTES = 2**17


def open_run(folder: str | os.PathLike[str]) -> xr.Dataset:
    """The dataset of a finished, stopped or running run. Values are read from disk when they are used."""
    folder = Path(folder).expanduser()
    path = folder if (folder / ".zmetadata").is_file() else folder / STORE
    if not path.is_dir():
        cause = f"holds no {STORE}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {cause}. Expected the folder of a run that has saved its first frame.")
    try:
        check_format(json.loads((path / ".zattrs").read_bytes()).get("format"), path)
        data = xr.open_dataset(path, engine=StoreBackend)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not the store of a run: {error}") from error
    del data.attrs["format"]
    return without_encoding(data)


def create_store(path: Path, first: xr.Dataset) -> None:
    """Make a store that holds the frame in `first`."""
    compressor = numcodecs.Blosc("lz4", clevel=3, shuffle=numcodecs.Blosc.SHUFFLE)
    encoding = {
        name: {"chunks": _chunk_shape(variable), "compressors": (compressor,)}
        for name, variable in first.variables.items()
        if "time" in variable.dims
    }
    temporary = path.with_name(path.name + UNFINISHED)
    shutil.rmtree(temporary, ignore_errors=True)
    first.assign_attrs(format=FORMAT).to_zarr(
        temporary, zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
    )
    for written in (*temporary.rglob("*"), temporary):
        sync(written)
    temporary.rename(path)
    sync(path.parent)


def _chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Small frames share a chunk, so that files stay few. Large ones have a chunk for each field."""
    shape = [max(length, 1) for length in variable.shape[1:]]
    frames = CHUNK_BYTES // (variable.dtype.itemsize * int(np.prod(shape)))
    return (min(frames, 1024), *shape) if frames else (1, 1, *shape[1:])


class StoreWriter:
    """Adds frames to a store. Readers see them after `publish`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._index = json.loads((path / ".zmetadata").read_bytes())
        metadata = self._index["metadata"]
        self._arrays = {
            key.removesuffix("/.zattrs"): _GrowingArray(path / key.removesuffix("/.zattrs"), metadata)
            for key, value in metadata.items()
            if value.get("_ARRAY_DIMENSIONS", [])[:1] == ["time"]
        }

    def describe(self, attributes: Mapping[str, Any]) -> None:
        self._index["metadata"][".zattrs"].pop("failure", None)  # it holds only until the run goes on
        self._index["metadata"][".zattrs"].update(attributes)
        write_json(self._path / ".zattrs", self._index["metadata"][".zattrs"])

    def append(self, time: float, frame: Mapping[str, np.ndarray]) -> None:
        for name, array in self._arrays.items():
            array.append(time if name == "time" else frame[name])

    def publish(self) -> None:
        for array in self._arrays.values():
            array.flush()
        write_json(self._path / ".zmetadata", self._index)
        sync(self._path)


class _GrowingArray:
    """One variable, of which only the last, unfilled chunk is in memory.

    Chunks are encoded here because going through zarr's arrays would take longer than solving for them.
    """

    def __init__(self, folder: Path, metadata: Mapping[str, Any]) -> None:
        self._folder = folder
        self._header = metadata[f"{folder.name}/.zarray"]
        self._codec = numcodecs.get_codec(self._header["compressor"])
        self._shape, chunks = self._header["shape"], self._header["chunks"]
        self._frames = chunks[0]
        # Frames that readers know of, and newer chunks.
        self._shown, self._unsynced = self._shape[0], set[Path]()
        self._block = np.empty((self._frames, *self._shape[1:]), self._header["dtype"])
        if self._frames > 1:
            self._block.fill(np.nan)
        self._pieces = self._shape[1] // chunks[1] if len(chunks) > 1 else 1
        if self._block.size and self._shape[0] % self._frames:
            self._codec.decode(self._chunk_path(0).read_bytes(), out=self._block)

    def append(self, values: np.ndarray | float) -> None:
        self._shape[0] += 1
        if self._frames == 1:  # a large frame is written from where it is, and the block takes no memory
            self._write_chunks(np.ascontiguousarray(values, self._block.dtype))
            return
        self._block[(self._shape[0] - 1) % self._frames] = values
        if self._shape[0] % self._frames == 0:
            self._write_chunks(self._block)
            self._block.fill(np.nan)

    def flush(self) -> None:
        if self._shown < self._shape[0]:
            if self._shape[0] % self._frames:
                self._write_chunks(self._block)
            for path in (*self._unsynced, self._folder):
                sync(path)
            self._shown, self._unsynced = self._shape[0], set()
        write_json(self._folder / ".zarray", self._header)

    def _write_chunks(self, block: np.ndarray) -> None:
        in_view = (self._shape[0] - 1) // self._frames * self._frames < self._shown
        for piece, values in enumerate(block.reshape(self._pieces, -1) if block.size else ()):
            write_bytes(self._chunk_path(piece), self._codec.encode(values), synced=in_view)
            if not in_view:
                self._unsynced.add(self._chunk_path(piece))

    def _chunk_path(self, piece: int) -> Path:
        index = [(self._shape[0] - 1) // self._frames, piece, 0, 0, 0, 0]
        return self._folder / ".".join(map(str, index[: len(self._shape)]))
