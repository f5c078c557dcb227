"""Where a scenario's fields and sites sit in the solver's arrays. The surroundings count as sites here."""

import numpy as np

from biofilm_abm.compiled.memory import aligned
from biofilm_abm.scenario.names import field_names
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import WALL, blocked, site_values
from biofilm_abm.scenario.values import Spatial
from biofilm_abm.space.mesh import START, Mesh


def offsets(counts: list[int]) -> np.ndarray:
    """Where each of some groups of these sizes starts, and where the last ends."""
    return np.array([0, *counts], np.int64).cumsum()


class Columns:
    def __init__(self, scenario: Scenario, mesh: Mesh) -> None:
        self.scenario, self.mesh = scenario, mesh
        self.fields = {name: row for row, name in enumerate(field_names(scenario))}
        self.start, self.count = int(mesh.levels[0, START]), scenario.geometry.cells.count
        self.sites = slice(self.start, self.start + self.count)
        self.tank = int(scenario.tank is not None)  # its column is `sites.stop`
        codes, self._spread = blocked(scenario), scenario.geometry.spread
        self.open_to_biomass, self.open_to_metabolites = (
            self._spread(codes == 0, False),
            self._spread(codes != WALL),
        )

    def zeros(self, *rows: int, dtype: type = np.float64) -> np.ndarray:
        """An array with a column for each site, and the mesh's padding."""
        return aligned((*rows, self.mesh.width), dtype)

    def padded(self, values: np.ndarray | float) -> np.ndarray:
        row = self.zeros()
        row[self.sites] = values
        return row

    def values(self, spatial: Spatial, field: str) -> np.ndarray:
        """A value for each site, 0 wherever the field cannot be."""
        allowed = self.open_to_metabolites if field in self.scenario.metabolites else self.open_to_biomass
        return allowed * (
            spatial if isinstance(spatial, float) else self._spread(site_values(self.scenario, spatial))
        )
