"""What is doubtful in a scenario that can run."""

import math
from collections.abc import Iterator

import numpy as np

from biofilm_abm.scenario.biology import Maintenance, Species
from biofilm_abm.scenario.checks import spatials
from biofilm_abm.scenario.names import made_by_processes
from biofilm_abm.scenario.overrides import join_key
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import blocked, region_mask, site_values

FEW_SITES = 36
SLOWEST_DIFFUSION = 1e-3  # um^2/h; a value meant as cm^2/s or m^2/s falls below it


def doubts(scenario: Scenario) -> Iterator[str]:
    """A message for each thing that is probably not what the author meant."""
    yield from _settings(scenario)
    yield from _rate_laws(scenario)
    open_sites = blocked(scenario) == 0
    seeded = {name: _seeded(scenario, name) * open_sites for name in scenario.species}
    yield from _growth(scenario, seeded)
    if math.prod(scenario.shape) > 1 and scenario.grid:
        for name in scenario.metabolites:
            yield from _transport(scenario, name, seeded)


def _coarsest_step(scenario: Scenario) -> float:
    return max(map(scenario.lattice.step, scenario.dims))


def _front_is_heard(scenario: Scenario) -> bool:
    control, species = scenario.control, scenario.species.values()
    deaf = control.normalization != "relative" and all(
        (control.p if one.p is None else one.p) == 1 for one in species if len(one.pathways) > 1
    )
    spreads = any(one.spreading and one.spreading.diffusivity for one in species)
    return (
        spreads
        and scenario.grid is not None
        and control.law == "max_entropy"
        and any(len(one.pathways) > 1 for one in species)
        and not deaf
    )


def _settings(scenario: Scenario) -> Iterator[str]:
    sites = math.prod(scenario.shape)
    if scenario.control.normalization == "paper" and sites > FEW_SITES:
        yield (
            f'control.normalization: "paper" multiplies sigma by the number of occupied sites, up to {sites} '
            'here, which makes the allocation nearly uniform whatever p is; use "per_site"'
        )
    if "occupancy_threshold" not in scenario.control.model_fields_set and _front_is_heard(scenario):
        yield (
            'control.occupancy_threshold: set it to "full". With the default, the nearly empty sites at the front of '
            "a spreading colony weigh on the quorum signal, so the result changes with grid.spacing"
        )
    for place, value in spatials(scenario):
        if isinstance(value, dict) and "everywhere" in list(value)[1:]:
            yield f"{join_key(*place)}: later entries win, so everywhere hides those before it; put it first"
    for index, change in enumerate(scenario.changes):
        if not change.repeats(scenario.time.end):
            yield f"changes.{index}.at: {change.at:g} h is after time.end, so the change never happens"
    if rough := scenario.biomass.roughness:
        if not any(species.spreading for species in scenario.species.values()):
            yield "biomass.roughness: has no effect, since no species has spreading"
        elif rough.length < _coarsest_step(scenario) / 2:
            yield f"biomass.roughness.length: {rough.length:g} um is less than half a site"


def _processes(species: Species) -> Iterator[tuple[str, str, Maintenance]]:
    yield from (("pathways", name, one) for name, one in species.pathways.items())
    yield from (("maintenance", name, one) for name, one in species.maintenance.items())


def _rate_laws(scenario: Scenario) -> Iterator[str]:
    for name, free in scenario.processes.items():
        for one in (
            one for one, amount in free.stoichiometry.items() if amount < 0 and one not in free.needs()
        ):
            yield (
                f"{join_key('processes', name)}: consumes {one}, but its rate does not depend on it, so it will "
                f"not stop when {one} runs out; add it to proportional_to or half_saturation"
            )
    for name, species in scenario.species.items():
        if species.uptake and species.kinetics != "minimum":
            yield f'{join_key("species", name, "uptake")}: has no effect without kinetics = "minimum"'
        for kind, key, process in _processes(species):
            consumed = [one for one, amount in process.stoichiometry.items() if amount < 0]
            for one in (one for one in consumed if one not in species.saturations(process)):
                yield (
                    f"{join_key('species', name, kind, key)}: consumes {one}, but its rate does not depend "
                    f"on it, so it will not stop when {one} runs out; add it to "
                    + ("uptake" if species.kinetics == "minimum" else "half_saturation")
                )
            if not consumed and kind == "pathways" and species.pathways[key].biomass_yield:
                yield (
                    f"{join_key('species', name, kind, key)}: makes biomass from nothing; "
                    "what a pathway consumes is negative in its stoichiometry"
                )


