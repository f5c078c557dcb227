"""Where the sites are: their positions, their volumes, and the faces between them.

Everything else asks a `Lattice` or a `Nodes`, and works out no length for itself. Lengths are in um. Arrays over
sites have the axes `dims`, and a flat index runs along x first. This module needs no compiler.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

SIDES = {"left": "x", "right": "x", "bottom": "y", "top": "y", "back": "z", "front": "z"}
_WIDENING = 1.15  # from one cell of the surroundings to the next


class Nodes:
    """Well-mixed volumes without positions."""

    dims = ("node",)

    def __init__(self, volumes: Mapping[str, float]) -> None:
        self.names, self.shape, self.count = list(volumes), (len(volumes),), len(volumes)
        self._volumes, self._index = list(volumes.values()), {name: i for i, name in enumerate(volumes)}

    def coords(self) -> dict[str, np.ndarray]:
        return {"node": np.array(self.names)}

    def volumes(self) -> np.ndarray:
        return np.array(self._volumes, float)

    @property
    def cells(self) -> "Nodes":
        return self

    def spread(self, values: np.ndarray, beyond: float | None = None) -> np.ndarray:
        return values

    def crop(self, values: np.ndarray) -> np.ndarray:
        return values

    def index(self, name: str) -> int:
        return self._index[name]

    def coordinate(self, site: int) -> str:
        return self.names[site]

    def place(self, site: int) -> str:
        return f"node {self.names[site]}"


class Boxes:
    """Cells in rows, given by their edges along each axis.

    If `axial`, x is the distance from an axis and a cell is a ring. Otherwise a 2D cell is 1 um thick, so that
    totals do not depend on the spacing.
    """

    def __init__(
        self, edges: Mapping[str, np.ndarray], periodic: Sequence[str] = (), axial: bool = False
    ) -> None:
        self.axes = tuple(axis for axis in "xyz" if axis in edges)
        self.dims, self.periodic, self.axial = self.axes[::-1], tuple(periodic), axial
        self.shape = tuple(len(edges[dim]) - 1 for dim in self.dims)
        self.count, self._edges = math.prod(self.shape), dict(edges)

    def edges(self, axis: str) -> np.ndarray:
        """Where the cells along an axis begin and end."""
        return self._edges[axis]

    def widths(self, axis: str) -> np.ndarray:
        return np.diff(self._edges[axis])

    def length(self, axis: str) -> float:
        return float(self._edges[axis][-1] - self._edges[axis][0])

    def coords(self) -> dict[str, np.ndarray]:
        """The centres of the cells along each axis."""
        return {dim: self._edges[dim][:-1] + self.widths(dim) / 2 for dim in self.dims}

    def along(self, axis: str, values: np.ndarray) -> np.ndarray:
        """Values along one axis, shaped to broadcast over the cells."""
        return values.reshape([-1 if dim == axis else 1 for dim in self.dims])

    def centres(self) -> dict[str, np.ndarray]:
        """As `coords`, shaped to broadcast over the cells."""
        return {dim: self.along(dim, values) for dim, values in self.coords().items()}

    def extents(self, axis: str) -> np.ndarray:
        """Each cell's factor in its volume: its width, or along the radius the area of its ring."""
        ring = self.axial and axis == "x"
        return self.widths(axis) * (2 * np.pi * self.coords()[axis] if ring else 1.0)

    def section(self, axis: str) -> np.ndarray:
        """The product of the other axes' extents. Across y, it is the area seen from above."""
        return math.prod(
            (self.along(one, self.extents(one)) for one in self.axes if one != axis), start=np.ones(())
        )

    def volumes(self) -> np.ndarray:
        return self.section("x") * self.along("x", self.extents("x"))

    def _areas(self, axis: str, at: np.ndarray) -> np.ndarray:
        """Of the faces across an axis, at these places along it."""
        return self.section(axis) * self.along(
            axis, 2 * np.pi * at if self.axial and axis == "x" else at * 0 + 1
        )

    def openings(self, axis: str) -> np.ndarray:
        """Area over distance, between each cell and the next along an axis. The next after the last is the first."""
        widths = self.widths(axis)
        return self._areas(axis, self._edges[axis][1:]) / self.along(axis, (widths + np.roll(widths, -1)) / 2)

    def side_sites(self, side: str) -> np.ndarray:
        """The flat indices of the cells that lie against a side."""
        index = np.arange(self.count).reshape(self.shape)
        return index.take(_end(side), self.dims.index(SIDES[side])).ravel()

    def side_area(self, side: str) -> float:
        return float(self._areas(SIDES[side], self._edges[SIDES[side]][[_end(side)]]).sum())

    def side_depth(self, side: str) -> float:
        """The volume of a cell against a side, over the area of its outer face."""
        axis, end = SIDES[side], _end(side)
        ring = self.axial and axis == "x"
        return float(self.extents(axis)[end] / (2 * np.pi * self._edges[axis][end] if ring else 1.0))

    def side_distance(self, side: str) -> float:
        """From the centre of such a cell to that face."""
        return float(self.widths(SIDES[side])[_end(side)] / 2)

    def place(self, cell: int) -> str:
        """A cell in words."""
        index, coords = dict(zip(self.dims, np.unravel_index(cell, self.shape), strict=True)), self.coords()
        return ", ".join(f"{axis} = {coords[axis][index[axis]]:g} um" for axis in self.axes)


