"""All the agents of a model: who lives where, how they are stepped, and what of them a checkpoint holds."""

import json
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from mesa.discrete_space import Cell

from biofilm_abm.agents import Site
from biofilm_abm.engine.behaviour import Behaviour
from biofilm_abm.engine.decisions import Decisions
from biofilm_abm.engine.rules import compiled_rule
from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.engine.site_state import DeclaredMemory, SiteState
from biofilm_abm.errors import InputError, ScenarioWarning
from biofilm_abm.scenario.schema import Scenario

_OF_EVERY_SITE = {
    "_site_community",
    "_site_state",
    "_index",
    "_site_memory",
    "model",
    "unique_id",
    "pos",
    "_mesa_cell",
}


def check_class(kind: Any) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Site)):
        raise InputError(f"agent_class must be Site or a subclass of it, not {kind!r}")


def _declared(kind: type[Site]) -> Mapping[str, float]:
    memory = getattr(kind, "memory", None)
    return memory if isinstance(memory, DeclaredMemory) else {}


class Community:
    """`model` is the Mesa model, whose agents may be made much later or never."""

    def __init__(
        self, model: Any, scenario: Scenario, kind: type[Site], threads: int, seed: int | None
    ) -> None:
        self._model, self._kind, memory = model, kind, _declared(kind)
        if not np.isfinite(list(memory.values())).all():
            raise InputError(f"{kind.__name__}.memory: expected finite numbers, not {memory}")
        own_law, by_hand = kind.allocate is not Site.allocate, scenario.control.update == "agents"
        compiled = getattr(kind.allocate, "compiled", False) and not by_hand
        if compiled and scenario.control.horizon:
            raise InputError(
                f"control.horizon belongs to the built-in law, which {kind.__name__}.allocate replaces"
            )
        self._rule = compiled_rule(kind, scenario, tuple(memory)) if compiled else None
        stepped = by_hand or kind.step is not Site.step or (own_law and not compiled)
        self.decisions = Decisions(scenario) if stepped and not compiled else None
        self._at: dict[int, Site] = {}
        self._vacant: dict[int, tuple[Cell, list[float]]] = {}  # with the biomass that was taken
        self._acts, self._replaced, self._rounds = bool(memory), False, 0
        self.ready, self._model_attributes = False, set[str]()
        attributes: dict[str, str | int] = {"agent": kind.__name__} if kind is not Site else {}
        if attributes and seed is not None:
            attributes["seed"] = seed if seed < 2**63 else str(seed)
        keeper = self if kind is not Site else None
        behaviour = Behaviour(
            self._step if stepped else None, self._rule, memory, attributes, own_law, keeper
        )
        self.simulation = Simulation(scenario, threads, behaviour)

    @cached_property
    def state(self) -> SiteState:
        return SiteState(self.simulation)

    def admit(self, agent: Site, site: int) -> None:
        kind, behaviour = type(agent), self.simulation.behaviour
        if kind is not self._kind:
            other_rule = kind.allocate is not self._kind.allocate or self._rule is not None
            if (other_rule and not self.decisions) or (kind.step is not Site.step and not behaviour.step):
                raise InputError(
                    f"{kind.__name__} decides in Python, but this model does not step its agents; "
                    'give it as agent_class, or set control.update = "agents"'
                )
            if _declared(kind).keys() - behaviour.memory.keys():
                raise InputError(
                    f"{kind.__name__} declares memory that agent_class does not, so there is no room for it"
                )
        if site in self._vacant:
            for species, amount in zip(
                self.simulation.scenario.species, self._vacant.pop(site)[1], strict=True
            ):
                self.state.add(site, species, amount)
        if _declared(kind):
            agent.memory.update(_declared(kind))
        self._at[site] = agent

    def dismiss(self, agent: Site, site: int, cell: Cell) -> None:
        self._replaced = True
        if self._at[site] is agent:
            rows = enumerate(self.simulation.scenario.species, len(self.state.metabolites))
            taken = {species: self.simulation.after_additions(row, site) for row, species in rows}
            self._vacant[site] = cell, list(taken.values())
            for species, amount in taken.items():
                self.state.add(site, species, -amount)

    def add(self, site: int, field: str, amount: float) -> None:
        self._acts = True
        self.state.add(site, field, amount)

    def set_trait(self, name: str, site: int, value: Any) -> None:
        self.state.set_trait(name, site, value)
        if self.decisions:
            self.decisions.retuned.add(site)

    def refresh(self) -> None:
        """Make the allocation what the agents' present state calls for."""
        if self.ready and self.decisions and self._kind is not Site:
            self.simulation.begin()
        self.simulation.refresh()

    def settle(self) -> None:
        """Before the solver goes on: give each vacant site a new agent, and see that a compiled rule holds for all."""
        vacant, self._vacant = self._vacant, {}
        for cell, _ in vacant.values():
            self._kind(self._model, cell)
        for name in self._rule.site.used.intersection(self._rule.site.constants) if self._rule else ():
            if any(name in vars(agent) for agent in self._at.values()):
                raise InputError(
                    f"an agent has its own {name}, but the compiled allocate knows only the class's; keep it in memory"
                )

    def _step(self) -> np.ndarray | None:
        agents, self._rounds = self._model.agents, self._rounds + 1
        self._model_attributes = self._model_attributes or set(vars(self._model))

        def step_all() -> None:
            agents.do("step")
            if self.decisions and len(self.decisions.agents) < len(self._at):
                self._decide_for_the_rest(self.decisions)
            self.settle()

        if self.decisions:
            return self.decisions.collect(self.simulation, step_all)
        step_all()
        return None

    def _decide_for_the_rest(self, decisions: Decisions) -> None:
        """An agent that remembers or acts need not call `Site.step`. Any other keeps its allocation if it does not."""
        if self._acts:
            decided = set(decisions.agents)
            for site, agent in self._at.items():
                if agent not in decided and site not in self._vacant:
                    Site.step(agent)
        elif not decisions.agents and self._rounds == 1 and self._kind.allocate is not Site.allocate:
            message = f"{self._kind.__name__}.step did not call super().step(), so allocate was not asked"
            warnings.warn(message, ScenarioWarning, stacklevel=2)

    def checkpoint(self) -> dict[str, np.ndarray] | None:
        """Agents with attributes of their own cannot be saved. A run of them is resumed by repeating it."""
        model = self._model
        hidden = self._model_attributes and vars(model).keys() - self._model_attributes
        if (
            hidden
            or self._replaced
            or any(vars(agent).keys() - _OF_EVERY_SITE for agent in self._at.values())
        ):
            return None
        state = model.random.getstate(), model.rng.bit_generator.state, self._acts, self._rounds
        order = [agent.unique_id for agent in model.agents] if self._at else []
        return {"generators": np.array(json.dumps(state)), "order": np.array(order, np.int64)}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        if saved["order"].size:
            rank = {number: place for place, number in enumerate(saved["order"].tolist())}
            self._model.agents.sort(lambda agent: rank[agent.unique_id], ascending=True, inplace=True)
        (version, words, spare), numpy_state, self._acts, self._rounds = json.loads(
            saved["generators"].item()
        )
        self._model.random.setstate((version, tuple(words), spare))
        self._model.rng.bit_generator.state = numpy_state
