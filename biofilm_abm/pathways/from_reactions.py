"""A species' pathways from the reaction equations in its scenario."""

import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from biofilm_abm.errors import InputError, ScenarioWarning
from biofilm_abm.pathways.equations import Reaction, parse_equation
from biofilm_abm.pathways.exact import elementary_modes
from biofilm_abm.pathways.names import pathway_names

BIOMASS = "biomass"
MAX_REACTIONS = 200


def pathways_from_reactions(
    equations: Mapping[str, str], external: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """The elementary flux modes, as name -> {"stoichiometry", "biomass_yield"}, best yield first.

    Every name but `biomass` and those in `external` is balanced. Each mode is scaled so that its largest
    exchange of an external metabolite is 1, which does not depend on how the equations are ordered or
    multiplied through. Cycles that change nothing outside the cell are left out, and so, with a warning,
    are modes that use up biomass.
    """
    if BIOMASS in external:
        raise InputError(f"`{BIOMASS}` in a reaction is the species' growth: rename the metabolite")
    if len(equations) > MAX_REACTIONS:
        raise InputError(
            f"{len(equations)} reactions are more than the {MAX_REACTIONS} that a scenario may list; "
            "save the network as SBML and reduce it with `biofilm-abm pathways`"
        )
    reactions = {name: parse_equation(name, equations[name]) for name in sorted(equations)}
    internal = sorted({key for r in reactions.values() for key in r.stoichiometry} - {*external, BIOMASS})
    for metabolite in internal:
        _refuse_dead_end(metabolite, reactions, external)
    modes = elementary_modes(
        [[r.stoichiometry.get(key, Fraction()) for key in internal] for r in reactions.values()],
        [r.reversible for r in reactions.values()],
    )

    pathways, shrinking = [], 0
    in_use: set[str] = set()
    for mode in modes:
        fluxes = {name: flux for name, flux in zip(reactions, mode, strict=True) if flux}
        exchange = _net_change(reactions, fluxes)
        growth = exchange.pop(BIOMASS, Fraction())
        if growth < 0:
            shrinking += 1
        elif any(amount < 0 for amount in exchange.values()):
            scale = max(map(abs, exchange.values()))
            pathways.append((growth / scale, {key: amount / scale for key, amount in exchange.items()}))
            in_use.update(fluxes)
        elif growth or exchange:
            raise InputError(
                f"reactions {', '.join(fluxes)} together make {', '.join(exchange) or BIOMASS} without "
                "taking up any of the scenario's metabolites; check their coefficients and directions"
            )
    if not pathways:
        raise InputError("the reactions give no pathway: none can run with the cell's inside in balance")
    if shrinking:
        _warn(f"{shrinking} flux mode(s) of the reactions use up biomass and are left out")
    if idle := [name for name in reactions if name not in in_use]:
        _warn(f"no pathway uses the reaction(s) {', '.join(idle)}; check their coefficients and directions")

    pathways.sort(key=lambda pathway: (-pathway[0], list(pathway[1].items())))
    names = pathway_names([exchange for _, exchange in pathways])
    try:
        return {
            name: {
                "stoichiometry": {key: float(amount) for key, amount in exchange.items()},
                "biomass_yield": float(growth),
            }
            for name, (growth, exchange) in zip(names, pathways, strict=True)
        }
    except OverflowError:
        raise InputError("the reactions give a biomass yield above 1e308; check their coefficients") from None


def _net_change(reactions: Mapping[str, Reaction], fluxes: Mapping[str, int]) -> dict[str, Fraction]:
    net: dict[str, Fraction] = {}
    for name, flux in fluxes.items():
        for key, amount in reactions[name].stoichiometry.items():
            net[key] = net.get(key, Fraction()) + flux * amount
    return {key: net[key] for key in sorted(net) if net[key]}


def _refuse_dead_end(metabolite: str, reactions: Mapping[str, Reaction], external: Sequence[str]) -> None:
    """A misspelt name becomes a metabolite of its own, and would silently remove every pathway through it."""
    touching = {name: r for name, r in reactions.items() if metabolite in r.stoichiometry}
    signs = {r.stoichiometry[metabolite] > 0 for r in touching.values()}
    if len(touching) == 1 or (len(signs) == 1 and not any(r.reversible for r in touching.values())):
        raise InputError(
            f"{metabolite!r} in reaction {', '.join(touching)} is not one of the scenario's metabolites "
            f"({', '.join(external)}), and no other reaction {'uses' if True in signs else 'makes'} it. "
            "Check its spelling and the spaces around + and after numbers, declare it, or leave it out"
        )


def _warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=3)
