"""How close the chosen pathways and terms come to FBA."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from biofilm_abm.pathways.fba.choice import speeds
from biofilm_abm.pathways.fba.maintenance import Term, upkeep
from biofilm_abm.pathways.fba.optimum import Optimiser
from biofilm_abm.pathways.network import Floats, Network

TIE_WIDTH = 1e-3  # the default of control.tie_width
SLOW = 0.1  # of the top growth rate; below it a relative error says little


class Errors(NamedTuple):
    """Relative errors, at those points where FBA is not slow."""

    growth: Floats  # negative where the species is slower
    exchange: Floats  # the largest among the followed, as a share of the largest of FBA's
    at_equal_uptake: Floats  # of growth, when FBA is given just what the species takes up
    largest: float  # 1/h, in growth at any point


def under_dfba(network: Network, pathways: Floats, terms: list[Term], points: Floats) -> Floats:
    """(points, 1 + followed): the growth and exchanges that a run has at these uptake bounds."""
    speed = speeds(pathways, points)
    returns = speed * pathways[:, 0] + pathways[:, 0].max()
    share = (returns / returns.max(axis=1, keepdims=True)) ** (1 / TIE_WIDTH)
    rates = (share * speed) @ pathways / share.sum(axis=1, keepdims=True)
    rates[:, 1:] += [upkeep(terms, network, bounds)[1] for bounds in points]
    return rates


def errors(
    network: Network,
    optimiser: Optimiser,
    pathways: Floats,
    terms: list[Term],
    points: Floats,
    advance: Callable[[], None],
) -> Errors:
    rows, largest = [], 0.0
    for bounds, rates in zip(points, under_dfba(network, pathways, terms, points), strict=True):
        optimum = optimiser.solve(bounds)
        largest = max(largest, abs(rates[0] - (optimum.growth if optimum else 0)))
        if optimum and optimum.growth > SLOW * pathways[:, 0].max():
            exchange = np.abs(rates[1:] - optimum.exchange).max() / np.abs(optimum.exchange).max()
            fed = optimiser.solve(np.maximum(-rates[1:], 0)) if network.forced.any() else None
            equal = abs(rates[0] - (fed.growth if fed else 0)) / optimum.growth
            rows.append((rates[0] / optimum.growth - 1, exchange, equal))
        advance()
    growth, exchanges, at_equal_uptake = np.reshape(rows, (-1, 3)).T
    return Errors(growth, exchanges, at_equal_uptake, largest)


def spread(values: Floats) -> str:
    return ", ".join(f"{one:.1%}" for one in np.percentile(np.abs(values), [50, 95, 100]))
