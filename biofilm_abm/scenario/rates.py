"""The rates of a scenario's pathways in plain NumPy, for telling a user about them. The solver has its own."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from biofilm_abm.scenario.biology import Maintenance, Species
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import blocked, site_values

Levels = Mapping[str, np.ndarray]


class Growth(NamedTuple):
    """Means over a species' inoculum, in 1/h."""

    rate: float  # under its law, before death
    best: float  # if each site gave all to its fastest pathway


def saturations(
    species: Species, reaction: Maintenance, levels: Levels
) -> Iterator[tuple[tuple[str, bool], np.ndarray]]:
    """Each term of a rate: its field and whether that inhibits, and its factor from 0 to 1."""
    for name, constant in species.saturations(reaction).items():
        yield (name, False), levels[name] / (constant + levels[name])
    for name, constant in reaction.inhibition.items():
        yield (name, True), constant / (constant + levels[name])


def _rate(species: Species, reaction: Maintenance, levels: Levels) -> np.ndarray:
    limits, bound, product = species.limits(reaction), np.array(reaction.vmax), np.array(1.0)
    for (name, inhibits), factor in saturations(species, reaction, levels):
        if name in limits and not inhibits:
            bound = np.minimum(bound, limits[name].vmax * factor / -reaction.stoichiometry[name])
        else:
            product = product * factor
    return bound * product


def share_of_top_rate(species: Species, reaction: Maintenance, levels: Levels) -> np.ndarray:
    return _rate(species, reaction, levels) / (reaction.vmax or 1.0)


def highest_level(scenario: Scenario, name: str) -> float:
    """The most of a metabolite that the scenario provides at the start."""
    metabolite = scenario.metabolites[name]
    levels = [metabolite.initial, metabolite.supply.level if metabolite.supply else 0.0]
    levels += [side.fixed or side.bulk or 0.0 for side in metabolite.boundary.values()]
    levels += [metabolite.tank.initial or metabolite.tank.feed] if metabolite.tank else []
    return max(float(site_values(scenario, level).max()) for level in levels)


def _gain(scenario: Scenario, p: float, biomass: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """g of the control law on the occupied `sites`, with a broadcast signal."""
    control, theta, volumes = (
        scenario.control,
        scenario.occupancy_threshold,
        scenario.geometry.volumes()[sites],
    )
    log_z, weights = np.log(np.maximum(biomass, theta)), site_values(scenario, control.weights)[sites]
    room = volumes * np.minimum(biomass / theta, 1)
    if not (total := (room * weights).sum()):
        return np.zeros_like(biomass)
    log_signal = (room * weights * log_z).sum() / total
    if abs(p) > 1e-6:
        top = (p * log_z)[room * weights > 0].max()
        log_signal = (
            top + np.log((room * weights * np.exp(np.minimum(p * log_z - top, 0))).sum() / total)
        ) / p
    exponent = p * (log_z - log_signal) + log_signal * (control.normalization != "relative")
    return (
        np.exp(np.minimum(exponent, 200))
        * weights
        * (volumes if control.normalization == "paper" else room.sum())
        / total
    )


def starting_growth(scenario: Scenario) -> dict[str, Growth]:
    """For each species with an inoculum. What moves or is supplied, but is not yet at a site, counts as having come."""
    control, found = scenario.control, {}
    start = {
        name: site_values(scenario, one.initial) * (blocked(scenario) == 0)
        for name, one in scenario.species.items()
    }
    sites = sum(start.values(), np.zeros(scenario.shape)) > 0
    levels = {}
    for name, one in scenario.metabolites.items():
        arrives = bool(one.supply or one.diffusivity or one.exchange_rate or scenario.network)
        own = site_values(scenario, one.initial)[sites]
        levels[name] = np.where(own > 0, own, arrives * highest_level(scenario, name))
    for name, species in scenario.species.items():
        if not (species.pathways and start[name].any()):
            continue
        pathways, biomass = species.pathways.values(), start[name][sites]
        returns = np.array(
            [one.biomass_yield * _rate(species, one, levels) + 0 * biomass for one in pathways]
        )
        top = max(one.biomass_yield * one.vmax for one in pathways) + 1e-150
        if control.law == "max_entropy":
            counted = (
                np.sum(list(start.values()), axis=0)[sites] if control.quorum == "community" else biomass
            )
            gain = _gain(scenario, control.p if species.p is None else species.p, counted, sites)
            exponents = np.minimum(gain / (species.sigma or control.sigma), 1e12 / top) * returns
        else:
            exponents = control.power * np.log(returns + control.offset * top)
        shares = np.exp(exponents - exponents.max(axis=0))
        weights = biomass / biomass.max() * scenario.geometry.volumes()[sites]
        rates = (shares * returns).sum(axis=0) / shares.sum(axis=0), returns.max(axis=0)
        found[name] = Growth(*(float(np.average(rate, weights=weights)) for rate in rates))
    return found
