"""The nodes of one network at one stage: which sites they hold, and what passes between them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from biofilm_abm.analysis.compare.pieces import Piece
from biofilm_abm.analysis.compare.reference import Snapshot
from biofilm_abm.analysis.compare.transport import Conductances, Seen, Transport
from biofilm_abm.scenario.names import field_names
from biofilm_abm.scenario.schema import Scenario

_LEAST = 1e-6  # sites: the volume of a node that the colony has yet to reach
_EMPTY = 1e-2  # a site without cells counts this much in its node, and the densest 1 more


def _half_saturation(scenario: Scenario, name: str) -> float:
    """The smallest K of a metabolite, or infinity."""
    constants = [
        species.saturations(one).get(name, np.inf)
        for species in scenario.species.values()
        for one in species.pathways.values()
    ]
    return min(constants, default=np.inf)


class Layout:
    """The colony's nodes come first, then those of the medium, and last any tank. Volumes are in mean sites."""

    def __init__(
        self,
        scenario: Scenario,
        colony: Sequence[Piece],
        medium: Sequence[Piece],
        holders: Sequence[Sequence[str]],
    ) -> None:
        self.scenario, self.colony, cells = scenario, len(colony), scenario.lattice.cells
        pieces, unit = [*colony, *medium], scenario.lattice.volumes().mean()
        self.cell_volume = cells.volumes().ravel() / unit
        self._holders = [field_names(scenario)] * len(colony) + list(holders)
        if tank := scenario.tank:
            pieces.append(Piece(np.array([cells.count]), np.ones(1)))
            self._holders.append([name for name, one in scenario.metabolites.items() if one.tank])
            self.cell_volume = np.append(self.cell_volume, tank.depth * cells.side_area(tank.side) / unit)
        sites, shares = map(np.concatenate, zip(*pieces, strict=True))
        nodes = np.repeat(np.arange(len(pieces)), [len(one.sites) for one in pieces])
        self._members = sparse.csr_array((shares, (sites, nodes)), (len(self.cell_volume), len(pieces)))
        self.volume = np.maximum(self._members.T @ self.cell_volume, _LEAST)

    def holds(self, field: str) -> np.ndarray:
        """Which nodes a field can be in."""
        return np.array([field in names for names in self._holders])

    def members(self, field: str) -> sparse.csr_array:
        """(cell, node): the shares that the nodes which hold a field have. Any tank is the last cell."""
        members = (self._members @ sparse.diags_array(1.0 * self.holds(field))).tocsr()
        members.eliminate_zeros()
        return members

    def _padded(self, values: np.ndarray, tank: float = 0.0) -> np.ndarray:
        return np.append(values, tank) if self.scenario.tank else values

    def mean(self, values: np.ndarray, tank: float = 0.0) -> np.ndarray:
        """Over each node, of values over the cells."""
        return self._members.T @ (self._padded(values, tank) * self.cell_volume) / self.volume

    def density(self, field: str, values: np.ndarray, tank: float = 0.0) -> np.ndarray:
        """As `mean`. But all biomass goes to the colony's nodes, even at the edge, where they hold part of a site."""
        if field in self.scenario.metabolites:
            return self.mean(values, tank) * self.holds(field)
        held = self.members(field).sum(axis=1)[: len(values)]
        return self.mean(values / np.where(held > 0, held, 1)) * self.holds(field)

    def profile(self, field: str, snapshot: Snapshot) -> np.ndarray:
        """A field over the cells, and any tank."""
        row = field_names(self.scenario).index(field)
        return self._padded(snapshot.state[row], snapshot.tank[row] if row < len(snapshot.tank) else 0.0)

    def conductances(
        self, name: str, transport: Transport, room: np.ndarray, seen: Sequence[Snapshot], highest: float
    ) -> Conductances:
        """Of a metabolite. A site counts by its biomass, which is what takes it up and releases it."""
        weight = self._padded(room / (room.max() or 1.0), 1.0) + _EMPTY
        profiles = np.reshape([self.profile(name, one) for one in seen], (-1, len(weight))).T
        with_cells = np.arange(len(self.volume)) < self.colony
        constants = np.where(with_cells, _half_saturation(self.scenario, name), np.inf)
        return transport.conductances(self.members(name), Seen(weight, profiles, constants, highest))

    def openings(self, pressure: Transport) -> Conductances:
        """For spreading, per unit of diffusivity."""
        return pressure.conductances(self.members(next(iter(self.scenario.species)))[: len(pressure.volume)])
