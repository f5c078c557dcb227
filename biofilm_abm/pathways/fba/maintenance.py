"""Maintenance terms that make up the forced fluxes when a cell is short of food.

A pathway includes the forced fluxes, but one that is slowed to a tenth runs only a tenth of them. The terms
run the rest. They are off while the cell has plenty of a *staple*, a substrate on which alone it can both
maintain itself and grow, so that there the pathways are exactly the optima of FBA.

Concentrations are in units of each substrate's half saturation, and so are the constants here.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from biofilm_abm.pathways.fba.optimum import Optimiser
from biofilm_abm.pathways.linear import NO_GROWTH
from biofilm_abm.pathways.network import Floats, Network

# Each pathway and each term has the whole uptake bound to itself. So a term that is written in n equal parts
# gets n times as much of a scarce substrate as growth does, which is how maintenance comes first.
MAX_PARTS = 16
STRAY_GROWTH = 0.002  # 1/h that may remain where FBA would spend everything on maintenance
_HALVINGS = 30
_COMPLEMENT = 0.3  # K / (K + x) is within a quarter of 1 - min(x, 1) for this K

Constants = dict[int, float]  # by the index of a followed metabolite


class Term(NamedTuple):
    exchange: Floats  # (followed,) mmol/g/h, of all its parts together
    parts: int
    half_saturation: Constants
    inhibition: Constants


def maintenance_terms(network: Network, optimiser: Optimiser) -> list[Term]:
    """For each way to meet the forced fluxes without growth, terms that run when no cheaper way can."""
    if not network.forced.any():
        return []
    ways = _ways(network, optimiser)
    gates = list(_gates(network, optimiser, ways))
    terms = []
    earlier: list[tuple[Floats, int]] = []
    for exchange in ways:
        yields_to: Constants = {}
        for other, parts in earlier:
            lacking = np.flatnonzero((other < 0) & (exchange >= 0)).tolist()
            if lacking and not yields_to.keys() & lacking:
                k = lacking[0]
                yields_to[k] = _COMPLEMENT * -other[k] / (parts * network.top_uptake[k])
        # A way that another can stand in for has no claim on a scarce substrate, which growth may use better.
        spare = any(other is not exchange and not (other[exchange >= 0] < 0).any() for other in ways)
        parts = 1 if spare else _parts(network, optimiser, exchange)
        earlier.append((exchange, parts))
        for needs, lacks in gates:
            inhibition = {k: min(one.get(k, np.inf) for one in (lacks, yields_to)) for k in lacks | yields_to}
            terms.append(
                Term(exchange, parts, {k: K for k, K in needs.items() if exchange[k] >= 0}, inhibition)
            )
    return [term for term in terms if term.exchange.any()]


def upkeep(terms: list[Term], network: Network, bounds: Floats) -> tuple[float, Floats]:
    """The share of the forced fluxes that the terms run at these uptake bounds, and their exchanges."""
    level = bounds / np.maximum(network.top_uptake - bounds, 1e-30)
    share, exchange = 0.0, np.zeros(len(bounds))
    for term in terms:
        used = term.exchange < 0
        rate = np.min(term.parts * bounds[used] / -term.exchange[used], initial=1.0)
        rate *= math.prod(level[k] / (K + level[k]) for k, K in term.half_saturation.items())
        rate *= math.prod(K / (K + level[k]) for k, K in term.inhibition.items())
        share += rate
        exchange += rate * term.exchange
    return min(share, 1.0), exchange


def essentials(network: Network, optimiser: Optimiser) -> list[int]:
    """The substrates without which nothing grows."""
    substrates = network.substrates
    return [k for k in substrates if not _growth(network, optimiser, [j for j in substrates if j != k])]


def _only(network: Network, diet: list[int]) -> Floats:
    return network.top_uptake * np.isin(np.arange(len(network.followed)), diet)


def _growth(network: Network, optimiser: Optimiser, diet: list[int], share: float = 1.0) -> float:
    optimum = optimiser.solve(_only(network, diet), share)
    return optimum.growth if optimum and optimum.growth > NO_GROWTH else 0.0


def _ways(network: Network, optimiser: Optimiser) -> list[Floats]:
    """The exchanges of a cell that only maintains itself, on one or two substrates or all; least flux first."""
    diets = [list(diet) for size in range(3) for diet in combinations(network.substrates, size)]
    optima = [optimiser.solve(_only(network, diet), top_growth=0) for diet in (*diets, network.substrates)]
    used: list[set[int]] = []
    for optimum in sorted(filter(None, optima), key=lambda one: one.total_flux):
        diet = set(np.flatnonzero(optimum.exchange < 0).tolist())
        if not any(other <= diet for other in used):
            used.append(diet)
    ways: dict[bytes, Floats] = {}
    for diet in used:
        exchange = _thriftiest(network, optimiser, diet, {k for k in diet if {k} in used})
        # Thrift can shrink a diet to one that is listed in its own right.
        left = set(np.flatnonzero(exchange < 0).tolist())
        if left == diet or left not in used:
            ways.setdefault((exchange < 0).tobytes(), exchange)
    return list(ways.values())


def _thriftiest(network: Network, optimiser: Optimiser, diet: set[int], fuels: set[int]) -> Floats:
    """The exchanges at which FBA comes to a halt as a diet's fuels run out, or else what limits growth on it."""
    fed = optimiser.solve(_only(network, [*diet]))
    scarce = fuels or {k for k in diet if fed and np.isclose(-fed.exchange[k], network.top_uptake[k])} or diet
    low, high, exchange = 0.0, 2.0, np.zeros(len(network.followed))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        bounds = _only(network, [*diet - scarce]) + middle * _only(network, [*scarce])
        if optimum := optimiser.solve(bounds, top_growth=0):
            high, exchange = middle, optimum.exchange
        else:
            low = middle
    return np.where(np.abs(exchange) > 1e-4 * np.abs(exchange).max(), exchange, 0.0)


def _gates(
    network: Network, optimiser: Optimiser, ways: list[Floats]
) -> Iterator[tuple[Constants, Constants]]:
    """The cases in which the pathways are slowed, as what each needs and lacks. They exclude each other."""
    essential = essentials(network, optimiser)
    alone = [int(way.argmin()) for way in ways if (way < 0).sum() == 1]
    staples = [k for k in alone if _growth(network, optimiser, [k, *essential])]
    fastest = optimiser.solve(network.top_uptake)
    needs: Constants = {}
    for k in essential:
        if staples and fastest and k not in staples:
            constant = _COMPLEMENT * -fastest.exchange[k] / network.top_uptake[k]
            yield dict(needs), {k: constant}
            needs[k] = constant
    yield needs, dict.fromkeys(staples, 1.0)


def _parts(network: Network, optimiser: Optimiser, exchange: Floats) -> int:
    """Enough for the growth that maintenance costs on these substrates."""
    diet = np.flatnonzero(exchange < 0).tolist()
    if not diet:
        return 1
    diet += essentials(network, optimiser)
    cost = _growth(network, optimiser, diet, share=0) - _growth(network, optimiser, diet)
    return int(np.clip(math.ceil(cost / STRAY_GROWTH), 1, MAX_PARTS))
