"""A model that a person steers: stepped, changed and started again, with a record of what was changed when."""

import json
from collections.abc import Iterable
from typing import Any

from biofilm_abm.agents import Site
from biofilm_abm.engine.review import crawling
from biofilm_abm.model import ColonyModel
from biofilm_abm.render.live.traits import TRAITS, check_choice, read_trait, set_trait, with_traits
from biofilm_abm.scenario.schema import Scenario


class LiveColony:
    """`options` go to `ColonyModel`. Use it from one thread at a time."""

    def __init__(self, scenario: Scenario, agent_class: type[Site] = Site, **options: Any) -> None:
        self.scenario, self.agent_class, self._options = scenario, agent_class, options
        self.choices: dict[tuple[str, str], float] = {}
        self.reset()

    def reset(self) -> None:
        """Go back to 0 h, with the values that have been chosen."""
        self._start(self.choices)

    def _start(self, choices: dict[tuple[str, str], float]) -> None:
        model = ColonyModel(with_traits(self.scenario, choices), self.agent_class, **self._options)
        for (trait, species), value in choices.items():  # over any that the agents gave themselves
            set_trait(model.simulation, trait, species, value)
        self.data = model.to_dataset(copy=False)
        self.model, self.choices, self.failed = model, choices, False
        # For each time and trait, the old and the new value of each species that was changed.
        self._moves: dict[tuple[float, str], dict[str, tuple[float | None, float]]] = {}

    @property
    def running(self) -> bool:
        return self.model.running and not self.failed

    def step(self) -> None:
        """Go on to the next saved time. After an error, only `reset` makes it run again."""
        if self.running:
            self.failed = True
            self.model.step()
            self.data, self.failed = self.model.to_dataset(copy=False), False

    def choose(self, trait: str, species: Iterable[str], value: float) -> None:
        """Set a trait from now on. At 0 h the model is made anew, so that its first frame shows it too."""
        species, simulation = list(species), self.model.simulation
        for name in species:
            check_choice(self.scenario, trait, name, value)
        choices = self.choices | {(trait, name): value for name in species}
        if self.running and self.model.hours == 0:
            self._start(choices)
            return
        self.choices = choices
        moves = self._moves.setdefault((self.model.hours, trait), {})
        for name in species if self.running else ():
            moves[name] = moves[name][0] if name in moves else read_trait(simulation, trait, name), value
            set_trait(simulation, trait, name, value)

    def traits(self) -> dict[tuple[str, str], float | None]:
        """The values in force, by trait and species. None where they differ between sites."""
        simulation = self.model.simulation
        return {(t, name): read_trait(simulation, t, name) for t in TRAITS for name in self.scenario.species}

    def history(self) -> list[str]:
        """The changes since 0 h, in words."""
        lines = []
        for (hours, trait), moves in self._moves.items():
            alike: dict[tuple[float | None, float], list[str]] = {}
            for name, move in moves.items():
                alike.setdefault(move, []).append(name)
            for (old, new), names in alike.items():
                whose = "" if len(names) == len(self.scenario.species) else f" of {', '.join(names)}"
                was = "each site's own" if old is None else f"{old:g}"
                lines += [f"At {hours:g} h, {trait}{whose} went from {was} to {new:g}."] * (old != new)
        return lines

    def warnings(self) -> list[str]:
        """The scenario's, and the run's own so far."""
        simulation, found = self.model.simulation, json.loads(self.data.attrs["warnings"])
        if self.model.running and simulation.crawling():
            found += crawling(simulation.scenario, simulation.cells, simulation.state)
        return list(dict.fromkeys([*self.scenario.warnings, *found]))
