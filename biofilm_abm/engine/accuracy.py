"""What the solver's error control needs to know about each field's scale."""

import numpy as np

from biofilm_abm.compiled.local import RARE, RAREST
from biofilm_abm.engine.columns import Columns
from biofilm_abm.metabolism.cells import INHIBITS, SCALES, Cells, Reactions
from biofilm_abm.scenario.names import made_by_processes
from biofilm_abm.solver.integrator import Accuracy
from biofilm_abm.solver.stretch import FLOOR_WIDTHS

_USUAL_UPTAKE = 0.15  # of the most that typical biomass could take
_SMALLEST = 1e-16  # below this, single precision would fail the multigrid


def _owners(kinetics: Reactions) -> tuple[np.ndarray, np.ndarray]:
    """The reaction of each term, and the field that is each reaction's catalyst."""
    return np.repeat(np.arange(len(kinetics.vmax)), np.diff(kinetics.first_term)), np.repeat(
        kinetics.catalyst_field, np.diff(kinetics.first)
    )


def _expected(columns: Columns, state: np.ndarray, kinetics: Reactions) -> np.ndarray:
    """For each field, the most that the scenario ever gives it; failing that, what it might gain in an hour."""
    scenario, given, gained = columns.scenario, state.max(axis=1), np.zeros(len(state))
    amounts = [(name, one.supply.level) for name, one in scenario.metabolites.items() if one.supply]
    boundaries = [(name, one.boundary) for name, one in scenario.metabolites.items()]
    amounts += [(name, one.level) for stage in scenario.stages for name, one in stage.supply.items()]
    for change in scenario.changes:
        amounts += [*change.add.items(), *change.set.items()]
        amounts += [(name, supply.level or 0.0) for name, supply in change.supply.items()]
        boundaries += change.boundary.items()
    for name, boundary in boundaries:
        amounts += [(name, side.fixed or side.bulk or 0.0) for side in boundary.values()]
        flux = sum(side.flux or 0.0 for side in boundary.values())
        if flux:
            gained[columns.fields[name]] += flux / max(map(scenario.lattice.length, scenario.dims))
    for name, one in scenario.metabolites.items():
        amounts += [(name, one.tank.feed)] if one.tank else []
    for name, amount in amounts:
        given[columns.fields[name]] = max(given[columns.fields[name]], columns.values(amount, name).max())
    owner, catalyst = _owners(kinetics)
    usual = np.append(
        np.where(given > 0, given, given[kinetics.metabolites :].max(initial=0.0) or given.max()), 1.0
    )
    speed = kinetics.vmax * usual[catalyst]  # NO_FIELD takes the 1 at the end
    scales = kinetics.term_kind == SCALES
    np.multiply.at(speed, owner[scales], usual[kinetics.term_field[scales]])
    gained += (kinetics.stoichiometry * speed[:, None]).max(axis=0, initial=0.0)
    return np.where(given > 0, given, gained)


def _stays_positive(kinetics: Reactions) -> np.ndarray:
    """False for a field that something consumes at a rate that does not depend on it."""
    unchecked = kinetics.stoichiometry < 0
    reaction, catalyst = _owners(kinetics)
    saturating = kinetics.term_kind != INHIBITS
    unchecked[reaction[saturating], kinetics.term_field[saturating]] = False
    unchecked &= catalyst[:, None] != np.arange(unchecked.shape[1])
    return unchecked.sum(axis=0) == 0


def _stretching(cells: Cells, smallest_constant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Stretch.appetite` and `Stretch.widest`. Only a metabolite that diffuses on a lattice is stretched."""
    kinetics, fields = cells.reactions, len(smallest_constant)
    reaction, catalyst = _owners(kinetics)
    field, sharp = kinetics.term_field, kinetics.term_constant <= 10 * smallest_constant[kinetics.term_field]
    uptake = np.maximum(-kinetics.stoichiometry[reaction, field], 0.0) * kinetics.vmax[reaction]
    appetite, widest = np.zeros((fields, fields + 1)), np.where(cells.exchange_rate > 0, np.inf, 0.0)
    np.maximum.at(appetite, (field[sharp], catalyst[reaction[sharp]]), uptake[sharp])  # NO_FIELD is the last
    np.minimum.at(widest, field[~sharp], 10 * kinetics.term_constant[~sharp] / FLOOR_WIDTHS)
    return _USUAL_UPTAKE * appetite / np.maximum(cells.exchange_rate, 1e-100)[:, None], widest


def accuracy_of(columns: Columns, state: np.ndarray, cells: Cells, tolerance: float) -> Accuracy:
    """Below which value, for each field, an error counts as absolute rather than relative.

    A metabolite must be right near its smallest K, however much of it there is elsewhere. Living biomass
    must be right however little is left, since it may grow again. If it stays put, that holds site by
    site. At a spreading front it would be wasted, for the front is carried by the bulk behind it, and a speck
    far from it is kept right by the limit on growth in one step.
    """
    kinetics, smallest_constant = cells.reactions, np.full(len(state), np.inf)
    np.minimum.at(smallest_constant, kinetics.term_field, kinetics.term_constant)
    scenario, expected = columns.scenario, _expected(columns, state, kinetics)
    low = np.maximum(1e-2 * np.minimum(expected, smallest_constant), _SMALLEST)
    share, fewest = np.full(len(state), 0.5), np.ones(len(state))
    fewest[: kinetics.metabolites] = max(1.0, 0.05 * columns.count)
    extinction, rarest, made = np.zeros(len(state)), np.zeros(len(state)), made_by_processes(scenario)
    flowing = {name for edge in scenario.all_edges() for name in edge.flow}
    for field, (name, species) in enumerate(scenario.species.items(), kinetics.metabolites):
        extinction[field], rarest[field] = species.extinction or 0.0, 0.1 * RARE
        # What a process makes starts from nothing, where no step could be short enough for a relative error.
        low[field] = max(1e-6 * expected[field] * (name in made), RAREST)
        share[field] *= bool(species.spreading and species.spreading.diffusivity) or name in made | flowing
    for name in made & scenario.metabolites.keys():
        # It may copy itself, as a phage does.
        if any(name in one.proportional_to for one in scenario.processes.values()):
            field = columns.fields[name]
            low[field], rarest[field] = (
                max(min(low[field], 1e-12 * expected[field]), _SMALLEST),
                100 * _SMALLEST,
            )
    return Accuracy(
        tolerance,
        share,
        low,
        10 * smallest_constant,
        fewest,
        _stays_positive(kinetics),
        extinction,
        rarest,
        smallest_constant,
        *_stretching(cells, smallest_constant),
    )
