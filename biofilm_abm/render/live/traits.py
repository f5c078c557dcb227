"""p and sigma of whole species, read and changed in the solver's arrays, without making any agent."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.load import load_quietly, resolved
from biofilm_abm.scenario.overrides import join_key
from biofilm_abm.scenario.schema import Scenario

TRAITS = ("p", "sigma")
Choices = Mapping[tuple[str, str], float]  # by trait and species

_P_STOPS = (-100, -30, -10, -5, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 5, 10, 30, 100)
_SIGMA_DECADES = 2  # on either side of the scenario's


def check_choice(scenario: Scenario, trait: str, species: str, value: float) -> None:
    if trait not in TRAITS:
        raise InputError(f"expected the trait p or sigma, not {trait!r}")
    if species not in scenario.species:
        raise InputError(f"there is no species {species!r}; expected one of {', '.join(scenario.species)}")
    if not math.isfinite(value) or (trait == "sigma" and value <= 0):
        raise InputError(f"{trait} must be a finite number{' above 0' * (trait == 'sigma')}, not {value!r}")


def read_trait(simulation: Simulation, trait: str, species: str) -> float | None:
    """None if it differs between sites."""
    row = list(simulation.scenario.species).index(species)
    values = getattr(simulation.cells, trait)[row, simulation.columns.sites]
    return float(values[0]) if np.all(values == values[0]) else None


def set_trait(simulation: Simulation, trait: str, species: str, value: float) -> None:
    """From the present time on, at every site. p is also that of the mean which the species hears."""
    check_choice(simulation.scenario, trait, species, value)
    cells, row = simulation.cells, list(simulation.scenario.species).index(species)
    for values in [getattr(cells, trait), *([cells.quorum.p] if trait == "p" else [])]:
        if np.any(values[row] != value):
            values[row] = value
            simulation.traits_changed = True


def with_traits(scenario: Scenario, choices: Choices) -> Scenario:
    """The scenario that has these values from the start. What all species share goes into `control`."""
    overrides: dict[str, Any] = {}
    for trait in TRAITS:
        chosen = {name: choices[trait, name] for name in scenario.species if (trait, name) in choices}
        if len(chosen) == len(scenario.species) and len(shared := set(chosen.values())) == 1:
            overrides[f"control.{trait}"] = shared.pop()
            chosen = {n: v for n, v in chosen.items() if getattr(scenario.species[n], trait) is not None}
        overrides |= {join_key("species", name, trait): value for name, value in chosen.items()}
    return load_quietly(resolved(scenario), overrides) if overrides else scenario


def stops(scenario: Scenario, trait: str) -> list[float]:
    """The values along a slider: round ones, and those of the scenario."""
    default = getattr(scenario.control, trait)
    own = [getattr(one, trait) for one in scenario.species.values()]
    given = {default if value is None else value for value in own} or {default}
    if trait == "p":
        return sorted({*map(float, _P_STOPS), *given})
    low, high = math.floor(math.log10(min(given))), math.ceil(math.log10(max(given)))
    decades = range(low - _SIGMA_DECADES, high + _SIGMA_DECADES)
    rounded = {float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 5, 10)}
    return sorted(rounded | given)


def why_no_effect(scenario: Scenario, species: list[str]) -> str:
    """Why the built-in law makes no use of these species' p and sigma, or nothing if it does."""
    if not species:
        return "there are no cells"
    if scenario.control.law != "max_entropy":
        return f'control.law = "{scenario.control.law}" uses neither'
    if all(len(scenario.species[name].pathways) < 2 for name in species):
        return "there is no choice between pathways"
    return ""
