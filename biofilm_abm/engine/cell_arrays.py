"""From a scenario's species and control to the arrays of `metabolism`."""

from typing import Any

import numpy as np
from scipy.special import i0e

from biofilm_abm.compiled.pointers import WIDE
from biofilm_abm.engine.columns import Columns, offsets
from biofilm_abm.engine.reaction_arrays import reaction_arrays
from biofilm_abm.metabolism.cells import MAX_ENTROPY, PAPER, PER_SITE, POWER, RELATIVE, Cells, Quorum
from biofilm_abm.metabolism.quorum import FILTER_PASSES
from biofilm_abm.scenario.schema import BY_SPECIES
from biofilm_abm.scenario.sites import site_values
from biofilm_abm.space.mesh import NX, STRIDE

_LARGEST_EXPONENT = 1e12  # in the softmax; beyond it rounding would decide between pathways
_HEARD_RANGES = 6.0  # on a network, nodes further apart than this many ranges do not hear each other


def _hearing(columns: Columns) -> dict[str, Any]:
    """The entries of `Quorum` that say who hears whom."""
    scenario, reach, nothing = columns.scenario, columns.scenario.control.range, np.zeros(0, np.int64)
    lines, decay = np.zeros((0, 3), np.int64), np.zeros(0)
    rings = np.ones(columns.mesh.width if reach else 0)
    first_heard, heard_site, heard_weight = nothing, nothing, np.zeros(0)
    if reach and scenario.grid:
        lattice, level = scenario.lattice, columns.mesh.levels[0]
        axes = [(i, name) for i, name in enumerate(lattice.axes) if level[NX + i] > 1]
        lines = np.array(
            [(level[NX + i], level[STRIDE + i], name in lattice.periodic) for i, name in axes], np.int64
        ).reshape(-1, 3)
        # A pass has the variance 2 d / (1 - d)^2, and all passes together that of the range.
        variance = np.minimum([reach / lattice.step(name) for _, name in axes], 1e12) ** 2 / FILTER_PASSES
        decay = variance / (variance + 1 + np.sqrt(2 * variance + 1))
        if lattice.axial:
            # Summed round a ring, a Gaussian gains the factor I0e(r r' / range^2). Each ring takes its root at r = r'.
            rings[columns.sites] = np.broadcast_to(
                np.sqrt(i0e((lattice.cells.centres()["x"] / reach) ** 2)), lattice.cells.shape
            ).ravel()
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
        "rings": rings,
        "decay": decay,
        "first_heard": first_heard,
        "heard_site": heard_site,
        "heard_weight": heard_weight,
    }


def cell_arrays(columns: Columns, exchange_rate: np.ndarray) -> Cells:
    scenario, control = columns.scenario, columns.scenario.control
    species, reactions = list(scenario.species.values()), reaction_arrays(columns)
    p = np.array([control.p if one.p is None else one.p for one in species], float)
    site_p, site_sigma = columns.zeros(2, len(species))
    site_p[:] = p[:, None]
    site_sigma[:] = np.array([one.sigma or control.sigma for one in species])[:, None]
    weights, ranged = (
        scenario.geometry.spread(site_values(scenario, control.weights)),
        int(control.range is not None),
    )
    best = [max([0.0, *(k.biomass_yield * k.vmax for k in one.pathways.values())]) for one in species]
    foresight, allocation = columns.zeros(2, int(reactions.first_pathway[-1]))
    return Cells(
        reactions=reactions,
        quorum=Quorum(
            p=p,
            community=int(control.quorum == "community"),
            threshold=scenario.occupancy_threshold,
            normalization={"per_site": PER_SITE, "paper": PAPER, "relative": RELATIVE}[control.normalization],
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
        power=control.power,
        offset=1e-150 + np.array(best) * control.offset,
        p=site_p,
        sigma=site_sigma,
        steepest=_LARGEST_EXPONENT / np.maximum(best, 1e-100),
        temporal=int(control.horizon > 0),
        foresight=foresight,
        allocation=allocation,
        last_shares=columns.zeros(len(allocation), dtype=WIDE),
        exchange_rate=exchange_rate,
        exchange=columns.zeros(
            len(species) * (BY_SPECIES in scenario.output.fields), len(scenario.metabolites)
        ),
    )
