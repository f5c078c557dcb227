"""The Mesa agent that stands for one site."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from mesa.discrete_space import Cell, FixedAgent

from biofilm_abm.engine.decisions import Decisions
from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError

# A float if the scenario has one species, else an array in the scenario's order.
PerSpecies = float | np.ndarray


class Host(Protocol):
    """What a site needs of its model."""

    simulation: Simulation
    decisions: Decisions | None


def per_species(values: np.ndarray) -> PerSpecies:
    return float(values[0]) if len(values) == 1 else values.copy()


def decides_in_python(kind: type["Site"]) -> bool:
    return kind.allocate is not Site.allocate or kind.step is not Site.step


class Site(FixedAgent):
    """A lattice site or a node. It knows its own state and the quorum signal, and shares out its resources.

    Its state is read from the solver's arrays. Override `allocate` for another way of deciding.
    """

    def __init__(self, model: Host, cell: Cell) -> None:
        if decides_in_python(type(self)) and not model.decisions:
            raise InputError(
                f"{type(self).__name__} decides in Python, but this model does not step its agents; "
                'give it as agent_class, or set control.update = "agents"'
            )
        super().__init__(model)
        self.cell = cell
        self._simulation, self._index = (
            model.simulation,
            model.simulation.geometry.index(cell.coordinate),
        )

    @property
    def concentration(self) -> dict[str, float]:
        """Of each metabolite, in its unit."""
        values = self._simulation.state[:, self._index].tolist()
        return dict(zip(self._simulation.scenario.metabolites, values, strict=False))

    @property
    def biomass(self) -> PerSpecies:
        """Living biomass, in g/L."""
        scenario = self._simulation.scenario
        return per_species(
            self._simulation.state[len(scenario.metabolites) :, self._index][: len(scenario.species)]
        )

    @property
    def allocation(self) -> dict[str, float]:
        """The share of its species' resources that each pathway has now."""
        return dict(
            zip(self._simulation.pathways, self._simulation.allocation[:, self._index].tolist(), strict=True)
        )

    @property
    def p(self) -> PerSpecies:
        """The exponent with which it weighs its own biomass against the signal. May be set."""
        return per_species(self._trait("p"))

    @p.setter
    def p(self, value: PerSpecies) -> None:
        self._set_trait("p", value, "a finite number", lowest=-np.inf)

    @property
    def sigma(self) -> PerSpecies:
        """How evenly it spreads its resources. May be set."""
        return per_species(self._trait("sigma"))

    @sigma.setter
    def sigma(self, value: PerSpecies) -> None:
        self._set_trait("sigma", value, "a finite number above 0", lowest=0.0)

    def _trait(self, name: str) -> np.ndarray:
        return getattr(self._simulation.cells, name)[:, self._simulation.columns.start + self._index]

    def _set_trait(self, name: str, value: PerSpecies, expected: str, lowest: float) -> None:
        trait, given = self._trait(name), np.asarray(value)
        numbers = given.dtype.kind in "iuf" and given.shape in ((), trait.shape)
        if not (numbers and np.all((given > lowest) & (given < np.inf))):
            raise InputError(f"a site's {name} must be {expected}, or one for each species, not {value!r}")
        if np.any(trait != given):
            trait[:] = given
            self._simulation.traits_changed = True

    def allocate(self, signal: PerSpecies) -> Sequence[float] | np.ndarray:
        """The fraction for each pathway, in the scenario's order. Those of each species add up to 1."""
        signals = np.broadcast_to(signal, len(self._simulation.scenario.species)).tolist()
        shares = [
            self._simulation.allocate(self._index, species, heard) for species, heard in enumerate(signals)
        ]
        return np.concatenate([np.zeros(0), *shares])

    def step(self) -> None:
        """Hear the signal and decide. The decision takes effect once every site has made its own."""
        decisions = self.model.decisions
        if not (decisions and decisions.open):
            raise InputError("the model steps its agents itself; call model.step()")
        decisions.submit(self, self._index, self.allocate(per_species(decisions.heard(self._index))))
