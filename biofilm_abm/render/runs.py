"""Datasets as the pictures read them: checked once, then one frame at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from biofilm_abm.errors import InputError
from biofilm_abm.results.variables import MEMBERS, SPACE, spacing_of

Data = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]

# In the order of the panels. Only the picture of a scenario's start has regions.
_DRAWN = ("biomass", "dead_biomass", "concentration", "allocation", "exchange", "memory", "region_share")
_AXES = MEMBERS | {"region_share": "region"}
OF_CELLS = ("allocation", "memory")  # these have a value on empty sites too, where it means nothing
MOST_SITES_AS_NODES = 8


@dataclass(frozen=True)
class Field:
    """One quantity to draw. No member means all species together."""

    variable: str
    member: str | None = None
    unit: str = ""

    @property
    def name(self) -> str:
        """What a user types to ask for it."""
        return self.variable if self.member is None else f"{self.variable}:{self.member}"

    @property
    def title(self) -> str:
        if self.variable == "concentration":
            return str(self.member)
        kind = self.variable.removesuffix("_share").replace("_", " ").capitalize()
        return kind if self.member is None else f"{kind}: {self.member}"


class Run:
    """One dataset. Arrays of sites have the shape (y, x), (z, y, x) or (node,)."""

    def __init__(self, data: xr.Dataset, name: str = "") -> None:
        if not isinstance(data, xr.Dataset):
            raise InputError(f"expected a dataset from simulate or open_run, not {type(data).__name__}")
        self.title = str(data.attrs.get("title") or "")
        self.name = name
        self.dims = tuple(dim for dim in SPACE if dim in data.dims)
        if "time" not in data.coords or self.dims not in (("y", "x"), ("z", "y", "x"), ("node",)):
            raise InputError(f"{self}: expected a dataset with time and either x and y or nodes")
        self.data = data if "time" in data.dims else data.expand_dims("time")
        self.times = self.data["time"].to_numpy().astype(float)
        if not self.times.size:
            raise InputError(f"{self}: no frame has been saved yet, so there is nothing to draw")
        # A round colony is drawn whole, unless a selection has left out its middle.
        self.mirrored = bool(data.attrs.get("axial")) and float(data["x"][0]) < spacing_of(data, "x")
        self.shape = tuple(len(self.centres(dim)) if dim == "x" else data.sizes[dim] for dim in self.dims)
        self.blocked = np.zeros(self.shape, np.int8)
        if "blocked" in data.variables:
            self.blocked = self._whole(data["blocked"].transpose(*self.dims).to_numpy())
        self.members = {v: names for v in _DRAWN if v in data and (names := self.names(_AXES[v]))}
        if not self.names("species"):  # plain diffusion: no cells to release or take up
            self.members.pop("exchange", None)
        self.owners = dict(zip(self.names("pathway"), self.names("pathway_species"), strict=False))
        self._frame = -1
        self._held: dict[str, np.ndarray] = {}

    def __str__(self) -> str:
        return self.name or self.title or "the run"

    @property
    def is_graph(self) -> bool:
        """Whether the sites are better shown as nodes than as pixels."""
        return self.dims == ("node",) or self.blocked.size <= MOST_SITES_AS_NODES

    def names(self, coordinate: str) -> list[str]:
        if coordinate not in self.data.variables:
            return []
        return [str(name) for name in np.atleast_1d(self.data[coordinate].to_numpy())]

    def centres(self, axis: str) -> np.ndarray:
        centres = self.data[axis].to_numpy()
        return np.append(-centres[::-1], centres) if self.mirrored and axis == "x" else centres

    def _whole(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[..., ::-1], values], axis=-1) if self.mirrored else values

    def faces(self, axis: str) -> np.ndarray:
        """Where the sites along an axis begin and end, in µm."""
        centres = self.centres(axis)
        step = centres[1] - centres[0] if centres.size > 1 else spacing_of(self.data, axis)
        return np.append(centres - step / 2, centres[-1] + step / 2)

    def fields(self) -> list[Field]:
        """Everything that this run can show."""
        units = dict(zip(self.names("metabolite"), self.names("metabolite_unit"), strict=False))
        found = []
        for variable, members in self.members.items():
            if _AXES[variable] == "species":
                found += [Field(variable, member, "g/L") for member in [None, *members]]
            elif _AXES[variable] != "metabolite":
                found += [Field(variable, member) for member in members]
            else:
                per = "/h" if variable == "exchange" else ""
                found += [Field(variable, member, units.get(member, "g/L") + per) for member in members]
        return found

    def read(self, variable: str, frame: int) -> np.ndarray:
        """All members of a variable in one frame: (member, sites...). Only the latest frame is kept."""
        if frame != self._frame:
            self._frame, self._held = frame, {}
        if variable not in self._held:
            stored = self.data.variables[variable]
            order = (_AXES[variable], *self.dims)
            if stored.dims == ("time", *order):
                self._held[variable] = self._whole(np.asarray(stored[frame]))
            else:  # the caller has selected or transposed
                self._held[variable] = self._whole(
                    stored.isel(time=frame).compute().set_dims(order).to_numpy()
                )
        return self._held[variable]

    def values(self, field: Field, frame: int) -> np.ndarray:
        """A field in one frame: (sites...)."""
        values = self.read(field.variable, frame)
        if field.member is None:
            return values.sum(axis=0) if len(values) > 1 else values[0]
        return values[self.members[field.variable].index(field.member)]

    def carrier(self, field: Field, frame: int) -> np.ndarray | None:
        """The biomass that a field belongs to. None for a concentration or a region, or if biomass was not saved."""
        if _AXES[field.variable] == "species":
            return self.values(field, frame)
        if field.variable in ("concentration", "region_share") or "biomass" not in self.members:
            return None
        if field.variable == "exchange":
            return self.colony(frame)
        owner = self.owners.get(str(field.member)) if field.variable == "allocation" else None
        return self.values(Field("biomass", owner if owner in self.members["biomass"] else None), frame)

    def colony(self, frame: int) -> np.ndarray:
        """Living and dead biomass of all species, as far as they were saved."""
        saved = [Field(variable) for variable in ("biomass", "dead_biomass") if variable in self.members]
        return sum((self.values(field, frame) for field in saved), np.zeros(self.shape))

    def occupied(self, biomass: np.ndarray) -> np.ndarray:
        """Where there are cells. A colony that is nowhere above the threshold still has to show."""
        return biomass > min(self.data.attrs.get("occupancy_threshold", 1e-3), 0.01 * biomass.max())

    def shown(self, field: Field, frame: int) -> np.ndarray:
        """The sites at which a field means something."""
        carrier = self.carrier(field, frame)
        if carrier is not None:
            return self.occupied(carrier)
        if field.variable == "region_share":
            return self.values(field, frame) > 0
        return self.blocked != 2 if field.variable == "concentration" else self.blocked == 0

    def busiest(self, axis: str) -> int:
        """The section across an axis with most biomass in the last frame; the middle one of equals."""
        others = tuple(i for i, dim in enumerate(self.dims) if dim != axis)
        mass = self.colony(len(self.times) - 1).sum(axis=others)
        best = np.flatnonzero(mass >= mass.max() * (1 - 1e-6))
        return int(best[len(best) // 2])

    def frame_at(self, time: float) -> int:
        """The last frame that is not later than `time`."""
        return max(int(np.searchsorted(self.times, time * (1 + 1e-9), side="right")) - 1, 0)


@dataclass(frozen=True)
class Shot:
    """What the panels at one place in each block show: a run, at a fixed frame or following the clock."""

    run: Run
    frame: int | None = None
    caption: str = ""


def as_runs(data: Data) -> list[Run]:
    """One run or several, named by their keys, or else by their titles."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        runs = [Run(dataset, str(name)) for name, dataset in data.items()]
    elif isinstance(data, list | tuple):
        runs = [Run(dataset) for dataset in data]
        titles = Counter(run.title for run in runs)
        for number, run in enumerate(runs, 1):
            run.name = run.title if run.title and titles[run.title] == 1 else f"run {number}"
    else:
        runs = [Run(data)]  # type: ignore[arg-type]
    if not runs:
        raise InputError("expected at least one run to draw")
    if len({run.is_graph or run.dims for run in runs}) > 1:
        raise InputError("runs side by side must all be 2D lattices, all 3D lattices, or all networks")
    return runs


def shared_title(runs: Sequence[Run]) -> str:
    return runs[0].title if len({run.title for run in runs}) == 1 else ""
