"""Putting a cobra model in a medium, and turning it into arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from biofilm_abm.errors import InputError
from biofilm_abm.pathways.exchanges import (
    find_exchange,
    medium_exchanges,
    nearest,
    release,
    set_uptake,
    top_uptake,
)
from biofilm_abm.pathways.model_files import read_model
from biofilm_abm.pathways.network import Network


def read_network(
    source: Any,
    follow: Mapping[str, str],
    uptake: Mapping[str, float],
    medium: Mapping[str, float] | None = None,
    knock_out: Sequence[str] = (),
) -> Network:
    """`source` is anything that `read_model` takes, and is left as it was. The rest is as for `prepare`."""
    with read_model(source) as model:
        followed = prepare(model, follow, uptake, medium, knock_out)
        return _arrays(model, followed)


def prepare(
    model: Any,
    follow: Mapping[str, str],
    uptake: Mapping[str, float],
    medium: Mapping[str, float] | None,
    knock_out: Sequence[str],
) -> dict[str, Any]:
    """Change the model's bounds, and return the followed exchanges by name.

    `follow` maps scenario names to ids. `medium` and `uptake` map those names or other ids to top uptake
    rates in mmol/g/h: the first replaces the model's medium, and the second changes it. An id is that of an
    exchange reaction or of its metabolite. `knock_out` has ids of reactions or genes.
    """
    _growth_reaction(model)
    followed = {name: find_exchange(model, key) for name, key in follow.items()}
    if len(set(followed.values())) < len(followed):
        raise InputError("one exchange is followed under two names")
    rates = {} if medium is None else dict.fromkeys(medium_exchanges(model), 0.0)
    for given in (medium or {}, uptake):
        found = {followed.get(key) or find_exchange(model, key): rate for key, rate in given.items()}
        if len(found) < len(given):
            raise InputError("the uptake of one metabolite is given twice")
        rates |= found
    # A followed metabolite can run out, so its uptake cannot be forced.
    for reaction, rate in ({r: top_uptake(r) for r in followed.values()} | rates).items():
        set_uptake(reaction, rate)
    parts = {part.id: part for part in (*model.genes, *model.reactions)} if knock_out else {}
    for key in knock_out:
        if key not in parts:
            close = nearest(key, {name: part.name for name, part in parts.items()})
            raise InputError(
                f"cannot knock out {key!r}: no reaction or gene has this id; the nearest are {close}"
            )
        parts[key].knock_out()
    return followed


def _growth_reaction(model: Any) -> Any:
    from cobra.util import linear_reaction_coefficients

    objective = linear_reaction_coefficients(model)
    if len(objective) != 1 or model.objective_direction != "max" or min(objective.values()) < 0:
        raise InputError(
            f"{model.id}: expected an objective that maximises one reaction, the biomass reaction"
        )
    (growth,) = objective
    return growth


def _arrays(model: Any, followed: Mapping[str, Any]) -> Network:
    from cobra.util import create_stoichiometric_matrix

    if extra := [
        one.name for one in model.constraints if one.name not in model.metabolites or one.lb or one.ub
    ]:
        raise InputError(f"{model.id}: has constraints besides mass balances and bounds, such as {extra[0]}")
    lower, upper = np.array([reaction.bounds for reaction in model.reactions], float).T
    stoichiometry = csr_array(create_stoichiometric_matrix(model, "lil"))
    if not np.isfinite(stoichiometry.data).all() or np.isnan([lower, upper]).any():
        raise InputError(f"{model.id}: a reaction has a coefficient or bound that is missing or not a number")
    growth = model.reactions.index(_growth_reaction(model))
    lower[growth] = 0
    exchange = np.zeros((len(followed), len(model.reactions)))
    for row, reaction in zip(exchange, followed.values(), strict=True):
        row[model.reactions.index(reaction)] = release(reaction)
    others = set(model.boundary) - {*followed.values(), model.reactions[growth]}
    return Network(
        name=model.id or "without an id",
        reactions=[reaction.id for reaction in model.reactions],
        stoichiometry=stoichiometry,
        lower=np.minimum(lower, 0),
        upper=np.maximum(upper, 0),
        forced=np.clip(0, lower, upper),
        growth=growth,
        followed=list(followed),
        exchange=exchange,
        top_uptake=np.array([top_uptake(reaction) for reaction in followed.values()]),
        unlimited=[r.id for r in model.reactions if r in others and top_uptake(r)],
    )
