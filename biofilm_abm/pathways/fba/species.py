"""From a network to a species table that follows FBA, with an account of how closely it does."""

from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.pathways import checks
from biofilm_abm.pathways.fba import choice, fidelity
from biofilm_abm.pathways.fba.maintenance import Term, essentials, maintenance_terms
from biofilm_abm.pathways.fba.optimum import Optimiser
from biofilm_abm.pathways.linear import NO_GROWTH
from biofilm_abm.pathways.names import pathway_names
from biofilm_abm.pathways.network import Floats, Network
from biofilm_abm.pathways.writing import entries, forced_fluxes, max_entropy_note, model_notes, table

MAX_SUBSTRATES, MAX_FOLLOWED = 20, 100
POINTS, MAX_POINTS = 400, 6000  # uptake bounds sampled for each substrate, and in all
TRIALS = 200  # of each kind
ROUGH = 0.1  # a shortfall in growth that is pointed out if one trial in twenty has it
_PACKED = (
    "A packed colony is slow under dfba with this many pathways, as each site switches between them. "
    "For one, try --keep 24 and control.tie_width = 0.01."
)


def fba_species(
    network: Network,
    half_saturation: Mapping[str, float],
    keep: int | None,
    on_progress: Callable[[float], None],
) -> tuple[str, list[str]]:
    """As `species_file`. `on_progress` is given the percentage of the linear programmes that are solved."""
    checks.check_growth(network, half_saturation, MAX_SUBSTRATES, MAX_FOLLOWED)
    optimiser = Optimiser(network)
    fastest = optimiser.solve(network.top_uptake)
    if fastest is None or fastest.growth < NO_GROWTH:
        raise InputError(
            f"the model cannot grow in this medium once its forced fluxes are met: {forced_fluxes(network)}. "
            "Add to the medium with --uptake ID=RATE"
        )
    unfed = optimiser.solve(0 * network.top_uptake)
    checks.check_needs_food(network, unfed.growth if unfed else 0.0)
    essential, terms = essentials(network, optimiser), maintenance_terms(network, optimiser)

    random, size = np.random.default_rng(0), min(POINTS * len(network.substrates), MAX_POINTS)
    corners = choice.corners(network, essential)
    even = choice.even_bounds(network, size // 3, random)
    points = np.vstack([corners, even, choice.patchy_bounds(network, essential, size - len(even), random)])
    points, first = np.unique(points, axis=0, return_index=True)
    trials = {
        "each bound anywhere up to its top": choice.even_bounds(network, TRIALS, random),
        "some substrates missing, some plentiful": _unseen(network, essential, points, random),
    }
    done, total = count(1), len(points) + sum(map(len, trials.values()))

    def advance() -> None:
        on_progress(100 * next(done) // total)

    keep = keep or max(60, 6 * len(network.substrates) ** 2)
    found = choice.candidates(network, optimiser, terms, points, advance)
    pathways = choice.choose(found, points, np.where(first < len(corners), choice.CORNER_WEIGHT, 1.0), keep)
    pathways = pathways[np.argsort(-pathways[:, 0], kind="stable")]
    errors = {
        kind: fidelity.errors(network, optimiser, pathways, terms, bounds, advance)
        for kind, bounds in trials.items()
    }
    full = ", which is all that --keep allows" if len(pathways) == keep else ""
    return _tables(network, half_saturation, pathways, terms), [
        *model_notes(network, _forced_note(network, terms)),
        f"Pathways kept: {len(pathways)}{full}, from the optima of flux balance analysis (FBA) at "
        f"{len(points):,} uptake bounds. Of fluxes that grow equally fast, the least total flux was taken.",
        f"The fastest pathway grows at {pathways[0, 0]:.4g}/h; FBA gives {fastest.growth:.4g}/h.",
        *_closeness(network, terms, errors, trials),
        max_entropy_note(pathways[:, 0]),
        *[_PACKED] * (len(pathways) > 24),
    ]


def _unseen(network: Network, essential: list[int], points: Floats, random: np.random.Generator) -> Floats:
    """Patchy bounds often fall on a corner, and those were used for the choice."""
    seen = set(map(tuple, points))
    drawn = choice.patchy_bounds(network, essential, 10 * TRIALS, random)
    return np.array([bounds for bounds in drawn if tuple(bounds) not in seen][:TRIALS])


def _forced_note(network: Network, terms: list[Term]) -> str:
    if not network.forced.any():
        return "No flux is forced, so there is no maintenance."
    rest = (
        "maintenance terms make up the rest" if terms else "so do they, as no maintenance term can run them"
    )
    return (
        f"Forced fluxes are carried over: {forced_fluxes(network)}. "
        f"The pathways include them; when those slow down, {rest}."
    )


def _closeness(
    network: Network, terms: list[Term], errors: Mapping[str, fidelity.Errors], trials: Mapping[str, Floats]
) -> Iterator[str]:
    yield (
        'Errors against FBA under law = "dfba", at random uptake bounds that were not used to choose the '
        f"pathways (median, 95th percentile and worst, where FBA has over {fidelity.SLOW:.0%} of its top growth):"
    )
    for kind, one in errors.items():
        figures = (
            f"growth {fidelity.spread(one.growth)}; exchanges {fidelity.spread(one.exchange)}; "
            if one.growth.size
            else ""
        )
        if figures and network.forced.any():
            figures += f"growth at equal uptake {fidelity.spread(one.at_equal_uptake)}; "
        yield (
            f"- {kind} ({one.growth.size} of {len(trials[kind])}): {figures}"
            f"at all {len(trials[kind])}, growth is within {one.largest:.3f}/h."
        )
    if any((term.exchange < 0).any() for term in terms):
        yield (
            "Maintenance terms draw on top of the uptake bounds. So where its concentration holds a substrate "
            "back, cells take up more and grow faster than in FBA; growth at equal uptake leaves that out."
        )
    if any(one.growth.size and np.percentile(one.growth, 5) < -ROUGH for one in errors.values()):
        yield (
            "At some bounds, growth falls well short of FBA's. "
            "More pathways (--keep) or fewer substrates may give a closer one."
        )


def _tables(
    network: Network, half_saturation: Mapping[str, float], pathways: Floats, terms: list[Term]
) -> str:
    names = network.followed

    def amounts(exchange: Floats) -> dict[str, float]:
        return {name: amount for name, amount in zip(names, exchange, strict=True) if amount}

    def constants(relative: Mapping[int, float]) -> dict[str, str]:
        return entries({names[k]: K * half_saturation[names[k]] for k, K in sorted(relative.items())}, "mM")

    uptake = {
        names[k]: entries({"vmax": network.top_uptake[k]}, "mmol/g/h")
        | entries({"half_saturation": half_saturation[names[k]]}, "mM")
        for k in network.substrates
    }
    exchanges = [amounts(rates[1:]) for rates in pathways]
    growing = {
        name: {
            "biomass_yield": float(f"{rates[0]:.6g}"),
            "vmax": 1,
            "stoichiometry": entries(exchange, "mmol/g"),
        }
        for name, rates, exchange in zip(pathway_names(exchanges), pathways, exchanges, strict=True)
    }
    parts = [term for term in terms for _ in range(term.parts)]
    upkeep: dict[str, Any] = {}
    for name, term in zip(pathway_names([amounts(term.exchange) for term in parts]), parts, strict=True):
        gates = {"half_saturation": constants(term.half_saturation), "inhibition": constants(term.inhibition)}
        upkeep[name] = {"vmax": 1 / term.parts, "stoichiometry": entries(amounts(term.exchange), "mmol/g")}
        upkeep[name] |= {key: value for key, value in gates.items() if value}
    why = "A term is written in equal parts, each with its own uptake bound, so that it comes before growth."
    return (
        'kinetics = "minimum"\n'
        + table("uptake", uptake)
        + table("pathways", growing)
        + table("maintenance", upkeep, why if len(parts) > len(terms) else "")
    )
