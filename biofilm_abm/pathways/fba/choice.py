"""Choosing, from the optima at many uptake bounds, those that together come nearest to all the others."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from biofilm_abm.pathways.fba.maintenance import Term, upkeep
from biofilm_abm.pathways.fba.optimum import Optimiser
from biofilm_abm.pathways.linear import NO_GROWTH
from biofilm_abm.pathways.network import Floats, Network

TOLERANCE = 0.005  # the share of its growth by which any sampled optimum may be missed
CORNER_WEIGHT = 30.0  # a flask spends most of its time with each substrate either plentiful or gone


def corners(network: Network, essential: list[int]) -> Floats:
    """(points, followed): uptake bounds with all substrates, or with up to three besides the essential ones."""
    optional = [k for k in network.substrates if k not in essential]
    diets = {diet for size in (0, 1, 2, 3, len(optional)) for diet in combinations(optional, size)}
    every = np.arange(len(network.followed))
    return network.top_uptake * np.array([np.isin(every, [*diet, *essential]) for diet in sorted(diets)])


def even_bounds(network: Network, count: int, random: np.random.Generator) -> Floats:
    """(count, followed): each uptake bound anywhere between 0 and its top."""
    return network.top_uptake * random.random((count, len(network.followed)))


def patchy_bounds(network: Network, essential: list[int], count: int, random: np.random.Generator) -> Floats:
    """As in a flask or a colony: some substrates are missing, and of the others half are plentiful."""
    shape = count, len(network.followed)
    present = random.random(shape) < random.uniform(0.3, 1, (count, 1))
    present[:, essential] = True
    return present * network.top_uptake * np.where(random.random(shape) < 0.5, 1, random.random(shape) ** 2)


def candidates(
    network: Network, optimiser: Optimiser, terms: list[Term], points: Floats, advance: Callable[[], None]
) -> Floats:
    """(points, 1 + followed): growth and exchanges of the pathway that is best at each point; 0 if none grows.

    The pathway runs the share of the forced fluxes that the terms leave to it. The engine can slow a pathway
    but not hasten it, so each is taken where its proportions first meet a top uptake.
    """

    def solve(bounds: Floats) -> Floats:
        share, exchange = upkeep(terms, network, bounds)
        spare = np.clip(network.top_uptake + exchange, 0, bounds)
        optimum = optimiser.solve(spare, 1 - share)
        grows = optimum and optimum.growth > NO_GROWTH
        return np.append(optimum.growth, optimum.exchange) if optimum and grows else np.zeros(1 + len(bounds))

    found = []
    for bounds in points:
        rates = solve(bounds)
        if (used := rates[1:] < 0).any():
            room = (network.top_uptake[used] / -rates[1:][used]).min()
            if room > 1 + TOLERANCE:
                faster = solve(np.minimum(room * bounds, network.top_uptake) * used)
                # A bound inside the cell may make the faster one less thrifty.
                here = faster[0] * speeds(faster[None], bounds[None]).item()
                rates = faster if here >= rates[0] * (1 - TOLERANCE / 5) else rates
        found.append(rates)
        advance()
    return np.array(found)


def speeds(pathways: Floats, points: Floats) -> Floats:
    """(points, pathways): the rate r of the minimum law, where each pathway has vmax = 1."""
    speed = np.ones((len(points), len(pathways)))
    for bound, exchange in zip(points.T, pathways[:, 1:].T, strict=True):
        used = exchange < 0
        speed[:, used] = np.minimum(speed[:, used], bound[:, None] / -exchange[used])
    return speed


def choose(pathways: Floats, points: Floats, weights: Floats, keep: int) -> Floats:
    """Up to `keep` pathways: the fastest, then each that most lowers the squared shortfall in growth.

    Of equally fast ones the last is taken, which for sorted points is the one with plenty of everything.
    """
    pathways = pathways[pathways[:, 0] > 0]
    growth = speeds(pathways, points)
    growth *= pathways[:, 0]
    best = growth.max(axis=1, keepdims=True)
    growing = best[:, 0] > NO_GROWTH
    loss = ((1 - growth[growing] / best[growing]) ** 2 * weights[growing, None]).astype(np.float32)
    left = weights[growing].astype(np.float32)
    gain = (left[:, None] - loss).sum(axis=0, dtype=float)
    fastest = int(np.flatnonzero(pathways[:, 0] > pathways[:, 0].max() - 1e-9)[-1])
    chosen: list[int] = []
    while len(chosen) < keep and left.max() > TOLERANCE**2:
        chosen.append(new := int(gain.argmax()) if chosen else fastest)
        better = loss[:, new] < left
        before, after, rows = left[better, None], loss[better, new, None], loss[better]
        gain -= (np.maximum(before - rows, 0) - np.maximum(after - rows, 0)).sum(axis=0, dtype=float)
        gain[new] = -np.inf
        left[better] = after[:, 0]
    return pathways[chosen]