def _seeded(scenario: Scenario, name: str) -> np.ndarray:
    """The most of a species or metabolite that each site is given, at the start or by one addition."""
    field = scenario.species.get(name) or scenario.metabolites[name]
    most = site_values(scenario, field.initial)
    for change in scenario.changes:
        if name in change.add and change.repeats(scenario.time.end):
            most = np.maximum(most, site_values(scenario, change.add[name]))
        if name in scenario.species and name in change.set and change.repeats(scenario.time.end):
            most = np.maximum(most, change.set[name] * region_mask(scenario, change.region))
    return most


def _feed(scenario: Scenario, name: str) -> tuple[np.ndarray, float, bool]:
    """The highest level of supply at each site, the highest at a side, and whether a side has a flux."""
    metabolite = scenario.metabolites[name]
    changes = [change for change in scenario.changes if change.repeats(scenario.time.end)]
    supplied = np.full(scenario.shape, bool(metabolite.filled and metabolite.filled.supply_rate))
    level = np.zeros(scenario.shape)
    later = [change.supply.get(name) for change in changes] + [
        one.supply.get(name) for one in scenario.stages
    ]
    for supply in filter(None, (metabolite.supply, *later)):
        supplied |= site_values(scenario, supply.rate or 0.0) > 0
        level = np.maximum(level, site_values(scenario, supply.level or 0.0))
    boundaries = (metabolite.boundary, *(change.boundary.get(name, {}) for change in changes))
    sides = [side for boundary in boundaries for side in boundary.values()]
    outside = max((side.fixed or (side.transfer and side.bulk) or 0.0 for side in sides), default=0.0)
    if metabolite.tank:
        outside = max(outside, metabolite.tank.initial, metabolite.tank.feed)
    return level * supplied, outside, any(side.flux for side in sides)


def _is_carried(scenario: Scenario, name: str) -> bool:
    along_edges = any(edge.exchange.get(name) or edge.flow.get(name) for edge in scenario.all_edges())
    along_edges |= any(edge.handover.get(name) for stage in scenario.stages for edge in stage.edges or ())
    return along_edges or any(name in change.mix for change in scenario.changes)


def _moves(scenario: Scenario, name: str) -> bool:
    metabolite = scenario.metabolites[name]
    return bool(
        site_values(scenario, metabolite.diffusivity or metabolite.exchange_rate or 0.0).any()
        or (metabolite.filled and metabolite.filled.diffusivity)
        or _is_carried(scenario, name)
    )


