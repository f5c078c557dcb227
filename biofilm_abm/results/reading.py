"""Opening a store as xarray does, but with a short way to one whole frame of a variable.

Pictures read a run frame by frame, and zarr takes several times longer to arrange such a read than to decode it.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing  # as xarray's guide to backends prescribes

from biofilm_abm.results.variables import MEMBERS


class StoreBackend(BackendEntrypoint):
    """An `engine` for `xarray.open_dataset`."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        data = xr.open_zarr(
            filename_or_obj, chunks=None, consolidated=True, zarr_format=2, drop_variables=drop_variables
        )
        for name in MEMBERS.keys() & data.keys():
            stored, folder = data.variables[name], Path(filename_or_obj, name).absolute()
            header = json.loads((folder / ".zarray").read_bytes())
            if _as_we_write(stored, header):
                lazy = indexing.LazilyIndexedArray(_Frames(stored, folder, header))
                data[name] = xr.Variable(stored.dims, lazy, stored.attrs, stored.encoding)
        return data


def without_encoding(data: xr.Dataset) -> xr.Dataset:
    """Or xarray would ask for this store's codecs in every other. Its own `drop_encoding` may load all values."""
    data = data.copy()
    for variable in data.variables.values():
        variable.encoding = {}
    return data


def _as_we_write(stored: xr.Variable, header: dict[str, Any]) -> bool:
    """Another program may have rewritten the store, with other chunks or with packed values."""
    plain = {"dtype": "<f8", "order": "C", "filters": None, "fill_value": "NaN"}
    return (
        all(header[key] == value for key, value in plain.items())
        and not stored.encoding.keys() & {"scale_factor", "add_offset", "missing_value"}
        and header["compressor"] is not None
        and stored.size > 0
        and stored.ndim > 2
        and tuple(header["chunks"][2:]) == stored.shape[2:]
    )


class _Frames(BackendArray):
    """A variable (time, member, sites...) whose chunks each span all sites."""

    def __init__(self, stored: xr.Variable, folder: Path, header: dict[str, Any]) -> None:
        self.shape, self.dtype = stored.shape, stored.dtype
        self._stored, self._folder, self._chunks = stored, folder, header["chunks"]
        self._codec = numcodecs.get_codec(header["compressor"])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        whole = all(
            isinstance(part, slice) and part.indices(size) == (0, size, 1)
            for part, size in zip(key[1:], self.shape[1:], strict=True)
        )
        if whole and isinstance(key[0], int):
            with suppress(FileNotFoundError):  # zarr knows what an absent chunk stands for
                return self._frame(range(self.shape[0])[key[0]])
        return self._stored[key].values

    def _frame(self, number: int) -> np.ndarray:
        block, row = divmod(number, self._chunks[0])
        members = []
        for piece in range(-(-self.shape[1] // self._chunks[1])):
            path = self._folder / (f"{block}.{piece}" + ".0" * len(self.shape[2:]))
            chunk = np.frombuffer(self._codec.decode(path.read_bytes()), "<f8")
            members.append(chunk.reshape(self._chunks)[row])
        return np.concatenate(members)[: self.shape[1]]
