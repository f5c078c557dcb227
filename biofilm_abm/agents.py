"""The Mesa agent that stands for one site, and the rule by which it shares out its resources."""

import math
from collections.abc import Callable, MutableMapping, Sequence
from numbers import Real
from types import FunctionType
from typing import Any, Protocol, TypeVar

import numpy as np
from mesa.discrete_space import Cell, FixedAgent

from biofilm_abm.engine.decisions import Decisions
from biofilm_abm.engine.site_state import DeclaredMemory, Memory, SiteState
from biofilm_abm.errors import InputError

# A float if the scenario has one species, else an array in the scenario's order.
PerSpecies = float | np.ndarray
Method = TypeVar("Method", bound=Callable[..., Any])


def max_entropy(returns: list[float], steepness: float) -> list[float]:
    """Shares in proportion to exp(steepness * return)."""
    best = max(returns, default=0.0)
    weights = [math.exp(steepness * (one - best)) for one in returns]
    total = sum(weights)
    return [one / total for one in weights]


def worth(biomass: float, signal: float, p: float, relative: bool) -> float:
    """What a site's growth is worth to the community: biomass^p signal^(1 - p), or relative to the signal."""
    log_signal = math.log(max(signal, 1e-300))
    return math.exp(min(p * (math.log(biomass) - log_signal) + (0.0 if relative else log_signal), 400.0))


def jit(allocate: Method) -> Method:
    """Have the solver call this `allocate`, compiled, at every evaluation. From Python it stays what it was."""
    if not (isinstance(allocate, FunctionType) and allocate.__name__ == "allocate"):
        raise InputError(
            f"@jit is for the method allocate, not for {getattr(allocate, '__name__', allocate)!r}"
        )
    vars(allocate)["compiled"] = True
    return allocate  # type: ignore[return-value]


class Community(Protocol):
    """What a site needs of all the others."""

    state: SiteState
    decisions: Decisions | None  # unless the solver runs the rule

    def admit(self, agent: "Site", site: int) -> None: ...
    def dismiss(self, agent: "Site", site: int, cell: Cell) -> None: ...
    def add(self, site: int, field: str, amount: float) -> None: ...
    def set_trait(self, name: str, site: int, value: Any) -> None: ...
    def refresh(self) -> None: ...


def per_species(values: np.ndarray) -> PerSpecies:
    return values.item() if len(values) == 1 else values.copy()


class _Returns:
    """The growth rate c r that each pathway would give with all the resources. A subclass may reuse the name."""

    def __get__(self, site: "Site | None", _: type) -> Any:
        if site is None:
            return self
        site._site_state.simulation.refresh()
        return site._site_state.terms()[0][site._index].copy()


class Site(FixedAgent):
    """A lattice site or a node. It knows its own state and the quorum signal, and shares out its resources.

    Override `allocate` for another way of deciding, and `step` to remember or to act. `memory = {NAME: number}`
    on a subclass declares what each of its agents keeps.
    """

    memory: MutableMapping[str, float]
    returns = _Returns()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = vars(cls).get("memory")
        if (
            own
            and isinstance(own, dict)
            and all(isinstance(key, str) and isinstance(own[key], Real) for key in own)
        ):
            cls.memory = DeclaredMemory(own)

    def __init__(self, model: Any, cell: Cell) -> None:
        self._site_community: Community = model.site_community
        self._site_state = self._site_community.state
        self._index = self._site_state.simulation.geometry.index(cell.coordinate)
        self._site_memory = Memory(self._site_state, self._index)
        self._site_community.admit(self, self._index)
        super().__init__(model)
        self.cell = cell

    def allocate(self, signal: PerSpecies) -> Sequence[float] | np.ndarray:
        """The fraction for each pathway, in the scenario's order. Those of each species add up to 1."""
        state, here, decisions = self._site_state, self._index, self._site_community.decisions
        if decisions and signal is decisions.signal is not None and here not in decisions.retuned:
            return decisions.by_law(here)  # what follows, but worked out for all sites at once
        state.simulation.refresh()
        signals = (
            [signal] * len(state.pathways)
            if isinstance(signal, float)
            else np.broadcast_to(signal, len(state.pathways)).tolist()
        )
        if not state.greedy:  # the other laws are only in the solver
            return np.concatenate(
                [np.zeros(0), *(state.simulation.allocate(here, *one)[0] for one in enumerate(signals))]
            )
        all_returns, weights = state.terms()
        returns, biomass, shares = all_returns[here].tolist(), state.biomass[here].tolist(), list[float]()
        for species, pathways in enumerate(state.pathways):
            density = max(sum(biomass) if state.community else biomass[species], state.threshold)
            g = weights.item(here, species) * worth(
                density, signals[species], state.p.item(here, species), state.relative
            )
            shares += max_entropy(
                returns[pathways], min(g / state.sigma.item(here, species), state.steepest[species])
            )
        return np.array(shares)

    def step(self) -> None:
        """Hear the signal and decide. The decision takes effect once every site has made its own."""
        if not self._site_state.simulation.in_round:
            raise InputError("the model steps its agents itself; call model.step()")
        if decisions := self._site_community.decisions:
            decisions.submit(
                self, self._index, self.allocate(decisions.signal or decisions.heard(self._index))
            )

    def add(self, field: str, amount: float) -> None:
        """Raise a concentration or a biomass here, or lower it. The ledger counts that as supplied."""
        self._site_community.add(self._index, field, amount)

    def remove(self) -> None:
        """Take this site's living cells away. Unless another agent is put in its place, which keeps them, a new one
        takes over the empty site at the next step.
        """
        cell = self.cell  # Mesa 3.5 forgets it
        super().remove()
        self._site_community.dismiss(self, self._index, cell)

    @property
    def concentration(self) -> dict[str, float]:
        """Of each metabolite, in its unit."""
        return dict(zip(self._site_state.metabolites, self._site_state.concentration[self._index].tolist()))  # noqa: B905 (slow)

    @property
    def biomass(self) -> PerSpecies:
        """Living biomass, in g/L."""
        return per_species(self._site_state.biomass[self._index])

    @property
    def allocation(self) -> dict[str, float]:
        """The share of its species' resources that each pathway has now."""
        self._site_community.refresh()
        return dict(
            zip(
                self._site_state.simulation.pathways,
                self._site_state.allocation[self._index].tolist(),
                strict=True,
            )
        )

    @property
    def p(self) -> PerSpecies:
        """The exponent with which it weighs its own biomass against the signal. May be set."""
        return per_species(self._site_state.p[self._index])

    @p.setter
    def p(self, value: PerSpecies) -> None:
        self._site_community.set_trait("p", self._index, value)

    @property
    def sigma(self) -> PerSpecies:
        """How evenly it spreads its resources. May be set."""
        return per_species(self._site_state.sigma[self._index])

    @sigma.setter
    def sigma(self, value: PerSpecies) -> None:
        self._site_community.set_trait("sigma", self._index, value)
