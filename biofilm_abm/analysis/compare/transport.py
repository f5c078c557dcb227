"""A metabolite's transport on a lattice as a matrix, and the conductances that stand for it between nodes.

Volumes are in units of the mean site, so a conductance is in sites per hour. The surroundings count as sites.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import cg, splu

from biofilm_abm.engine.system import transport_operators
from biofilm_abm.errors import RunError
from biofilm_abm.scenario.schema import Scenario

_MOST_FACTORED_IN_3D = 20_000  # sites; beyond this the factors fill in too much
_ROUNDING = 1e-9  # a conductance this far below a node's total is none
_WEAK = 1e-3  # and one this far below is not offered to the least-squares fit
_MOST_STEPS = 12


class Conductances(NamedTuple):
    between: np.ndarray  # (node, node), symmetric
    outside: np.ndarray  # (node) to supplies and sides
    inflow: np.ndarray  # (node) `outside` times its level


class Transport:
    """volume dm/dt = inflow - matrix @ m without the cells, where `room` g/L of biomass fills each site."""

    def __init__(self, scenario: Scenario, name: str, room: np.ndarray) -> None:
        self._faces, self.volume, outside, inflow = transport_operators(scenario, room)[name]
        self.outside, self.inflow = self.volume * outside, self.volume * inflow
        self._flat = len(scenario.shape) == 2
        self.matrix = (sparse.diags_array(self._faces.sum(axis=1) + self.outside) - self._faces).tocsr()

    def solve(self, sources: np.ndarray, loss: np.ndarray, sites: np.ndarray | None = None) -> np.ndarray:
        """The steady m (site, source) under a further first-order `loss`, on all sites or connected ones."""
        matrix = (self.matrix if sites is None else self.matrix[sites][:, sites]) + sparse.diags_array(loss)
        if self._flat or len(loss) <= _MOST_FACTORED_IN_3D:
            options = {"SymmetricMode": True}
            return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(sources)
        scaling = sparse.diags_array(1 / matrix.diagonal())
        solved = [cg(matrix, source, rtol=1e-12, M=scaling) for source in sources.T]
        if any(failure for _, failure in solved):
            raise RunError("the steady diffusion between the compartments did not converge")
        return np.column_stack([values for values, _ in solved])

    def pools(self, within: np.ndarray) -> list[np.ndarray]:
        """The groups of two or more sites that diffusion joins, and that reach into the mask `within`."""
        pool = connected_components(self._faces, directed=False)[1]
        reached = np.unique(pool[within])
        return [np.flatnonzero(pool == one) for one in reached[np.bincount(pool)[reached] > 1]]

    def renewal_time(self, sites: np.ndarray, part: np.ndarray) -> float:
        """Mean hours that supplies and sides take to renew the mask `part` of a pool."""
        if not self.outside[sites].any():
            return np.inf
        weights = part * self.volume[sites]
        return float(
            self.solve(weights[:, None], np.zeros(len(sites)), sites)[:, 0] @ weights / weights.sum()
        )

    def conductances(self, node: np.ndarray, count: int) -> Conductances:
        """Between `count` nodes, given each site's. Sites of node -1 are eliminated; pools act in parallel."""
        alone = (node >= 0) & (self._faces.sum(axis=1) == 0)
        outside, inflow = (
            np.bincount(node[alone], values[alone], count).astype(float)
            for values in (self.outside, self.inflow)
        )
        between = np.zeros((count, count))
        for sites in self.pools(node >= 0):
            present = np.unique(node[sites][node[sites] >= 0])
            pool = self._reduce(sites, node[sites, None] == present)
            between[np.ix_(present, present)] += pool.between
            outside[present] += pool.outside
            inflow[present] += pool.inflow
        return Conductances(between, outside, inflow)

    def _reduce(self, sites: np.ndarray, members: np.ndarray) -> Conductances:
        """Let each node release a unit evenly over its sites, and match the steady mean of every node."""
        members = members * self.volume[sites, None]
        mean, count = members / members.sum(axis=0), members.shape[1]
        closed, drain = not self.outside[sites].any(), np.zeros(len(sites))
        if closed:  # one drain fixes the constant, and drops out when releases add up to zero
            drain[0] = self.matrix[sites[0], sites[0]]
        steady = mean.T @ self.solve(np.column_stack([mean, self.inflow[sites]]), drain, sites)
        between, outside = _network_with(steady[:, :-1], closed)
        if closed:
            return Conductances(between, outside, np.zeros(count))
        response = np.linalg.solve(np.diag(between.sum(axis=1) + outside) - between, np.diag(outside))
        return Conductances(between, outside, outside * _nonnegative(response, steady[:, -1]))


def _network_with(response: np.ndarray, closed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The conductances between nodes, and to the outside, that turn releases into levels as `response` does.

    To do so exactly can take negative ones, which no network has. Then these are the closest that are not.
    """
    count = len(response)
    # In a closed pool, only releases that add up to zero have a steady state.
    basis = np.linalg.svd(np.ones((1, count)))[2][1:].T if closed else np.eye(count)
    response = basis.T @ response @ basis
    exact = basis @ np.linalg.inv(response) @ basis.T
    # A branch joins two nodes, or a node and the outside, which is numbered last.
    first, second = np.triu_indices(count + (not closed), 1)
    values, outward = np.column_stack([-exact, exact.sum(axis=1)])[first, second], second == count
    totals = np.append(np.diag(exact), 0.0 if closed else exact.sum())  # so that even a weak supply counts
    totals = np.minimum(totals[first], totals[second])
    if (values < -_ROUNDING * totals).any():
        # The strongest branches that join all nodes are offered however weak they are.
        tree = minimum_spanning_tree(sparse.csr_array(np.triu(np.minimum(exact, 0), 1))).toarray()
        offered = outward | (values > _WEAK * totals) | (np.pad(tree, (0, 1))[first, second] < 0)
        ends = np.vstack([basis, np.zeros(basis.shape[1])])
        branches = (ends[first[offered]] - ends[second[offered]]).T
        values[offered] = _closest(branches, np.maximum(values[offered], 0), response)
        values[~offered] = 0
    found = np.zeros((count + 1, count + 1))
    found[first, second] = values * (values > _ROUNDING * totals)
    found += found.T
    return found[:count, :count], found[count, :count]


def _closest(branches: np.ndarray, values: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Lower |K^-1 - response| over K = branches diag(values) branches^T with values >= 0, by Gauss-Newton."""

    def inverse(values: np.ndarray) -> np.ndarray:
        return np.linalg.inv(branches * values @ branches.T)

    def misfit(values: np.ndarray) -> float:
        return float(np.linalg.norm(inverse(values) - response))

    rows, columns = np.triu_indices(len(response))
    weight = np.where(rows == columns, 1, np.sqrt(2))  # for the other half of the matrix
    for _ in range(_MOST_STEPS):
        now, before = inverse(values), misfit(values)
        across = now @ branches
        aim = _nonnegative(
            across[rows] * across[columns] * weight[:, None], (2 * now - response)[rows, columns] * weight
        )
        # Never the whole step, which could cut a node off.
        values = min((values + step * (aim - values) for step in (0.9, 0.5, 0.2, 0.05, 0)), key=misfit)
        if misfit(values) > 0.999 * before:
            break
    return values


def _nonnegative(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Least squares with x >= 0, whatever the scales of the columns."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    size = np.linalg.norm(target) or 1.0
    return nnls(matrix / norms, target / size, maxiter=100 * len(norms))[0] * size / norms
