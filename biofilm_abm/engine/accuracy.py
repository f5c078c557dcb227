"""What the solver's error control needs to know about each field's scale."""

import numpy as np

from biofilm_abm.compiled.local import RAREST
from biofilm_abm.engine.columns import Columns
from biofilm_abm.metabolism.cells import INHIBITS, Reactions
from biofilm_abm.solver.integrator import Accuracy

_SMALLEST = 1e-16  # below this, single precision would fail the multigrid


def _expected(columns: Columns, state: np.ndarray, kinetics: Reactions) -> np.ndarray:
    """For each field, the most that the scenario ever gives it; failing that, what it might gain in an hour."""
    scenario, given, gained = columns.scenario, state.max(axis=1), np.zeros(len(state))
    amounts = [(name, one.supply.level) for name, one in scenario.metabolites.items() if one.supply]
    boundaries = [(name, one.boundary) for name, one in scenario.metabolites.items()]
    for change in scenario.changes:
        amounts += [*change.add.items(), *change.set.items()]
        amounts += [(name, supply.level or 0.0) for name, supply in change.supply.items()]
        boundaries += change.boundary.items()
    for name, boundary in boundaries:
        amounts += [(name, side.fixed or side.bulk or 0.0) for side in boundary.values()]
        flux = sum(side.flux or 0.0 for side in boundary.values())
        if flux:
            gained[columns.fields[name]] += flux / max(map(scenario.lattice.length, scenario.dims))
    for name, amount in amounts:
        given[columns.fields[name]] = max(given[columns.fields[name]], columns.values(amount, name).max())
    made = (kinetics.stoichiometry * kinetics.vmax[:, None]).max(axis=0, initial=0.0)
    gained += made * given[kinetics.metabolites :].max(initial=0.0)
    return np.where(given > 0, given, gained)


def _stays_positive(kinetics: Reactions) -> np.ndarray:
    """False for a metabolite that something consumes at a rate that does not depend on it."""
    unchecked = kinetics.stoichiometry < 0
    reaction = np.repeat(np.arange(len(unchecked)), np.diff(kinetics.first_term))
    saturating = kinetics.term_kind != INHIBITS
    unchecked[reaction[saturating], kinetics.term_metabolite[saturating]] = False
    unchecked[:, kinetics.metabolites :] = False
    return unchecked.sum(axis=0) == 0


def accuracy_of(columns: Columns, state: np.ndarray, kinetics: Reactions, tolerance: float) -> Accuracy:
    """Below which value, for each field, an error counts as absolute rather than relative.

    A metabolite must be right near its smallest K, however much of it there is elsewhere. Living biomass
    must be right however little is left, since it may grow again. If it stays put, that holds site by
    site. At a spreading front it would be wasted, for the front is carried by the bulk behind it, and a speck
    far from it is kept right by the limit on growth in one step.
    """
    smallest_constant = np.full(len(state), np.inf)
    np.minimum.at(smallest_constant, kinetics.term_metabolite, kinetics.term_constant)
    low = 1e-2 * np.minimum(_expected(columns, state, kinetics), smallest_constant)
    share, fewest = np.full(len(state), 0.5), np.ones(len(state))
    fewest[: kinetics.metabolites] = max(1.0, 0.05 * columns.count)
    low, extinction = np.maximum(low, _SMALLEST), np.zeros(len(state))
    for field, species in enumerate(columns.scenario.species.values(), kinetics.metabolites):
        low[field], extinction[field] = RAREST, species.extinction or 0.0
        share[field] *= bool(species.spreading and species.spreading.diffusivity)
    return Accuracy(
        tolerance, share, low, 10 * smallest_constant, fewest, _stays_positive(kinetics), extinction
    )
