"""A colony's height, radius and volume, from its density.

Biomass is a density, so a colony has no exact edge. Each measure counts a site in full once the front has passed
it, and the front's own site by what it holds. So it moves smoothly, and holds for a layer thinner than a site.
"""

import itertools
from typing import NamedTuple

import numpy as np

from biofilm_abm.space.geometry import Boxes

MONOLAYER = 1.0  # um: one layer of cells
_PASSED = 0.25  # a site counts in full once all its neighbours are at least this full


class Outline(NamedTuple):
    height: float  # NaN from above
    radius: float
    volume: float


class Ruler(NamedTuple):
    sites: Boxes
    is_open: np.ndarray  # to biomass
    density: float  # of packed biomass
    from_side: bool  # whether y points up
    wets: bool  # whether a colony's rim may be a single layer of cells

    def measure(self, biomass: np.ndarray) -> Outline:
        sites, fill = self.sites, biomass.reshape(self.sites.shape) / self.density
        if not self.from_side:
            area = float((self._covered(fill, 1.0, sites.dims) * sites.volumes()).sum())
            return Outline(np.nan, float(np.sqrt(area / np.pi)), area)
        step, areas = float(sites.widths("y")[0]), sites.section("y")[..., 0, :]
        np.cumsum(fill[..., ::-1, :], axis=-2, out=fill[..., ::-1, :])
        heights = step * np.multiply(np.minimum(fill, 1.0, out=fill), self.is_open, out=fill).sum(axis=-2)
        flat = tuple(dim for dim in sites.dims if dim != "y")
        area = float((self._covered(heights, MONOLAYER if self.wets else step, flat) * areas).sum())
        radius = np.sqrt(area / np.pi) if sites.axial or len(flat) == 2 else area / 2
        return Outline(float(heights.max()), float(radius), float((heights * areas).sum()))

    def _covered(self, amounts: np.ndarray, enough: float, dims: tuple[str, ...]) -> np.ndarray:
        """The share of each place that the colony covers. A colony that nowhere has `enough` goes by its most."""
        own = amounts / (min(enough, amounts.max()) or 1.0)
        padded = own
        for axis, dim in enumerate(dims):
            margins = [(int(other == axis),) * 2 for other in range(len(dims))]
            padded = np.pad(padded, margins, "wrap" if dim in self.sites.periodic else "edge")
        least = own
        for shift in itertools.product(range(3), repeat=len(dims)):
            least = np.minimum(
                least, padded[tuple(slice(i, i + n) for i, n in zip(shift, own.shape, strict=True))]
            )
        passed = np.minimum(least / _PASSED, 1.0)
        return passed + (1 - passed) * np.minimum(own, 1.0)
