"""The conductances of a network that behaves like a pool of sites, as nearly as those that are not negative can."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import minimum_spanning_tree

_ROUNDING = 1e-9  # a conductance this far below a node's total is none
_WEAK = 1e-2  # and one this far below is not offered to the fit
_SEEN = 3000.0  # the weight of the profiles that the lattice has had, against that of even releases
_KEPT = 0.1  # they leave a conductance at least this share of itself, since another regime may need it
_NOISE = 1e-3  # of the highest level: a profile that is flatter than this says little
_PULL = 1e-6  # toward the exact conductances: it settles those about which no profile says anything


class Profiles(NamedTuple):
    """Steady or not, the lattice's levels and what transport then brings to each node. Both are (node, profile)."""

    levels: np.ndarray
    inflows: np.ndarray


def conductances(
    response: np.ndarray, sizes: np.ndarray, unloaded: np.ndarray | None, seen: Profiles
) -> np.ndarray:
    """Symmetric, between the nodes and two last terminals, which the outside holds at the levels 1 and 0.

    `response` turns the nodes' releases into their steady levels, and `unloaded` are those without any. It is None for
    a closed pool, where only releases that add up to zero have a steady state.
    """
    count, sizes = len(response), sizes / sizes.sum()
    releases = np.eye(count) - (sizes[:, None] if unloaded is None else 0)
    response = releases.T @ response @ releases
    exact, terminals = _exact(response, sizes, unloaded)
    first, second = np.triu_indices(count, 1, count + 2)
    values = np.column_stack([-exact, terminals])[first, second]
    totals = np.append(np.diag(exact), np.abs(terminals).sum(axis=0))  # so that even a weak supply counts
    least = np.minimum(totals[first], totals[second])
    ends = np.eye(count + 2)[:, first] - np.eye(count + 2)[:, second]
    drops = ends.T @ np.vstack([seen.levels, np.outer([1, 0], np.ones(seen.levels.shape[1]))])
    missed = np.abs(ends[:count] * values @ drops + seen.inflows).max(initial=0.0)
    if (values < -_ROUNDING * least).any() or missed > _ROUNDING * totals.max():
        # The strongest branches that join all nodes are offered however weak they are.
        tree = minimum_spanning_tree(sparse.csr_array(np.triu(np.minimum(exact, 0), 1))).toarray()
        offered = (least > 0) & ((values > _WEAK * least) | (np.pad(tree, (0, 2))[first, second] < 0))
        fit, even = _Fit(ends[:count, offered], response, np.maximum(values[offered], 0)), np.sqrt(sizes)
        fit.add(ends[:count, offered].T @ response * even, -releases * even, 1 / (np.diag(response) @ sizes))
        if unloaded is not None and terminals.any(axis=0).all():
            across = ends[:, offered].T @ np.append(unloaded, [1, 0])[:, None]
            fit.add(across, np.zeros((count, 1)), 1 / fit.heat(across))
        values[offered], values[~offered] = fit.solve(np.zeros(offered.sum())), 0
        if drops.size:
            fit.add(drops[offered], seen.inflows, _SEEN / fit.heat(drops[offered]))
            values[offered] = fit.solve(_KEPT * values[offered])
    found = np.zeros((count + 2, count + 2))
    found[first, second] = values * (values > _ROUNDING * least)
    return found + found.T


def _exact(
    response: np.ndarray, sizes: np.ndarray, unloaded: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that has this response, and (node, 2) the conductances to the terminals. Some may be negative."""
    if unloaded is None:
        # Any constant makes it regular, and adds sizes sizes' / shift to the inverse.
        shift = np.diag(response).min()
        return _inverse(response + shift) - np.outer(sizes, sizes) / shift, np.zeros((len(sizes), 2))
    exact = _inverse(response)
    terminals = exact @ np.column_stack([unloaded, 1 - unloaded])
    terminals[:, [unloaded.max() < _ROUNDING, unloaded.min() > 1 - _ROUNDING]] = 0
    return exact, terminals


def _inverse(response: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.diag(response))
    return np.linalg.inv(response * scale * scale[:, None]) * scale * scale[:, None]


class _Fit:
    """Least squares for the conductances, from the balance of every node under several profiles.

    A misfit counts by the heat that it would give off as a release, so by how far it would move the levels.
    """

    def __init__(self, ends: np.ndarray, response: np.ndarray, usual: np.ndarray) -> None:
        self._across, self._usual = response @ ends, usual
        self._overlap = ends.T @ self._across
        self._matrix, self._target = np.zeros(self._overlap.shape), np.zeros(len(usual))

    def heat(self, drops: np.ndarray) -> float:
        """What profiles give off in the usual conductances. `drops` are (branch, profile)."""
        return float(self._usual @ (drops**2 + _NOISE**2).sum(axis=1))

    def add(self, drops: np.ndarray, inflows: np.ndarray, weight: float) -> None:
        self._matrix += weight * self._overlap * (drops @ drops.T)
        self._target -= weight * np.sum(self._across.T @ inflows * drops, axis=1)

    def solve(self, least: np.ndarray) -> np.ndarray:
        scale = 1 / np.sqrt(np.diag(self._matrix))
        factor = linalg.cholesky(self._matrix * scale * scale[:, None] + _PULL * np.eye(len(scale)))
        target = linalg.solve_triangular(
            factor, self._target * scale + _PULL * self._usual / scale, trans="T"
        )
        return least + nnls(factor, target - factor @ (least / scale), maxiter=100 * len(scale))[0] * scale
