"""Growth rates and extreme yields by linear programming, for a network of any size."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from biofilm_abm.errors import RunError
from biofilm_abm.pathways.network import Floats, Network

NO_GROWTH = 1e-6  # 1/h
TIE_BREAK = 1e-4  # weight of the total uptake, beside the uptake that is being minimised
# The most of a product is usually made without growth, so it is sought at these shares of the best yield.
YIELD_SHARES = (0.9, 0.5, 0.1)
_INFEASIBLE, _UNBOUNDED = 2, 3


def diets(network: Network) -> Iterator[list[int]]:
    """Every non-empty set of substrates, small ones first."""
    for size in range(1, len(network.substrates) + 1):
        yield from map(list, combinations(network.substrates, size))


def top_growth_rate(network: Network, diet: Sequence[int]) -> float:
    """Flux balance analysis when, of the followed metabolites, only `diet` may be taken up; 1/h."""
    flux = _fastest(network, _only(network, diet))
    return np.inf if flux is None else float(flux[network.growth])


def conversion_rate(network: Network, conversion: Floats) -> float:
    """The highest growth rate, in 1/h, at which the model's bounds allow this conversion."""
    growth = _growth(network)
    excess = network.exchange - np.outer(conversion, growth)
    # An extreme conversion lies on the edge of what is possible, and rounding may have put it outside.
    slack = np.outer(1e-7 * np.abs(conversion), growth)
    flux = _fastest(network, LinearConstraint(np.vstack([excess - slack, -excess - slack]), ub=0))
    if flux is None or flux[network.growth] <= 0:
        raise RunError(f"no rate found for the exchanges {conversion} mmol/g; the model may be badly scaled")
    return float(flux[network.growth])


def extreme_conversions(network: Network) -> Floats:
    """(conversions, followed): for each diet the fastest, the thriftiest and the most productive growth."""
    fluxes = []
    for diet in diets(network):
        only = _only(network, diet)
        fastest = _fastest(network, only)
        if fastest is None or fastest[network.growth] < NO_GROWTH:
            continue
        uptakes = -network.exchange[diet]
        total = uptakes.sum(axis=0)
        # Without this, releasing one substrate would count as thrift in the use of another.
        fed = [only, LinearConstraint(uptakes, lb=0)]
        fluxes += [fastest, *(_per_gram(network, uptake + TIE_BREAK * total, fed) for uptake in uptakes)]
        if (leanest := _per_gram(network, total, fed)) is None:
            continue
        for release in np.delete(network.exchange, diet, axis=0):
            for share in YIELD_SHARES:
                budget = LinearConstraint(total, ub=total @ leanest / share)
                fluxes.append(_per_gram(network, TIE_BREAK * total - release, [*fed, budget]))
    return np.array([network.exchange @ flux / flux[network.growth] for flux in fluxes if flux is not None])


def _growth(network: Network) -> Floats:
    return np.eye(1, len(network.lower), network.growth)[0]


def _only(network: Network, diet: Sequence[int]) -> LinearConstraint:
    least = np.zeros(len(network.followed))
    least[list(diet)] = -np.inf
    return LinearConstraint(network.exchange, lb=least)


def _fastest(network: Network, constraint: LinearConstraint) -> Floats | None:
    return _minimise(network, -_growth(network), Bounds(network.lower, network.upper), [constraint])


def _per_gram(network: Network, cost: Floats, constraints: list[LinearConstraint]) -> Floats | None:
    """The cheapest flux that makes 1 g of biomass. Yields depend on directions, not on rates."""
    lower, upper = np.where(network.lower < 0, -np.inf, 0.0), np.where(network.upper > 0, np.inf, 0.0)
    lower[network.growth] = upper[network.growth] = 1
    return _minimise(network, cost, Bounds(lower, upper), constraints)


def _minimise(
    network: Network, cost: Floats, bounds: Bounds, constraints: list[LinearConstraint]
) -> Floats | None:
    """The steady flux of least cost; None if there is no flux, or no least cost."""
    steady = LinearConstraint(network.stoichiometry, 0, 0)
    # Without integer variables this is linprog's solver, but it takes two-sided constraints.
    result = milp(cost, bounds=bounds, constraints=[steady, *constraints], options={"time_limit": 120})
    if result.status in (_INFEASIBLE, _UNBOUNDED):
        return None
    if not result.success:
        raise RunError(f"a linear programme on the model failed: {result.message}")
    return result.x
