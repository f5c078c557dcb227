"""A run's judgement of itself: what in its course suggests that it did not do what its author meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from biofilm_abm.compiled.local import MADE, RARE, SUPPLIED
from biofilm_abm.engine.growth import step_of
from biofilm_abm.metabolism.cells import OWN, Cells
from biofilm_abm.scenario.coverage import misfits
from biofilm_abm.scenario.names import dead_name, field_names, made_by_processes
from biofilm_abm.scenario.overrides import join_key
from biofilm_abm.scenario.rates import saturations
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.space.geometry import SIDES

EVEN = 0.05  # shares within this part of an equal share count as equal
HARD_SWITCH = "sites chatter at a hard switch in allocate; make it smooth, as m**4 / (K**4 + m**4) is"
_MET = 0.01  # a colony is at a side once a site there has this share of its highest density
_LITTLE = 0.05  # growth by less than this share of the inoculum, and of what the top rate would give


class Ending(NamedTuple):
    state: np.ndarray  # (field, site)
    touched_at_start: set[str]
    initial: np.ndarray  # (field) amounts
    tallies: np.ndarray  # (tally, field)
    unevenness: np.ndarray  # (species) the furthest from equal shares, over an equal share
    too_rare: np.ndarray  # (field)


def review(scenario: Scenario, ending: Ending) -> list[str]:
    found = [*misfits(scenario), *_sides(scenario, ending)]
    for row, name in enumerate(scenario.metabolites):
        # Unless it was there at the start, it has only passed through those values on its way up from nothing.
        if ending.too_rare[row] and ending.initial[row] and ending.state[row].max() > 1e-11:
            found.append(
                f"{join_key('metabolites', name)}: rose from below 1e-14, where a metabolite is not accurate; "
                "if it copies itself, as a phage does, make it a species"
            )
    for number, (name, species) in enumerate(scenario.species.items()):
        key = join_key("species", name)
        if (
            ending.too_rare[len(scenario.metabolites) + number]
            and not species.extinction
            and _had_cells(scenario, name, ending)
        ):
            found.append(
                f"{key}: fell below {RARE:g} g/L, where it is no longer accurate, and neither is any regrowth "
                "from there; if so little should count as none, set extinction"
            )
        if lack := _lack(scenario, name, ending):
            found.append(f"{key}: hardly grew, {lack}")
        elif ending.unevenness[number] < EVEN and _could_regulate(scenario, name, ending):
            sigma = f"{key}.sigma" if species.sigma else "control.sigma"
            found.append(
                f"{key}: its allocation never left equal shares by {EVEN:.0%}, so p had no part in the result; lower "
                f'{sigma}, or for dilute cells use control.normalization = "relative"'
            )
    return found


def sides_touched(scenario: Scenario, state: np.ndarray, *, at_start: bool = False) -> set[str]:
    """The sides that spreading biomass is at, and cannot pass."""
    names = field_names(scenario)
    moving = [name for name, one in scenario.species.items() if one.spreading and one.spreading.diffusivity]
    if not (scenario.grid and moving):
        return set()
    biomass = state[
        [names.index(one) for name in moving for one in (name, dead_name(name)) if one in names]
    ].sum(axis=0)
    least = 0.0 if at_start else _MET * biomass.max()
    sides = [
        side
        for side in SIDES
        if not (scenario.grid.missing_side(side, scenario.dims) or side in scenario.biomass.detach)
    ]
    return {side for side in sides if biomass[scenario.lattice.side_sites(side)].max() > least}


def _sides(scenario: Scenario, ending: Ending) -> Iterator[str]:
    met = sides_touched(scenario, ending.state) - ending.touched_at_start
    if met:
        named = " and ".join(", ".join(side for side in SIDES if side in met).rsplit(", ", 1))
        yield (
            f"grid.size: the colony met the {named} side{'s' * (len(met) > 1)} of the lattice, which held it in; "
            "make the lattice larger, or end the run sooner"
        )


def _lack(scenario: Scenario, name: str, ending: Ending) -> str:
    """What a species that hardly grew was short of, or nothing if it grew."""
    species, names = scenario.species[name], field_names(scenario)
    row, pathways = (
        names.index(name),
        [one for one in species.pathways.values() if one.biomass_yield * one.vmax],
    )
    given, biomass = ending.initial[row] + max(ending.tallies[SUPPLIED, row], 0.0), ending.state[row]
    if not (pathways and ending.initial[row] and biomass.any()):
        return ""
    possible = max(one.biomass_yield * one.vmax for one in pathways) * scenario.time.end
    grown = ending.tallies[MADE, row] / given
    if grown > _LITTLE * min(possible, 1.0):
        return ""
    weights = biomass / biomass.max() * scenario.geometry.volumes().ravel()
    levels, causes = dict(zip(names, ending.state, strict=True)), dict[tuple[str, bool], None]()
    for pathway in pathways:
        terms = {
            term: np.average(factor, weights=weights)
            for term, factor in saturations(species, pathway, levels)
        }
        if terms and terms[worst := min(terms, key=terms.__getitem__)] < 0.5:
            causes[worst] = None
    lacked, hindered = ([field for field, inhibits in causes if inhibits == kind] for kind in (False, True))
    why = [f"lacked {' and '.join(lacked)}"] * bool(lacked) + [
        f"was held back by {' and '.join(hindered)}"
    ] * bool(hindered)
    cause = f"it {', and '.join(why)}" if why else "its pathways that grow got little of its resources"
    return f"by {max(grown, 0.0):.2%} of its inoculum: {cause}; look at initial, supply, boundary and walls"


def _had_cells(scenario: Scenario, name: str, ending: Ending) -> bool:
    """False for what only a process makes, and so passes through every small value on its way up from nothing."""
    return bool(name not in made_by_processes(scenario) or ending.initial[field_names(scenario).index(name)])


def _could_regulate(scenario: Scenario, name: str, ending: Ending) -> bool:
    present = ending.state[field_names(scenario).index(name)].any()
    return bool(present and scenario.control.law == "max_entropy")


def expected_steps(scenario: Scenario, restarts: int) -> float:
    """Several times what a sound run takes. A front needs a few dozen steps for each site that it crosses."""
    spreads = any(one.spreading for one in scenario.species.values())
    restarts += int(len(scenario.stages) / step_of(scenario))
    steps = 10_000 + 100 * restarts + 60 * max(scenario.shape) * spreads
    return steps * max(5e-4 / scenario.solver.tolerance, 1.0) ** 0.25


def crawling(scenario: Scenario, cells: Cells, state: np.ndarray) -> list[str]:
    """The warning for a run that takes far more steps than expected, with the setting that is most like a switch."""
    control, reactions, sharpness = scenario.control, cells.reactions, {}
    pathways = [one for species in scenario.species.values() for one in species.pathways.values()]
    top = max((one.biomass_yield * one.vmax for one in pathways), default=0.0)
    if cells.law[0] == OWN:
        sharpness[HARD_SWITCH] = np.inf
    elif control.law == "dfba":
        sharpness["dfba switches between pathways too sharply; raise control.tie_width"] = np.inf
    elif control.law == "max_entropy" and len(pathways) > len(scenario.species):
        g = 1.0 if control.normalization == "relative" else state[reactions.metabolites :].max()
        sigma = min(one.sigma or control.sigma for one in scenario.species.values())
        p = max(abs(control.p if one.p is None else one.p) for one in scenario.species.values())
        sharpness["sigma is so far below the returns that each site is a switch; raise control.sigma"] = (
            g * top / sigma / 100
        )
        sharpness["so extreme a p makes each site a switch; bring control.p nearer 0"] = p / 100
    for field, constant in zip(reactions.term_field, reactions.term_constant, strict=True):
        advice = f"a half saturation of {field_names(scenario)[field]} is tiny beside its level; raise it"
        sharpness[advice] = max(
            sharpness.get(advice, 0.0), state[field].max() / constant / 1e4 if constant else 0.0
        )
    cause = max(sharpness, key=sharpness.__getitem__, default="")
    if not cause or sharpness[cause] < 0.5:
        cause = "time.end is long beside the fastest growth, death or oscillation"
    return [f"the solver is crawling, with far more steps than is usual. The likely cause: {cause}"]
