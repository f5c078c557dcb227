"""Which nutrients a colony needs, and how well each site gets at them."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from biofilm_abm.analysis.compare.transport import transports
from biofilm_abm.scenario.rates import highest_level
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import WALL, blocked, site_values

_SAME_ACCESS = 1e-9  # relative


def nutrients(scenario: Scenario) -> list[str]:
    """What the scenario provides and some pathway consumes."""
    pathways = [one for species in scenario.species.values() for one in species.pathways.values()]
    consumed = {name for one in pathways for name, amount in one.stoichiometry.items() if amount < 0}
    return [name for name in scenario.metabolites if name in consumed and highest_level(scenario, name)]


def grows_on(scenario: Scenario, available: set[str]) -> bool:
    """Whether any pathway makes biomass from these, or from what can be made of them."""
    running = [
        one
        for species in scenario.species.values()
        for one in species.pathways.values()
        if all(amount >= 0 or name in available for name, amount in one.stoichiometry.items())
    ]
    made = {name for one in running for name in one.stoichiometry} - available
    return any(one.biomass_yield for one in running) or (bool(made) and grows_on(scenario, available | made))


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
    transport, tank = transports(scenario, room.sum(axis=0))[name], scenario.metabolites[name].tank
    store = site_values(scenario, scenario.metabolites[name].initial) * (blocked(scenario) != WALL)
    store, demand = scenario.lattice.spread(store), uptake @ room
    if scenario.tank:
        store, demand = np.append(store, tank.initial if tank else 0.0), np.append(demand, 0.0)
    source = transport.inflow + transport.volume * store / end
    return transport.solve(source, transport.volume * (demand + 1 / end))[: room.shape[1]] / highest


def ranking(level: np.ndarray) -> np.ndarray:
    """Each site's rank: 0 for the best fed, and the same for equals."""
    reached, level = level > 0, level.ravel()
    order, rank = np.argsort(-level), np.zeros(level.size, np.int64)
    rank[order[1:]] = np.cumsum(-np.diff(level[order]) > _SAME_ACCESS * level[order[:-1]])
    if reached.all() or not reached.any():
        return rank
    # What does not diffuse leaves ties, which the distance beyond its reach settles.
    beyond = (distance_transform_edt(~reached) - distance_transform_edt(reached)).ravel()
    return np.unique(np.column_stack([rank, beyond]), axis=0, return_inverse=True)[1].ravel()
