"""One round of agents in Python: all hear the same signal, and all answers take effect together."""

from collections.abc import Callable
from typing import Any

import numpy as np

from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError
from biofilm_abm.metabolism.own_rule import SUM_TOLERANCE
from biofilm_abm.scenario.names import pathway_labels
from biofilm_abm.scenario.schema import Scenario


class Decisions:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._pathways = scenario, pathway_labels(scenario)
        self.answered: dict[int, Any] = {}  # the agents that have decided in this round, by site

    def collect(self, simulation: Simulation, step_agents: Callable[[], object]) -> np.ndarray:
        """Every site's allocation, after `step_agents` has had them call `heard` and `submit`."""
        self._simulation, signal, self.answered = simulation, simulation.signal().T, {}
        self._signal = signal[:, 0].tolist() if signal.shape[1] == 1 else signal
        self._shares = simulation.allocation.T.copy()
        step_agents()
        ends = simulation.cells.reactions.first_pathway
        for species, first, end in zip(self._scenario.species, ends, ends[1:], strict=False):
            shares = self._shares[:, first:end]
            valid = (shares >= 0).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) <= SUM_TOLERANCE)
            if end > first and not valid.all():
                site = int(valid.argmin())
                expected = f"fractions for {species} that are not negative and add up to 1"
                raise self._refusal(site, shares[site].tolist(), expected)
        return self._shares.T

    def heard(self, site: int) -> Any:
        """The signal at a site: a float, or an array with each species' own."""
        signal = self._signal[site if len(self._signal) > 1 else 0]
        return signal if isinstance(signal, float) else signal.copy()

    def submit(self, agent: Any, site: int, fractions: Any) -> None:
        self.answered[site] = agent
        try:
            if len(fractions) != len(self._pathways) or isinstance(fractions, str):
                raise ValueError
            self._shares[site] = fractions
        except (TypeError, ValueError):
            raise self._refusal(
                site, fractions, f"one number for each of {', '.join(self._pathways)}"
            ) from None

    def _refusal(self, site: int, fractions: Any, expected: str) -> InputError:
        name, where = type(self.answered[site]).__name__, self._simulation.where(site, self._simulation.time)
        return InputError(f"{name}.allocate returned {fractions!r} {where}; expected {expected}")