class Lattice(Boxes):
    """The sites, evenly spaced along each axis. `cells` are those and the surroundings, which the solver has too."""

    def __init__(
        self,
        counts: Mapping[str, int],
        spacing: Mapping[str, float],
        periodic: Sequence[str] = (),
        axial: bool = False,
        surroundings: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(
            {axis: np.arange(n + 1) * spacing[axis] for axis, n in counts.items()}, periodic, axial
        )
        self._spacing, self.surrounded = dict(spacing), bool(surroundings)
        beyond = {
            side: _widening(spacing[SIDES[side]], depth) for side, depth in (surroundings or {}).items()
        }
        edges, self._margins = {}, []
        for dim in self.dims:
            low, high = (beyond.get(side, np.zeros(0)) for side, axis in SIDES.items() if axis == dim)
            edges[dim] = np.concatenate([-low[::-1], self.edges(dim), self.length(dim) + high])
            self._margins.append((len(low), len(high)))
        self._surrounded = Boxes(edges, periodic, axial) if surroundings else None
        self._inner = tuple(
            slice(low, low + n) for (low, _), n in zip(self._margins, self.shape, strict=True)
        )

    @property
    def cells(self) -> Boxes:
        return self._surrounded or self

    @property
    def even(self) -> bool:
        """Whether all cells are the same square or cube."""
        return self.square and not (self.axial or self.surrounded)

    @property
    def square(self) -> bool:
        return len(set(self._spacing.values())) == 1

    def step(self, axis: str) -> float:
        """The distance between the centres of neighbouring sites along an axis."""
        return self._spacing[axis]

    def widths(self, axis: str) -> np.ndarray:
        return np.full(len(self.edges(axis)) - 1, self._spacing[axis])

    def coords(self) -> dict[str, np.ndarray]:
        return {
            dim: (np.arange(n) + 0.5) * self._spacing[dim]
            for dim, n in zip(self.dims, self.shape, strict=True)
        }

    def spread(self, values: np.ndarray, beyond: float | None = None) -> np.ndarray:
        """From sites to cells, flat. The surroundings get `beyond`, or else the value of the nearest site."""
        if not self.surrounded:
            return values.ravel()
        sites = values.reshape(self.shape)
        padded = (
            np.pad(sites, self._margins, "edge")
            if beyond is None
            else np.pad(sites, self._margins, constant_values=beyond)
        )
        return padded.ravel()

    def crop(self, values: np.ndarray) -> np.ndarray:
        """From (..., cell) to (..., site)."""
        if not self.surrounded:
            return values
        rows = values.shape[:-1]
        window: Any = (..., *self._inner)
        return values.reshape(*rows, *self.cells.shape)[window].reshape(*rows, self.count)

    def index(self, site: Sequence[int]) -> int:
        """The flat index among the cells of the site (x, y) or (x, y, z)."""
        place = [i + inner.start for i, inner in zip(site[::-1], self._inner, strict=True)]
        return int(np.ravel_multi_index(place, self.cells.shape))

    def coordinate(self, cell: int) -> tuple[int, ...]:
        """The inverse of `index`."""
        place = np.unravel_index(cell, self.cells.shape)
        return tuple(int(i - inner.start) for i, inner in zip(place, self._inner, strict=True))[::-1]

    def describe(self) -> str:
        """The size of a site in words."""
        return " x ".join(f"{self.step(axis):g}" for axis in self.axes[: 1 if self.square else 3]) + " um"


def _end(side: str) -> int:
    """0 for the low side of an axis, and -1 for the high."""
    return -(list(SIDES).index(side) % 2)


def _widening(first: float, depth: float) -> np.ndarray:
    """The far edges of cells that reach to `depth`: the first as wide as a site, and each next wider by one factor."""
    count = max(math.ceil(math.log1p(depth / first * (_WIDENING - 1)) / math.log(_WIDENING) - 1e-9), 1)
    low, high = 0.0, _WIDENING
    for _ in range(60):
        factor = (low + high) / 2
        edges = first * (factor ** np.arange(count)).cumsum()
        low, high = (factor, high) if edges[-1] < depth else (low, factor)
    return np.append(edges[:-1], depth)


Geometry = Lattice | Nodes
