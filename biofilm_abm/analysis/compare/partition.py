"""Splitting a colony into compartments, and those into nodes. Arrays are flat, and include the surroundings."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt

from biofilm_abm.analysis.compare.transport import Transport
from biofilm_abm.engine.frames import Frame
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.rates import highest_level
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import WALL, blocked, region_mask, site_values
from biofilm_abm.scenario.values import unknown

EDGE = 0.05  # a spreading colony ends where its density falls to this share of the peak
_SAME_ACCESS = 1e-9  # relative


def spreads(scenario: Scenario) -> np.ndarray:
    """For each species, whether it moves."""
    return np.array([bool(one.spreading and one.spreading.diffusivity) for one in scenario.species.values()])


def room_taken(scenario: Scenario, frame: Frame) -> np.ndarray:
    """(species, site): living biomass, and the dead that take up room."""
    stay = np.array([bool(one.death and one.death.takes_room) for one in scenario.species.values()])
    living = _cells(scenario, frame["biomass"])
    return living + stay[:, None] * _cells(scenario, frame["dead_biomass"]) if stay.any() else living


def _cells(scenario: Scenario, biomass: np.ndarray) -> np.ndarray:
    return np.array([scenario.lattice.spread(one, 0.0) for one in biomass])


def unused_name(name: str, taken: Collection[str]) -> str:
    return unused_name(name + "_", taken) if name in taken else name


def nutrients(scenario: Scenario) -> list[str]:
    """What the scenario provides and some pathway consumes."""
    pathways = [one for species in scenario.species.values() for one in species.pathways.values()]
    consumed = {name for one in pathways for name, amount in one.stoichiometry.items() if amount < 0}
    return [name for name in scenario.metabolites if name in consumed and highest_level(scenario, name)]


def _grows_on(scenario: Scenario, available: set[str]) -> bool:
    """Whether any pathway makes biomass from these, or from what can be made of them."""
    running = [
        one
        for species in scenario.species.values()
        for one in species.pathways.values()
        if all(amount >= 0 or name in available for name, amount in one.stoichiometry.items())
    ]
    made = {name for one in running for name in one.stoichiometry} - available
    return any(one.biomass_yield for one in running) or (bool(made) and _grows_on(scenario, available | made))


def access(scenario: Scenario, name: str, room: np.ndarray) -> np.ndarray:
    """The steady level of a nutrient, over its highest, if all biomass took it up in proportion to it.

    The initial store counts as given out over the run. Being linear, this ranks even the sites at which the
    nutrient itself is lost in the solver's error.
    """
    highest, end = highest_level(scenario, name), scenario.time.end
    uptake = [
        max(
            -min(one.stoichiometry.get(name, 0), 0)
            * one.vmax
            / (highest + species.saturations(one).get(name, 0))
            for one in species.pathways.values()
        )
        if species.pathways
        else 0.0
        for species in scenario.species.values()
    ]
    transport = Transport(scenario, name, room.sum(axis=0))
    store = site_values(scenario, scenario.metabolites[name].initial) * (blocked(scenario) != WALL)
    source = transport.inflow + transport.volume * scenario.lattice.spread(store) / end
    return transport.solve(source[:, None], transport.volume * (uptake @ room + 1 / end))[:, 0] / highest


class Partition:
    """The compartments of the colony in `last`, the final frame of a run.

    They are the named `regions` and the rest, or else the halves near to and far from a nutrient.
    """

    def __init__(self, scenario: Scenario, last: Frame, regions: Sequence[str], nutrient: str | None) -> None:
        self.scenario, self._moves = scenario, spreads(scenario)
        self.site_volume = float(scenario.lattice.volumes().mean())
        self.volume, shape = (
            scenario.lattice.cells.volumes().ravel() / self.site_volume,
            scenario.lattice.cells.shape,
        )
        self.by_regions = bool(regions)
        self.follows_colony = bool(self._moves.any() and not regions)
        room = room_taken(scenario, last)
        self.colony = (self._occupancy(room) >= 1) | self._settled()
        if not self.colony.any():
            raise InputError("there is no biomass to split into compartments")
        self.room = room * self.colony
        self._access = {name: access(scenario, name, self.room) for name in sorted(nutrients(scenario))}
        self._ranks = {name: _ranking(level.reshape(shape)) for name, level in self._access.items()}
        self.nutrient = nutrient or self._limiting()
        self.names, self.compartment = self._by_regions(regions) if regions else self._by_access()
        self.sites = np.bincount(self.compartment[self.colony])
        self.sizes = np.bincount(self.compartment[self.colony], self.volume[self.colony])
        # Biomass beyond the edge, or beyond where the colony got to in this run, counts to what is nearest.
        nearest = distance_transform_edt(~self.colony.reshape(shape), return_indices=True)[1]
        self._nearest = self.compartment.reshape(shape)[tuple(nearest)].ravel()

    def _settled(self) -> np.ndarray:
        """The sites of the species that stay put."""
        found = np.zeros(self.scenario.shape, bool)
        for species, moves in zip(self.scenario.species.values(), self._moves, strict=True):
            found |= (site_values(self.scenario, species.initial) > 0) & ~moves
        return self.scenario.lattice.spread(found & (blocked(self.scenario) == 0), False)

    def _occupancy(self, room: np.ndarray) -> np.ndarray:
        """How far each site belongs to the spreading colony, from 0 to 1."""
        density = room[self._moves].sum(axis=0)
        return np.minimum(density / (EDGE * density.max() or 1.0), 1.0)

    def _limiting(self) -> str | None:
        """The scarcest of the nutrients without which nothing grows, or of all if each has a substitute."""
        given = list(self._access)
        needed = [name for name in given if not _grows_on(self.scenario, set(given) - {name})]
        return min(needed or given, key=lambda name: self._access[name][self.colony].mean(), default=None)

    def _by_access(self) -> tuple[list[str], np.ndarray]:
        if self.nutrient is None:
            raise InputError(
                "no nutrient is provided to split the colony by; name compartments with --regions"
            )
        far = self._access[self.nutrient][self.colony] <= 0
        if far.all() or not far.any():
            far = _later_half(self._ranks[self.nutrient][self.colony], self.volume[self.colony])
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

    def nodes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each site's node or -1, and each node's compartment.

        The largest node is halved by the nutrient whose access varies most in it, until there are `count`.
        Equal sites stay together, so there may be fewer.
        """
        scale = {name: level[self.colony].max() or 1.0 for name, level in self._access.items()}

        def best_cut(sites: np.ndarray) -> tuple[float, float, str]:
            options = (
                (
                    round(self.volume[sites].sum(), 6),
                    float((self._access[name][sites] / scale[name]).var()),
                    name,
                )
                for name, rank in self._ranks.items()
                if np.ptp(rank[sites])
            )
            return max(options, default=(0, 0.0, ""))

        members = [np.flatnonzero(self.compartment == number) for number in range(len(self.names))]
        cuts = list(map(best_cut, members))
        while len(members) < count and (name := max(cuts)[2]):
            at = cuts.index(max(cuts))
            later = _later_half(self._ranks[name][members[at]], self.volume[members[at]])
            members[at : at + 1] = members[at][~later], members[at][later]
            cuts[at : at + 1] = map(best_cut, members[at : at + 2])
        node = np.full(self.colony.size, -1)
        for number, sites in enumerate(members):
            node[sites] = number
        return node, self.compartment[[sites[0] for sites in members]]

    def biomass(self, frame: Frame) -> np.ndarray:
        """(species, compartment): the sum over sites of a lattice's living biomass."""
        living = _cells(self.scenario, frame["biomass"]) * self.volume
        found = np.array([np.bincount(self._nearest, one, len(self.names)) for one in living])
        if self.follows_colony and self.nutrient:
            room = room_taken(self.scenario, frame)
            order = np.argsort(-access(self.scenario, self.nutrient, room))
            volume = np.append(0, (self._occupancy(room) * self.volume)[order].cumsum())
            for species in np.flatnonzero(self._moves):
                below = np.append(0, living[species, order].cumsum())
                near = np.interp(volume[-1] * self.sizes[0] / self.sizes.sum(), volume, below)
                found[species] = near, below[-1] - near
        return found


def _ranking(level: np.ndarray) -> np.ndarray:
    """Each site's rank: 0 for the best fed, and the same for equals."""
    reached, level = level > 0, level.ravel()
    order, rank = np.argsort(-level), np.zeros(level.size, np.int64)
    rank[order[1:]] = np.cumsum(-np.diff(level[order]) > _SAME_ACCESS * level[order[:-1]])
    if reached.all() or not reached.any():
        return rank
    # What does not diffuse leaves ties, which the distance beyond its reach settles.
    beyond = (distance_transform_edt(~reached) - distance_transform_edt(reached)).ravel()
    return np.unique(np.column_stack([rank, beyond]), axis=0, return_inverse=True)[1].ravel()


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
