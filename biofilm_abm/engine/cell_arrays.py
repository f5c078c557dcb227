"""From a scenario's species and control to the arrays of `metabolism`."""

import math
from typing import Any

import numpy as np

from biofilm_abm.engine.columns import Columns, offsets
from biofilm_abm.engine.reaction_arrays import reaction_arrays
from biofilm_abm.metabolism.cells import MAX_ENTROPY, POWER, Cells, Quorum
from biofilm_abm.metabolism.quorum import FILTER_PASSES
from biofilm_abm.scenario.sites import site_values
from biofilm_abm.space.mesh import NX, STRIDE

_LARGEST_EXPONENT = 1e12  # in the softmax; beyond it rounding would decide between pathways
_HEARD_RANGES = 6.0  # on a network, nodes further apart than this many ranges do not hear each other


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
        first_heard = offsets([len(row) for row in rows])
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
    species, reactions = list(scenario.species.values()), reaction_arrays(columns)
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
