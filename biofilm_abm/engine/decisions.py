"""One round of decisions by agents in Python: all hear the same signal, and all answers take effect together."""

from collections.abc import Callable
from typing import Any

import numpy as np

from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.names import pathway_labels
from biofilm_abm.scenario.schema import Scenario

_SUM_TOLERANCE = 1e-6  # on fractions that should add up to 1


class Decisions:
    """An agent is anything with a `cell`, as Mesa's are."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._pathways = scenario, pathway_labels(scenario)
        self._shares: np.ndarray | None = None  # (pathway, site), during a round

    def collect(self, simulation: Simulation, step_agents: Callable[[], object]) -> np.ndarray:
        """Every site's allocation, after `step_agents` has had them call `heard` and `submit`."""
        self._signal, self._time, self._agents = simulation.signal(), simulation.time, dict[int, Any]()
        self._shares = decided = simulation.allocation.copy()
        try:
            step_agents()
        finally:
            self._shares = None
        ends = simulation.cells.reactions.first_pathway
        for species, first, end in zip(self._scenario.species, ends, ends[1:], strict=False):
            shares = decided[first:end]
            valid = (shares >= 0).all(axis=0) & (np.abs(shares.sum(axis=0) - 1) <= _SUM_TOLERANCE)
            if end > first and not valid.all():
                site = int(valid.argmin())
                expected = f"fractions for {species} that are not negative and add up to 1"
                raise self._refusal(self._agents[site], shares[:, site].tolist(), expected)
        simulation.traits_changed = False  # the solver stands at this very time
        return decided

    @property
    def open(self) -> bool:
        return self._shares is not None

    def heard(self, site: int) -> np.ndarray:
        """Each species' signal at a site."""
        return self._signal[:, site if self._scenario.control.range else 0]

    def submit(self, agent: Any, site: int, fractions: Any) -> None:
        assert self._shares is not None
        given = np.asarray(fractions)
        if given.shape != (len(self._pathways),) or given.dtype.kind not in "biuf":
            raise self._refusal(agent, fractions, f"one number for each of {', '.join(self._pathways)}")
        self._shares[:, site], self._agents[site] = given, agent

    def _refusal(self, agent: Any, fractions: Any, expected: str) -> InputError:
        where = f"at site {agent.cell.coordinate}, t = {self._time:g} h"
        return InputError(
            f"{type(agent).__name__}.allocate returned {fractions!r} {where}; expected {expected}"
        )
