"""From a scenario's species and control to the arrays of `metabolism`."""

import math
from typing import Any, NamedTuple

import numpy as np

from biofilm_abm.engine.columns import Columns
from biofilm_abm.metabolism.cells import MAX_ENTROPY, POWER, Cells, Quorum, Reactions
from biofilm_abm.metabolism.quorum import FILTER_PASSES
from biofilm_abm.scenario.names import dead_name
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import site_values
from biofilm_abm.space.mesh import NX, STRIDE

_LARGEST_EXPONENT = 1e12  # in the softmax; beyond it rounding would decide between pathways
_HEARD_RANGES = 6.0  # on a network, nodes further apart than this many ranges do not hear each other


class _Reaction(NamedTuple):
    stoichiometry: dict[str, float]
    vmax: float
    half_saturation: dict[str, float]
    inhibition: dict[str, float]


def _by_catalyst(scenario: Scenario) -> list[list[_Reaction]]:
    living, dead = [], []
    for name, species in scenario.species.items():
        reactions = [
            _Reaction(
                one.stoichiometry | {name: one.biomass_yield}, one.vmax, one.half_saturation, one.inhibition
            )
            for one in species.pathways.values()
        ]
        reactions += [
            _Reaction(one.stoichiometry, one.vmax, one.half_saturation, one.inhibition)
            for one in species.maintenance.values()
        ]
        if death := species.death:
            reactions.append(_Reaction({name: -1.0, dead_name(name): 1.0}, death.rate, {}, death.inhibition))
            lysis = death.lysis
            dead.append(
                [_Reaction(lysis.releases | {dead_name(name): -1.0}, lysis.rate, {}, {})] if lysis else []
            )
        living.append(reactions)
    return living + dead


def _offsets(counts: list[int]) -> np.ndarray:
    return np.array([0, *counts], np.int64).cumsum()


def _reactions(columns: Columns) -> Reactions:
    scenario, fields = columns.scenario, columns.fields
    groups = _by_catalyst(scenario)
    flat = [(catalyst, reaction) for catalyst, group in enumerate(groups) for reaction in group]
    stoichiometry, touches = (
        np.zeros((len(flat), len(fields))),
        np.zeros((len(groups), len(fields)), np.int64),
    )
    terms: list[tuple[int, float, int]] = []
    for row, (catalyst, reaction) in enumerate(flat):
        for name, coefficient in reaction.stoichiometry.items():
            stoichiometry[row, fields[name]] = coefficient
            touches[catalyst, fields[name]] |= coefficient != 0
        for inhibits, constants in enumerate((reaction.half_saturation, reaction.inhibition)):
            terms += [(fields[name], constant, inhibits) for name, constant in sorted(constants.items())]
    pathways = [len(species.pathways) for species in scenario.species.values()]
    return Reactions(
        metabolites=len(scenario.metabolites),
        species=len(scenario.species),
        first=_offsets([len(group) for group in groups]),
        first_pathway=_offsets(pathways + [0] * (len(groups) - len(pathways))),
        stoichiometry=stoichiometry,
        vmax=np.array([reaction.vmax for _, reaction in flat], float),
        first_term=_offsets([len(one.half_saturation) + len(one.inhibition) for _, one in flat]),
        term_metabolite=np.array([term[0] for term in terms], np.int64),
        term_constant=np.array([term[1] for term in terms], float),
        term_inhibits=np.array([term[2] for term in terms], np.int64),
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


def _hearing(columns: Columns) -> dict[str, Any]:
    """The entries of `Quorum` that say who hears whom."""
    scenario, reach, nothing = columns.scenario, columns.scenario.control.range, np.zeros(0, np.int64)
    lines, decay = np.zeros((0, 3), np.int64), 0.0
    first_heard, heard_site, heard_weight = nothing, nothing, np.zeros(0)
    if reach and scenario.grid:
        level, periodic = columns.mesh.levels[0], scenario.grid.periodic
        axes = [(level[NX + i], level[STRIDE + i], name in periodic) for i, name in enumerate("xyz")]
        lines = np.array([axis for axis in axes if axis[0] > 1], np.int64).reshape(-1, 3)
        # A pass has the variance 2 d / (1 - d)^2, and all passes together that of the range.
        variance = min(reach / scenario.lattice.step("x"), 1e12) ** 2 / FILTER_PASSES
        decay = variance / (variance + 1 + math.sqrt(2 * variance + 1))
    elif reach and scenario.network:
        import networkx as nx

        index = {name: i for i, name in enumerate(scenario.network.nodes)}
        graph = nx.empty_graph(len(index), nx.MultiGraph)
        graph.add_weighted_edges_from(
            (index[e.source], index[e.target], e.length) for e in scenario.network.edges
        )
        rows = [row for _, row in nx.all_pairs_dijkstra_path_length(graph, cutoff=_HEARD_RANGES * reach)]
        first_heard = _offsets([len(row) for row in rows])
        heard_site = np.array([site for row in rows for site in row], np.int64)
        heard_weight = np.exp(-0.5 * (np.array([d for row in rows for d in row.values()]) / reach) ** 2)
    return {
        "lines": lines,
        "decay": decay,
        "first_heard": first_heard,
        "heard_site": heard_site,
        "heard_weight": heard_weight,
    }


def cell_arrays(columns: Columns) -> Cells:
    scenario, control = columns.scenario, columns.scenario.control
    species, reactions = list(scenario.species.values()), _reactions(columns)
    p = np.array([control.p if one.p is None else one.p for one in species], float)
    site_p, site_sigma = columns.zeros(2, len(species))
    site_p[:] = p[:, None]
    site_sigma[:] = np.array([one.sigma or control.sigma for one in species])[:, None]
    weights, ranged = site_values(scenario, control.weights).ravel(), int(control.range is not None)
    best = [max([0.0, *(k.biomass_yield * k.vmax for k in one.pathways.values())]) for one in species]
    foresight, allocation = columns.zeros(2, int(reactions.first_pathway[-1]))
    return Cells(
        reactions=reactions,
        quorum=Quorum(
            p=p,
            community=int(control.quorum == "community"),
            threshold=control.occupancy_threshold,
            per_site=int(control.normalization == "per_site"),
            weights=columns.padded(weights / (weights.max() or 1.0)),
            log_signal=np.zeros(len(species)),
            scale=np.zeros(len(species)),
            ranged=ranged,
            local_log_signal=columns.zeros(ranged * len(species)),
            local_weight=columns.zeros(ranged * 2),
            local_work=np.zeros(ranged * columns.mesh.width),
            **_hearing(columns),
        ),
        law=np.array([MAX_ENTROPY if control.law == "max_entropy" else POWER]),
        power={"dfba": 1 / control.tie_width, "young_ramkrishna": 1.0}.get(control.law, 0.0),
        # Without it, these laws would jump as the last return falls to zero, and starved sites chatter.
        offset=1e-150 + np.array(best) * (1.0 if control.law == "dfba" else 1e-6),
        p=site_p,
        sigma=site_sigma,
        steepest=_LARGEST_EXPONENT / np.maximum(best, 1e-100),
        temporal=int(control.horizon > 0),
        foresight=foresight,
        allocation=allocation,
    )
