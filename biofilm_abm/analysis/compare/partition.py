"""Splitting a colony into the compartments on which it is compared. Arrays are flat, and include the surroundings."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt

from biofilm_abm.analysis.compare.access import access, grows_on, nutrients, ranking
from biofilm_abm.analysis.compare.extent import occupancy, room_taken
from biofilm_abm.analysis.compare.pieces import Piece, parted
from biofilm_abm.analysis.compare.reference import Reference
from biofilm_abm.analysis.compare.tables import unused_name
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import blocked, region_mask
from biofilm_abm.scenario.values import unknown

_TRACE = 1e-6  # of a site; less belongs to no node


class Partition:
    """The compartments of the colony at the end of the reference run.

    They are the named `regions` and the rest, or else the halves near to and far from a nutrient.
    """

    def __init__(
        self, scenario: Scenario, reference: Reference, regions: Sequence[str], nutrient: str | None
    ) -> None:
        self.scenario, last = scenario, reference.last.state
        self.site_volume = float(scenario.lattice.volumes().mean())
        self.volume, shape = (
            scenario.lattice.cells.volumes().ravel() / self.site_volume,
            scenario.lattice.cells.shape,
        )
        self.by_regions = bool(regions)
        self.follows_colony = reference.grows and not regions
        self._settled = reference.settled & scenario.lattice.spread(blocked(scenario) == 0, False)
        self.colony = (occupancy(scenario, last) >= 1) | self._settled
        if not self.colony.any():
            raise InputError("there is no biomass to split into compartments")
        room = room_taken(scenario, last) * self.colony
        self._access = {name: access(scenario, name, room) for name in sorted(nutrients(scenario))}
        self.nutrient = nutrient or self._limiting()
        self.names, self.compartment = self._by_regions(regions) if regions else self._by_access()
        self.sites = np.bincount(self.compartment[self.colony])
        self.sizes = np.bincount(self.compartment[self.colony], self.volume[self.colony])
        # Biomass beyond the edge, or beyond where the colony got to in this run, counts to what is nearest.
        nearest = distance_transform_edt(~self.colony.reshape(shape), return_indices=True)[1]
        self._nearest = self.compartment.reshape(shape)[tuple(nearest)].ravel()

    def _limiting(self) -> str | None:
        """The scarcest of the nutrients without which nothing grows, or of all if each has a substitute."""
        given = list(self._access)
        needed = [name for name in given if not grows_on(self.scenario, set(given) - {name})]
        return min(needed or given, key=lambda name: self._access[name][self.colony].mean(), default=None)

    def _by_access(self) -> tuple[list[str], np.ndarray]:
        if self.nutrient is None:
            raise InputError(
                "no nutrient is provided to split the colony by; name compartments with --regions"
            )
        far = self._access[self.nutrient][self.colony] <= 0
        if far.all() or not far.any():
            rank = ranking(self._access[self.nutrient].reshape(self.scenario.lattice.cells.shape))
            far = _later_half(rank[self.colony], self.volume[self.colony])
        if not far.any():
            raise InputError(
                f"all sites of the colony have the same access to {self.nutrient}, so there is nothing to "
                "split it by; name compartments with --regions, or another --nutrient"
            )
        compartment = np.full(self.colony.size, -1)
        compartment[self.colony] = far
        return ["near", "far"], compartment

    def _by_regions(self, regions: Sequence[str]) -> tuple[list[str], np.ndarray]:
        compartment = np.full(self.colony.size, len(regions))
        for number, name in enumerate(regions):
            compartment[self.scenario.lattice.spread(region_mask(self.scenario, name))] = number
        compartment[~self.colony] = -1
        for number, name in enumerate(regions):
            if number not in compartment:
                raise InputError(
                    f"regions: {name!r} holds none of the colony, or only what later regions take"
                )
        names = [*regions, unused_name("rest", regions)][: compartment.max() + 1]
        if len(names) < 2:
            raise InputError(
                f"regions: {names[0]!r} holds the whole colony; expected two compartments or more"
            )
        return names, compartment

    def filled(self, state: np.ndarray) -> np.ndarray:
        """The share of each site that belongs to the colony in a state."""
        shares = np.maximum(occupancy(self.scenario, state), self._settled)
        return shares * (shares > _TRACE)

    def pieces(self, state: np.ndarray | None = None) -> list[Piece]:
        """The compartments of the colony in a `state`, or else at the end."""
        if state is None:
            return [Piece.of(self.compartment == number) for number in range(len(self.names))]
        colony = Piece.of(self.filled(state))
        if self.follows_colony and self.nutrient:
            level = access(self.scenario, self.nutrient, room_taken(self.scenario, state))[colony.sites]
            return list(parted(colony, -level, self.volume, self.sizes[0] / self.sizes.sum()))
        inside = self._nearest[colony.sites]
        return [Piece(colony.sites[inside == n], colony.shares[inside == n]) for n in range(len(self.names))]

    def biomass(self, state: np.ndarray) -> np.ndarray:
        """(species, compartment): the sum over sites of a lattice's living biomass."""
        living = state[len(self.scenario.metabolites) :][: len(self.scenario.species)] * self.volume
        if not self.follows_colony:
            return np.array([np.bincount(self._nearest, one, len(self.names)) for one in living])
        near, far = (piece.on_all(len(self.volume)) for piece in self.pieces(state))
        # What has come to no more than a trace lies beyond the edge, where the halves do not say on which side.
        share = np.where(near + far > 0, near / np.maximum(near + far, 1e-300), self._nearest == 0)
        return np.column_stack([living @ share, living @ (1 - share)])


def _later_half(rank: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """The sites of higher rank: as near to half as can be without parting equals."""
    ranks, index = np.unique(rank, return_inverse=True)
    return rank > ranks[np.abs(np.bincount(index, volume).cumsum() - volume.sum() / 2).round(6).argmin()]


def check_choice(scenario: Scenario, regions: Sequence[str], nutrient: str | None) -> None:
    """Refuse wrong names before anything has run."""
    for name in regions:
        if name not in scenario.regions:
            raise InputError(f"regions: {unknown('region', name, scenario.regions)}")
    if nutrient is not None and nutrient not in nutrients(scenario):
        raise InputError(f"nutrient: {unknown('nutrient', nutrient, nutrients(scenario))}")
