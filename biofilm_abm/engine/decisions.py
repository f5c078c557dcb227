"""One round of agents in Python: all hear the same signal, and all answers take effect together."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError
from biofilm_abm.metabolism.own_rule import SUM_TOLERANCE
from biofilm_abm.scenario.names import pathway_labels
from biofilm_abm.scenario.schema import Scenario


class Decisions:
    """Its methods run once for each site and round, so they do as little as they can."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._pathways = scenario, pathway_labels(scenario)
        self.agents: list[Any] = []  # those that have decided in this round
        self.signal: float | None = None  # in a round, if all hear one number
        self.retuned: set[int] = set()  # the sites whose traits were set in this round

    def collect(self, simulation: Simulation, step_agents: Callable[[], object]) -> np.ndarray:
        """Every site's allocation, after `step_agents` has had them call `heard` and `submit`."""
        self._simulation, self._signals, self._count = simulation, simulation.signal().T, len(self._pathways)
        self.agents, self._sites, self._fractions = [], list[int](), list[Any]()
        self.signal = self._signals.item() if self._signals.size == 1 else None
        self._by_law: np.ndarray | None = None
        self.retuned.clear()
        try:
            step_agents()
        finally:
            self.signal = None
        try:
            given = np.array(self._fractions, float).reshape(len(self._sites), self._count)
        except (TypeError, ValueError):
            first = (
                next(n for n, one in enumerate(self._fractions) if not isinstance(one, Real)) // self._count
            )
            raise self._refusal(first, self._fractions[first * self._count :][: self._count]) from None
        ends = simulation.cells.reactions.first_pathway
        for species, first, end in zip(self._scenario.species, ends, ends[1:], strict=False):
            shares = given[:, first:end]
            valid = (shares >= 0).all(axis=1) & (np.abs(shares.sum(axis=1) - 1) <= SUM_TOLERANCE)
            if end > first and not valid.all():
                expected = f"fractions for {species} that are not negative and add up to 1"
                raise self._refusal(int(valid.argmin()), shares[valid.argmin()].tolist(), expected)
        decided = simulation.allocation.copy()
        decided[:, self._sites] = given.T
        return decided

    def heard(self, site: int) -> Any:
        """The signal at a site: a float, or an array with each species' own."""
        signal = self._signals[site if len(self._signals) > 1 else 0]
        return signal.item() if len(signal) == 1 else signal.copy()

    def by_law(self, site: int) -> np.ndarray:
        """What the built-in law answers to `signal`. The solver works that out for all sites at once."""
        if self._by_law is None:
            assert self.signal is not None
            self._by_law = self._simulation.allocate(0, 0, self.signal, self._simulation.columns.count)
        return self._by_law[site].copy()

    def submit(self, agent: Any, site: int, fractions: Any) -> None:
        self.agents.append(agent)
        self._sites.append(site)
        numbers = fractions if type(fractions) in (tuple, list) else np.asarray(fractions).tolist()
        if type(numbers) not in (tuple, list) or len(numbers) != self._count:
            raise self._refusal(-1, fractions)
        self._fractions += numbers

    def _refusal(self, turn: int, fractions: Any, expected: str = "") -> InputError:
        name, where = (
            type(self.agents[turn]).__name__,
            self._simulation.where(self._sites[turn], self._simulation.time),
        )
        expected = expected or f"one number for each of {', '.join(self._pathways)}"
        return InputError(f"{name}.allocate returned {fractions!r} {where}; expected {expected}")
