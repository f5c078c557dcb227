"""Where the colony is, in a state (field, cell) of the lattice. The cells include the surroundings."""

import numpy as np

from biofilm_abm.scenario.names import dead_name, field_names
from biofilm_abm.scenario.schema import Scenario

EDGE = 0.05  # a spreading colony ends where its density falls to this share of the peak


def spreads(scenario: Scenario) -> np.ndarray:
    """For each species, whether it moves."""
    return np.array([bool(one.spreading and one.spreading.diffusivity) for one in scenario.species.values()])


def room_fields(scenario: Scenario) -> list[int]:
    """The rows of the living, and of the dead that take up room."""
    dead = [dead_name(name) for name, one in scenario.species.items() if one.death and one.death.takes_room]
    return list(map(field_names(scenario).index, [*scenario.species, *dead]))


def room_taken(scenario: Scenario, state: np.ndarray) -> np.ndarray:
    """(species, cell): the same, added up for each species."""
    fields = dict(zip(field_names(scenario), state, strict=True))
    return np.array(
        [
            fields[name] + (fields[dead_name(name)] if one.death and one.death.takes_room else 0)
            for name, one in scenario.species.items()
        ]
    )


def occupancy(scenario: Scenario, state: np.ndarray) -> np.ndarray:
    """How far each cell belongs to the colony of the species that spread, from 0 to 1."""
    density = room_taken(scenario, state)[spreads(scenario)].sum(axis=0)
    return np.minimum(density / (EDGE * density.max() or 1.0), 1.0)
