"""What agents read and change at their own sites, as views of the solver's arrays with a row for each site."""

import math
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np

from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError
from biofilm_abm.metabolism import control
from biofilm_abm.metabolism.cells import HELD, PAPER, RELATIVE, rate_rows
from biofilm_abm.scenario.values import unknown


def _finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


class SiteState:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, scenario, cells = simulation, simulation.scenario, simulation.cells
        self.metabolites, sites = list(scenario.metabolites), simulation.columns.sites
        self.concentration, self.allocation = (
            simulation.state[: len(self.metabolites)].T,
            simulation.allocation.T,
        )
        self.biomass = simulation.state[len(self.metabolites) :][: len(scenario.species)].T
        self.p, self.sigma, self.memory = cells.p[:, sites].T, cells.sigma[:, sites].T, simulation.memory.T
        self.remembered = {name: number for number, name in enumerate(simulation.behaviour.memory)}
        ends = cells.reactions.first_pathway.tolist()
        self.pathways = [slice(ends[n], ends[n + 1]) for n in range(len(scenario.species))]
        self.greedy = scenario.control.law == "max_entropy" and not scenario.control.horizon
        self.threshold, self.community = cells.quorum.threshold, bool(cells.quorum.community)
        self.relative, self.steepest = cells.quorum.normalization == RELATIVE, cells.steepest.tolist()
        self._observed = -1

    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """At each site: c r of each pathway, and each species' factor on g from its weight and the normalization."""
        simulation = self.simulation
        if self._observed != simulation.observations:
            cells, local, columns = (
                simulation.cells,
                simulation.integrator.equations.local,
                simulation.columns,
            )
            returns, team = np.empty(self.allocation.shape), simulation.integrator.crew.solo
            for species, pathways in enumerate(self.pathways):
                first = cells.reactions.first[species]
                yields = cells.reactions.stoichiometry[first:, len(self.metabolites) + species][
                    : pathways.stop - pathways.start
                ]
                for start in range(0, columns.count, BLOCK):
                    count = min(BLOCK, columns.count - start)
                    control.allocation(cells, local, team, species, columns.start + start, count, HELD)
                    rates = rate_rows(team, cells.reactions, species)[:, :count].T
                    returns[start : start + count, pathways] = yields * np.maximum(rates, 0.0)
            weights = cells.quorum.weights * (local.volume if cells.quorum.normalization == PAPER else 1.0)
            self._terms = returns, weights[columns.sites, None] * cells.quorum.scale
            self._observed = simulation.observations
        return self._terms

    def set_trait(self, name: str, site: int, value: Any) -> None:
        expected, lowest = ("a finite number", -np.inf) if name == "p" else ("a finite number above 0", 0.0)
        trait, given = getattr(self, name)[site], np.asarray(value)
        numbers = given.dtype.kind in "iuf" and given.shape in ((), trait.shape)
        if not (numbers and np.all((given > lowest) & (given < np.inf))):
            raise InputError(f"a site's {name} must be {expected}, or one for each species, not {value!r}")
        if np.any(trait != given):
            trait[:] = given
            self.simulation.traits_changed = True

    def add(self, site: int, field: str, amount: float) -> None:
        simulation, columns = self.simulation, self.simulation.columns
        if (row := columns.fields.get(field)) is None:
            raise InputError(f"add: {unknown('field', str(field), list(columns.fields))}")
        allowed = columns.open_to_metabolites if row < len(self.metabolites) else columns.open_to_biomass
        held = simulation.after_additions(row, site)
        if not _finite(amount):
            problem = "expected a finite number"
        elif amount > 0 and not allowed[site]:
            problem = "the site is blocked"
        elif amount < -held * (1 + 1e-12):
            problem = f"the site holds only {held:g}"
        else:
            return simulation.add(row, site, max(amount, -held))
        raise InputError(f"add({field!r}, {amount!r}) {simulation.where(site, simulation.time)}: {problem}")


class Memory(MutableMapping[str, float]):
    """The numbers that one agent keeps."""

    def __init__(self, state: SiteState, site: int) -> None:
        self._simulation, self._places, self._values = state.simulation, state.remembered, state.memory[site]

    def __getitem__(self, name: str) -> float:
        return self._values.item(self._places[name])

    def __setitem__(self, name: str, value: float) -> None:
        if name not in self._places:
            raise InputError(
                f"memory: {unknown('name', str(name), list(self._places))}; declare it in the class"
            )
        if not _finite(value):
            raise InputError(f"memory[{name!r}] must be a finite number, not {value!r}")
        if self[name] != value:
            self._values[self._places[name]] = value
            self._simulation.traits_changed |= self._simulation.behaviour.rule is not None

    def __delitem__(self, name: str) -> None:
        raise InputError("memory keeps the names that its class declares")

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return repr(dict(self))


class DeclaredMemory(dict[str, float]):
    """A class's `memory`: on the class its starting values, and on an agent that agent's own."""

    def __get__(self, agent: Any, _: type) -> Mapping[str, float]:
        return self if agent is None else vars(agent)["_site_memory"]

    def __set__(self, agent: Any, values: Mapping[str, float]) -> None:
        agent.memory.update(values)
