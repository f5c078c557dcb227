"""Choosing a few conversions to stand for many."""

from typing import NamedTuple

import numpy as np

from biofilm_abm.pathways.linear import TIE_BREAK, diets
from biofilm_abm.pathways.network import ZERO, Floats, Network


class Choice(NamedTuple):
    """A conversion that is kept."""

    conversion: Floats  # (followed,) mmol per g of biomass
    reasons: list[str]  # the ways in which it is extreme, if any
    stands_for: int  # itself, and those that are equal or nearest to it and take up the same substrates


def select(network: Network, conversions: Floats, keep: int) -> tuple[list[Choice], int]:
    """All the extremes and then, up to `keep`, whichever is farthest from those chosen so far.

    Distance is Euclidean in the growth and exchange rates at full uptake, each divided by its largest
    size. Also returns the number of different conversions.
    """
    conversions = np.where(np.abs(conversions) < ZERO, 0.0, conversions)
    # Rounded to 24 bits and sorted, so that neither noise nor the order of the input decides a tie.
    rounded, first, counts = np.unique(
        conversions.astype(np.float32), axis=0, return_index=True, return_counts=True
    )
    points = rounded.astype(float)
    uptake = np.maximum(-points, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        speed = np.where(uptake > 0, network.top_uptake / uptake, np.inf).min(axis=1)
    speed = np.minimum(speed, 1e6)  # where other bounds than the uptakes set the limit
    reasons = _extremes(network, points, speed)

    rates = np.column_stack([speed, points * speed[:, None]])
    rates /= np.maximum(np.abs(rates).max(axis=0), ZERO)
    distance = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), int)
    chosen: list[int] = []
    extremes = list(reasons)
    while extremes or (len(chosen) < keep and distance.max() > 1e-4):
        new = extremes.pop(0) if extremes else int(distance.argmax())
        same_diet = ((uptake > 0) == (uptake[new] > 0)).all(axis=1)
        to_new = np.where(same_diet, np.linalg.norm(rates - rates[new], axis=1), np.inf)
        nearest[to_new < distance] = nearest[new] = new
        distance = np.minimum(distance, to_new)
        chosen.append(new)
    choices = [Choice(conversions[first[k]], reasons.get(k, []), counts[nearest == k].sum()) for k in chosen]
    return choices, len(points)


def _extremes(network: Network, points: Floats, speed: Floats) -> dict[int, list[str]]:
    """Index -> reasons, of the conversions that are best at something on some diet."""
    uptake = np.maximum(-points, 0)
    total = uptake.sum(axis=1)
    reasons: dict[int, list[str]] = {}
    for diet in diets(network):
        in_diet = np.isin(np.arange(len(network.followed)), diet)
        possible = uptake[:, ~in_diet].sum(axis=1) == 0
        exact = possible & uptake[:, in_diet].all(axis=1)
        if not exact.any():
            continue
        contests = [("fastest", exact, -speed * (1 - 1e-6 * total / total.max()))]
        for k, name in enumerate(network.followed):
            if in_diet[k]:
                # Smaller diets compete too, or a trace of a substrate would give the best yield on it.
                contests.append((f"best yield on {name}", possible, uptake[:, k] + TIE_BREAK * total))
            else:
                contests.append((f"most {name}", exact & (points[:, k] > 0), -points[:, k] / total))
        for reason, entrants, cost in contests:
            winner = int(np.where(entrants, cost, np.inf).argmin())
            if entrants[winner] and exact[winner]:
                reasons.setdefault(winner, []).append(reason)
    return reasons