def _reach(scenario: Scenario, living: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Where each metabolite might ever be. It errs toward yes: whatever moves at all gets everywhere.

    Inhibition slows a rate but never stops it, so it plays no part.
    """
    reach = {name: np.zeros(scenario.shape, dtype=bool) for name in scenario.metabolites}
    moves = {name: _moves(scenario, name) for name in reach}

    def release(name: str, where: np.ndarray) -> bool:
        new = bool((where & ~reach[name]).any())
        reach[name] |= where | (new and moves[name])
        return new

    for name in reach:
        supplied, outside, flux = _feed(scenario, name)
        release(
            name,
            (_seeded(scenario, name) + supplied + outside + flux + (name in made_by_processes(scenario))) > 0,
        )
        for change in scenario.changes:
            if change.set.get(name) and change.repeats(scenario.time.end):
                release(name, region_mask(scenario, change.region))
    makers = []
    for name, species in scenario.species.items():
        makers += [
            (living[name], one.stoichiometry, species.saturations(one))
            for *_, one in _processes(species)
            if one.vmax
        ]
        if (death := species.death) and death.rate and death.lysis and death.lysis.rate:
            makers.append((living[name], death.lysis.releases, {}))
    spreading = True
    while spreading:
        spreading = False
        for where, amounts, needs in makers:
            for name in (name for name, amount in amounts.items() if amount > 0):
                spreading |= release(name, np.all([where, *(reach[need] for need in needs)], axis=0))
    return reach


def _growth(scenario: Scenario, seeded: dict[str, np.ndarray]) -> Iterator[str]:
    living = {
        name: (seeded[name] > 0)
        | bool((species.spreading or _is_carried(scenario, name)) and seeded[name].any())
        | (name in made_by_processes(scenario))
        for name, species in scenario.species.items()
    }
    reach = _reach(scenario, living) if living else {}
    for name, species in scenario.species.items():
        key = join_key("species", name)
        needs = [
            species.saturations(one) for one in species.pathways.values() if one.biomass_yield and one.vmax
        ]
        if name in made_by_processes(scenario):
            continue
        if not living[name].any():
            yield f"{key}.initial: there is no biomass on any site that it can enter, so it can never grow"
        elif not needs:
            yield f"{key}: can never grow, as no pathway has both a biomass_yield and a vmax above 0"
        elif not any(np.all([living[name], *map(reach.__getitem__, need)], axis=0).any() for need in needs):
            lacking = {one: None for need in needs for one in need if not (reach[one] & living[name]).any()}
            cause = f"no {', '.join(lacking)} ever reaches it" if lacking else "its substrates never meet"
            yield f"{key}: can never grow, as {cause}; look at initial, supply, boundary and diffusivity"


def _transport(scenario: Scenario, name: str, seeded: dict[str, np.ndarray]) -> Iterator[str]:
    metabolite, key = scenario.metabolites[name], join_key("metabolites", name)
    if not metabolite.given("diffusivity", "exchange_rate"):
        yield f"{key}: has no diffusivity, so it stays where it is; write diffusivity = 0 if that is meant"
    if metabolite.diffusivity is None:
        return
    diffusivity = site_values(scenario, metabolite.diffusivity)
    if 0 < diffusivity.max() < SLOWEST_DIFFUSION:
        yield (
            f"{key}.diffusivity: {diffusivity.max():g} um^2/h is next to nothing; bare numbers are in "
            'um^2/h, so give the unit, as in "6e-6 cm^2/s"'
        )
    depth = min((_depth(scenario, name, one, diffusivity, seeded[one]) for one in seeded), default=math.inf)
    if depth < min(map(scenario.lattice.step, scenario.dims)):
        yield (
            f"grid.spacing: {scenario.lattice.describe()} is too coarse for the {name} layer, which dense biomass "
            f"uses up within about {depth:.3g} um; use {depth / 2:.2g} um or less"
        )


def _depth(
    scenario: Scenario, name: str, species_name: str, diffusivity: np.ndarray, seeded: np.ndarray
) -> float:
    """How far a metabolite fed from outside gets into dense biomass: sqrt(2 D (level + K) / uptake).

    A supply that reaches every site of the biomass, as air does a dish seen from above, makes no layer.
    """
    species, filled = scenario.species[species_name], scenario.metabolites[name].filled
    supplied, outside, _ = _feed(scenario, name)
    level = max(supplied.max(), outside)
    shut_out = filled and filled.supply_rate is not None
    if not level or not seeded.any() or (supplied[seeded > 0].all() and not shut_out):
        return math.inf
    inside = diffusivity[seeded > 0].max() if not filled or filled.diffusivity is None else filled.diffusivity
    density = max(seeded.max(), species.spreading.density if species.spreading else 0)
    # Pathways share one budget, so the hungriest sets the uptake; maintenance comes on top.
    demand: dict[str, list[float]] = {"pathways": [0.0], "maintenance": [0.0]}
    for kind, _, one in _processes(species):
        rate = max(-one.stoichiometry.get(name, 0), 0) * one.vmax
        if bound := species.limits(one).get(name):
            rate = min(rate, bound.vmax)
        demand[kind].append(rate / (level + species.saturations(one).get(name, 0)))
    uptake = float(density) * (max(demand["pathways"]) + sum(demand["maintenance"]))
    return math.sqrt(2 * float(inside) / uptake) if inside and uptake else math.inf
