"""From a scenario's pathways, maintenance, death and processes to one table of reactions."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from biofilm_abm.engine.columns import Columns, offsets
from biofilm_abm.metabolism.cells import INHIBITS, LIMITS, NO_FIELD, SATURATES, SCALES, Reactions
from biofilm_abm.scenario.biology import Maintenance, Species
from biofilm_abm.scenario.names import dead_name
from biofilm_abm.scenario.processes import Process


class _Term(NamedTuple):
    field: str
    kind: int
    constant: float
    ceiling: float = 0.0
    power: float = 1.0


class _Reaction(NamedTuple):
    stoichiometry: dict[str, float]
    vmax: float
    terms: list[_Term]
    pattern: np.ndarray | None = None  # (site) a factor on vmax


_Group = tuple[str | None, list[_Reaction]]  # a catalyst and its reactions


def _factors(
    half_saturation: dict[str, float], inhibition: dict[str, float], hill: dict[str, float] | None = None
) -> list[_Term]:
    kinds = (SATURATES, half_saturation), (INHIBITS, inhibition)
    return [
        _Term(name, kind, constant, power=(hill or {}).get(name, 1.0))
        for kind, given in kinds
        for name, constant in sorted(given.items())
    ]


def _of_cells(species: Species, one: Maintenance, growth: dict[str, float]) -> _Reaction:
    limits = species.limits(one)
    terms = [
        _Term(name, LIMITS, bound.half_saturation, bound.vmax / -one.stoichiometry[name])
        for name, bound in sorted(limits.items())
    ]
    others = {name: constant for name, constant in one.half_saturation.items() if name not in limits}
    return _Reaction(one.stoichiometry | growth, one.vmax, terms + _factors(others, one.inhibition))


def _of_process(columns: Columns, one: Process, others: list[str]) -> _Reaction:
    """It happens only where all that it changes can be, and not in the tank."""
    rate = columns.values(one.rate, next(iter(one.stoichiometry)))
    for name in one.stoichiometry:
        rate = rate * columns.values(1.0, name)
    terms = [_Term(name, SCALES, np.inf) for name in others] + _factors(
        one.half_saturation, one.inhibition, one.hill
    )
    even = np.ptp(rate) == 0 and not columns.tank
    return _Reaction(
        one.stoichiometry, float(rate.max()), terms, None if even else rate / (rate.max() or 1.0)
    )


def _by_catalyst(columns: Columns) -> list[_Group]:
    scenario, living, others = (
        columns.scenario,
        list[_Group](),
        defaultdict[str | None, list[_Reaction]](list),
    )
    for name, species in scenario.species.items():
        reactions = [_of_cells(species, one, {name: one.biomass_yield}) for one in species.pathways.values()]
        reactions += [_of_cells(species, one, {}) for one in species.maintenance.values()]
        if death := species.death:
            terms = _factors(death.half_saturation, death.inhibition)
            reactions.append(_Reaction({name: -1.0, dead_name(name): 1.0}, death.rate, terms))
            if lysis := death.lysis:
                others[dead_name(name)].append(
                    _Reaction(lysis.releases | {dead_name(name): -1.0}, lysis.rate, [])
                )
        living.append((name, reactions))
    for process in scenario.processes.values():
        # Biomass first, so that the empty sites can be left out.
        factors = sorted(process.proportional_to, key=lambda name: (name in scenario.metabolites, name))
        others[factors[0] if factors else None].append(_of_process(columns, process, factors[1:]))
    return living + list(others.items())


def reaction_arrays(columns: Columns) -> Reactions:
    scenario, fields = columns.scenario, columns.fields
    found = _by_catalyst(columns)
    groups, catalyst_field = (
        [one for _, one in found],
        np.array([fields[name] if name else NO_FIELD for name, _ in found], np.int64),
    )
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
    patterned = [number for number, (_, one) in enumerate(flat) if one.pattern is not None]
    pattern, patterns = np.full(len(flat), NO_FIELD), columns.zeros(len(patterned))
    for row, number in enumerate(patterned):
        pattern[number], patterns[row, columns.sites] = row, flat[number][1].pattern
    return Reactions(
        everywhere=int((catalyst_field < len(scenario.metabolites)).any()),
        catalyst_field=catalyst_field,
        pattern=pattern,
        patterns=patterns,
        term_power=np.array([term.power for term in terms], float),
        metabolites=len(scenario.metabolites),
        species=len(scenario.species),
        first=offsets([len(group) for group in groups]),
        first_pathway=offsets(pathways + [0] * (len(groups) - len(pathways))),
        stoichiometry=stoichiometry,
        vmax=np.array([reaction.vmax for _, reaction in flat], float),
        first_term=offsets([len(reaction.terms) for _, reaction in flat]),
        term_field=np.array([fields[term.field] for term in terms], np.int64),
        term_constant=np.array([term.constant for term in terms], float),
        term_kind=np.array([term.kind for term in terms], np.int64),
        term_ceiling=np.array([term.ceiling for term in terms], float),
        touches=touches,
    )


def coupling(reactions: Reactions) -> np.ndarray:
    """(field, by field): 1 where the Jacobian of the reactions can differ from zero."""
    fields = reactions.touches.shape[1]
    senses = (reactions.catalyst_field[:, None] == np.arange(fields)).astype(np.int64)
    ends = reactions.first_term[reactions.first]
    for catalyst in range(len(senses)):
        senses[catalyst, reactions.term_field[ends[catalyst] : ends[catalyst + 1]]] = 1
    return np.minimum(reactions.touches.T @ senses, 1)
