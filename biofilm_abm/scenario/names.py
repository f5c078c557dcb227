"""The names that a scenario's fields, pathways and products have in the results."""

from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.values import Spatial


def dead_name(species: str) -> str:
    return f"{species} (dead)"


def field_names(scenario: Scenario) -> list[str]:
    """Metabolites, then species, then the dead biomass of those that die."""
    dead = [dead_name(name) for name, species in scenario.species.items() if species.death]
    return [*scenario.metabolites, *scenario.species, *dead]


def pathway_labels(scenario: Scenario) -> list[str]:
    """The plain names if there is one species, and otherwise "species.pathway"."""
    alone = len(scenario.species) == 1
    return [
        k if alone else f"{name}.{k}" for name, species in scenario.species.items() for k in species.pathways
    ]


def products(scenario: Scenario) -> list[str]:
    """The metabolites that living cells can release."""
    reactions = [
        r for one in scenario.species.values() for r in (*one.pathways.values(), *one.maintenance.values())
    ]
    return [name for name in scenario.metabolites if any(r.stoichiometry.get(name, 0) > 0 for r in reactions)]


def saved_metabolites(scenario: Scenario) -> list[str]:
    chosen = scenario.output.metabolites
    return [name for name in scenario.metabolites if chosen is None or name in chosen]


def initial_values(scenario: Scenario) -> dict[str, Spatial]:
    """By field."""
    dead = {dead_name(name): one.death.initial for name, one in scenario.species.items() if one.death}
    return {name: one.initial for name, one in (scenario.metabolites | scenario.species).items()} | dead


def made_by_processes(scenario: Scenario) -> set[str]:
    return {
        name
        for one in scenario.processes.values()
        for name, amount in one.stoichiometry.items()
        if amount > 0
    }
