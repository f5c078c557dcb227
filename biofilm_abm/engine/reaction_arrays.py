"""From a scenario's pathways, maintenance and death to one table of reactions."""

from typing import NamedTuple

import numpy as np

from biofilm_abm.engine.columns import Columns, offsets
from biofilm_abm.metabolism.cells import INHIBITS, LIMITS, SATURATES, Reactions
from biofilm_abm.scenario.biology import Maintenance, Species
from biofilm_abm.scenario.names import dead_name
from biofilm_abm.scenario.schema import Scenario


class _Term(NamedTuple):
    field: str
    kind: int
    constant: float
    ceiling: float = 0.0


class _Reaction(NamedTuple):
    stoichiometry: dict[str, float]
    vmax: float
    terms: list[_Term]


def _factors(half_saturation: dict[str, float], inhibition: dict[str, float]) -> list[_Term]:
    kinds = (SATURATES, half_saturation), (INHIBITS, inhibition)
    return [_Term(name, kind, constant) for kind, given in kinds for name, constant in sorted(given.items())]


def _of_cells(species: Species, one: Maintenance, growth: dict[str, float]) -> _Reaction:
    limits = species.limits(one)
    terms = [
        _Term(name, LIMITS, bound.half_saturation, bound.vmax / -one.stoichiometry[name])
        for name, bound in sorted(limits.items())
    ]
    others = {name: constant for name, constant in one.half_saturation.items() if name not in limits}
    return _Reaction(one.stoichiometry | growth, one.vmax, terms + _factors(others, one.inhibition))


def _by_catalyst(scenario: Scenario) -> list[list[_Reaction]]:
    living, dead = [], []
    for name, species in scenario.species.items():
        reactions = [_of_cells(species, one, {name: one.biomass_yield}) for one in species.pathways.values()]
        reactions += [_of_cells(species, one, {}) for one in species.maintenance.values()]
        if death := species.death:
            reactions.append(
                _Reaction({name: -1.0, dead_name(name): 1.0}, death.rate, _factors({}, death.inhibition))
            )
            lysis = death.lysis
            dead.append(
                [_Reaction(lysis.releases | {dead_name(name): -1.0}, lysis.rate, [])] if lysis else []
            )
        living.append(reactions)
    return living + dead


def reaction_arrays(columns: Columns) -> Reactions:
    scenario, fields = columns.scenario, columns.fields
    groups = _by_catalyst(scenario)
    flat = [(catalyst, reaction) for catalyst, group in enumerate(groups) for reaction in group]
    stoichiometry, touches = (
        np.zeros((len(flat), len(fields))),
        np.zeros((len(groups), len(fields)), np.int64),
    )
    for row, (catalyst, reaction) in enumerate(flat):
        for name, coefficient in reaction.stoichiometry.items():
            stoichiometry[row, fields[name]] = coefficient
            touches[catalyst, fields[name]] |= coefficient != 0
    terms = [term for _, reaction in flat for term in reaction.terms]
    pathways = [len(species.pathways) for species in scenario.species.values()]
    return Reactions(
        metabolites=len(scenario.metabolites),
        species=len(scenario.species),
        first=offsets([len(group) for group in groups]),
        first_pathway=offsets(pathways + [0] * (len(groups) - len(pathways))),
        stoichiometry=stoichiometry,
        vmax=np.array([reaction.vmax for _, reaction in flat], float),
        first_term=offsets([len(reaction.terms) for _, reaction in flat]),
        term_metabolite=np.array([fields[term.field] for term in terms], np.int64),
        term_constant=np.array([term.constant for term in terms], float),
        term_kind=np.array([term.kind for term in terms], np.int64),
        term_ceiling=np.array([term.ceiling for term in terms], float),
        touches=touches,
    )


def coupling(reactions: Reactions) -> np.ndarray:
    """(field, by field): 1 where the Jacobian of the reactions can differ from zero."""
    fields = reactions.touches.shape[1]
    senses = np.eye(len(reactions.touches), fields, reactions.metabolites, np.int64)
    ends = reactions.first_term[reactions.first]
    for catalyst in range(len(senses)):
        senses[catalyst, reactions.term_metabolite[ends[catalyst] : ends[catalyst + 1]]] = 1
    return np.minimum(reactions.touches.T @ senses, 1)
