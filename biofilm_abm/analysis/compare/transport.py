"""Transport on a lattice as a matrix, and the conductances that stand for it between nodes.

Volumes are in units of the mean site, so a conductance is in sites per hour. The surroundings count as sites, and
so does a tank, which is the last.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, splu

from biofilm_abm.analysis.compare.branches import Profiles, conductances
from biofilm_abm.engine.operators import transport_operators
from biofilm_abm.errors import RunError
from biofilm_abm.scenario.schema import Change, Scenario
from biofilm_abm.space.transport import Operator

_MOST_FACTORED_IN_3D = 20_000  # sites; beyond this the factors fill in too much
_WITHIN_A_SITE = 0.3  # the resistance between two nodes that share a site, over that to all its neighbours

Solver = Callable[[np.ndarray], np.ndarray]


class Conductances(NamedTuple):
    between: np.ndarray  # (node, node), symmetric
    outside: np.ndarray  # (node) to supplies and sides
    inflow: np.ndarray  # (node) `outside` times its level


class Seen(NamedTuple):
    """What a run of the lattice has shown of a metabolite."""

    weight: np.ndarray  # (site) by which it counts within its node, besides its volume
    profiles: np.ndarray  # (site, profile)
    constants: np.ndarray  # (node) the K with which it takes the metabolite up, or infinity
    highest: float  # level in the whole run, beside which much less is the solver's error


def transports(
    scenario: Scenario, room: np.ndarray, changes: Sequence[Change] = ()
) -> dict[str, "Transport"]:
    """Of each metabolite after these changes, where `room` g/L of biomass fills each site."""
    operators = transport_operators(scenario, room, changes)
    return {name: Transport(one, len(scenario.shape) == 2) for name, one in operators.items()}


def _levels(profiles: np.ndarray, mean: sparse.csr_array, constants: np.ndarray) -> np.ndarray:
    """(node, profile): the level at which a well-mixed node has the mean m / (K + m) of its sites."""
    parts = mean.tocoo()
    by_node = sparse.csr_array((parts.data, (parts.col, np.arange(parts.nnz))), (mean.shape[1], parts.nnz))
    free = 1 / (1 + profiles[parts.row] / constants[parts.col, None])
    return by_node @ (profiles[parts.row] * free) / (by_node @ free)


class Transport:
    """volume dm/dt = inflow - matrix @ m, without the cells."""

    def __init__(self, operator: Operator, flat: bool) -> None:
        self._faces, self.volume, outside, inflow = operator
        self.outside, self.inflow, self._flat = self.volume * outside, self.volume * inflow, flat
        self.matrix = (sparse.diags_array(self._faces.sum(axis=1) + self.outside) - self._faces).tocsr()
        self._pool = connected_components(self._faces, directed=False)[1]
        self._solvers: dict[int, Solver] = {}  # by pool

    def _solver(self, loss: np.ndarray, sites: np.ndarray | None = None) -> Solver:
        matrix = (self.matrix if sites is None else self.matrix[sites][:, sites]) + sparse.diags_array(loss)
        if self._flat or len(loss) <= _MOST_FACTORED_IN_3D:
            return splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            ).solve

        def iterate(sources: np.ndarray) -> np.ndarray:
            scaling = sparse.diags_array(1 / matrix.diagonal())
            solved = [cg(matrix, source, rtol=1e-12, M=scaling) for source in sources.T]
            if any(failure for _, failure in solved):
                raise RunError("the steady diffusion between the compartments did not converge")
            return np.column_stack([values for values, _ in solved])

        return iterate

    def solve(self, source: np.ndarray, loss: np.ndarray) -> np.ndarray:
        """The steady m under a further first-order `loss`."""
        return self._solver(loss)(source[:, None])[:, 0]

    def _steady(self, sites: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """In one pool. If it is closed, a drain fixes the constant, and drops out when releases add up to zero."""
        if (pool := self._pool[sites[0]]) not in self._solvers:
            drain, strength = np.zeros(len(sites)), self.matrix.diagonal()[sites]
            drain[strength.argmax()] = strength.max() * (not self.outside[sites].any())
            self._solvers[pool] = self._solver(drain, sites)
        return self._solvers[pool](sources)

    def pools(self, within: np.ndarray) -> list[np.ndarray]:
        """The groups of two or more sites that diffusion joins, and that reach into the mask `within`."""
        reached = np.unique(self._pool[: len(within)][within])
        return [np.flatnonzero(self._pool == one) for one in reached[np.bincount(self._pool)[reached] > 1]]

    def renewal_time(self, sites: np.ndarray, part: np.ndarray) -> float:
        """Mean hours that supplies and sides take to renew the mask `part` of a pool."""
        if not self.outside[sites].any():
            return np.inf
        weights = part * self.volume[sites]
        return float(self._steady(sites, weights[:, None])[:, 0] @ weights / weights.sum())

    def plume(self, occupancy: np.ndarray, hours: float) -> tuple[np.ndarray, np.ndarray]:
        """The level that the colony's release builds up in so long, and each site's part in holding or resisting it."""
        occupancy = np.pad(occupancy, (0, len(self.volume) - len(occupancy)))
        level, faces = self.solve(occupancy * self.volume, self.volume / hours), self._faces.tocoo()
        resisting = np.bincount(
            faces.row, faces.data * (level[faces.row] - level[faces.col]) ** 2, len(level)
        )
        parts = (one / (one @ (1 - occupancy) or 1.0) for one in (resisting, level * self.volume))
        return level, sum(parts, 1e-6 * self.volume / self.volume.sum())

    def conductances(self, members: sparse.csr_array, seen: Seen | None = None) -> Conductances:
        """Between nodes, given the share (site, node) of each site that belongs to each.

        Other sites are eliminated, and pools act in parallel.
        """
        count, held = members.shape[1], members.sum(axis=1)
        seen = seen or Seen(np.ones(len(held)), np.zeros((len(held), 0)), np.ones(count), 0.0)
        weight, profiles, constants, highest = seen
        owners = (sparse.diags_array(1 / np.where(held > 0, held, 1)) @ members).tocsr()
        amounts = (sparse.diags_array(self.volume * weight) @ members).tocsr()
        alone = self._faces.sum(axis=1) == 0
        outside, inflow = (members.T @ (values * alone) for values in (self.outside, self.inflow))
        between, brought = np.zeros((count, count)), self.inflow[:, None] - self.matrix @ profiles
        for sites in self.pools(held > 0):
            sizes = amounts[sites].sum(axis=0)
            present = np.flatnonzero(sizes > 1e-12 * sizes.sum())
            if len(present) + self.outside[sites].any() < 2:
                continue
            mean = (amounts[sites][:, present] @ sparse.diags_array(1 / sizes[present])).tocsr()
            shares = owners[sites][:, present]
            of_nodes = Profiles(_levels(profiles[sites], mean, constants[present]), shares.T @ brought[sites])
            pool = self._reduce(sites, mean, shares, sizes[present], of_nodes, highest)
            between[np.ix_(present, present)] += pool.between
            outside[present] += pool.outside
            inflow[present] += pool.inflow
        return Conductances(between, outside, inflow)

    def _reduce(
        self,
        sites: np.ndarray,
        mean: sparse.csr_array,
        shares: sparse.csr_array,
        sizes: np.ndarray,
        seen: Profiles,
        highest: float,
    ) -> Conductances:
        """Let each node release a unit over its sites, and find the steady mean of every node."""
        count, outside, inflow = len(sizes), self.outside[sites], self.inflow[sites]
        steady = mean.T @ self._steady(sites, np.column_stack([mean.toarray(), inflow]))
        # Nodes that share a site would otherwise be the same node. A site that has only one gets nothing.
        inner = sparse.diags_array(_WITHIN_A_SITE / self.matrix.diagonal()[sites]) @ mean
        apart = inner.multiply(mean).multiply(_reciprocal(shares)).sum(axis=0)
        response = steady[:, :-1] + np.diag(apart) - (mean.T @ inner).toarray()
        top = (inflow[outside > 0] / outside[outside > 0]).max(initial=0.0)
        unit = top or highest or 1.0
        unloaded = steady[:, -1] / unit if outside.any() else None
        found = conductances(response, sizes, unloaded, Profiles(seen.levels / unit, seen.inflows / unit))
        return Conductances(
            found[:count, :count], found[count:, :count].sum(axis=0), found[count, :count] * unit
        )


def _reciprocal(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((1 / matrix.data, matrix.indices, matrix.indptr), matrix.shape)
