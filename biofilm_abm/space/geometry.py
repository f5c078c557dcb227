"""Where the sites are: their positions, their volumes, and the faces between them.

Everything else asks a `Lattice` or a `Nodes`, and works out no length for itself. Lengths are in um. Arrays over
sites have the axes `dims`, and a flat index runs along x first. This module needs no compiler.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

SIDES = {"left": "x", "right": "x", "bottom": "y", "top": "y", "back": "z", "front": "z"}


class _Value:
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)


class Nodes(_Value):
    """Well-mixed volumes without positions."""

    dims = ("node",)

    def __init__(self, volumes: Mapping[str, float]) -> None:
        self.names, self.shape, self.count = list(volumes), (len(volumes),), len(volumes)
        self._volumes, self._index = list(volumes.values()), {name: i for i, name in enumerate(volumes)}

    def coords(self) -> dict[str, np.ndarray]:
        return {"node": np.array(self.names)}

    def volumes(self) -> np.ndarray:
        return np.array(self._volumes, float)

    def index(self, name: str) -> int:
        return self._index[name]

    def place(self, site: int) -> str:
        return f"node {self.names[site]}"


class Lattice(_Value):
    """Boxes in rows. A 2D lattice is 1 um thick, so that its totals do not depend on the spacing."""

    def __init__(
        self, counts: Mapping[str, int], spacing: Mapping[str, float], periodic: Sequence[str] = ()
    ) -> None:
        self.axes = tuple(axis for axis in "xyz" if axis in counts)
        self.dims, self.periodic = self.axes[::-1], tuple(periodic)
        self.shape = tuple(counts[dim] for dim in self.dims)
        self.count = math.prod(self.shape)
        self._counts, self._spacing = dict(counts), dict(spacing)

    def step(self, axis: str) -> float:
        """The distance between the centres of neighbours along an axis."""
        return self._spacing[axis]

    def length(self, axis: str) -> float:
        return self._counts[axis] * self._spacing[axis]

    def edges(self, axis: str) -> np.ndarray:
        """Where the sites along an axis begin and end."""
        return np.arange(self._counts[axis] + 1) * self._spacing[axis]

    def coords(self) -> dict[str, np.ndarray]:
        """The centres of the sites along each axis."""
        return {dim: (np.arange(self._counts[dim]) + 0.5) * self._spacing[dim] for dim in self.dims}

    def centres(self) -> dict[str, np.ndarray]:
        """As `coords`, shaped to broadcast over the sites."""
        return dict(zip(self.dims, np.ix_(*self.coords().values()), strict=True))

    def volumes(self) -> np.ndarray:
        return np.broadcast_to(self.step("x") ** len(self.axes), self.shape)

    def square_step(self) -> float:
        """Volume times distance over area, of a face between neighbours: a diffusivity over this is a rate."""
        return self.step("x") ** 2

    def side_sites(self, side: str) -> np.ndarray:
        """The flat indices of the sites that lie against a side."""
        index = np.arange(self.count).reshape(self.shape)
        return index.take(-(list(SIDES).index(side) % 2), self.dims.index(SIDES[side])).ravel()

    def side_depth(self, side: str) -> float:
        """The volume of a site against a side, over the area of its outer face."""
        return self.step(SIDES[side])

    def index(self, site: Sequence[int]) -> int:
        """The flat index of the site (x, y) or (x, y, z)."""
        return int(np.ravel_multi_index(tuple(site[::-1]), self.shape))

    def place(self, site: int) -> str:
        """A site in words."""
        index, coords = dict(zip(self.dims, np.unravel_index(site, self.shape), strict=True)), self.coords()
        return ", ".join(f"{axis} = {coords[axis][index[axis]]:g} um" for axis in self.axes)

    def describe(self) -> str:
        """The size of a site in words."""
        return f"{self.step('x'):g} um"


Geometry = Lattice | Nodes
