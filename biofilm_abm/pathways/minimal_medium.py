"""A minimal medium for a model that ships with an open one."""

from collections.abc import Collection, Mapping
from typing import Any

from biofilm_abm.errors import InputError
from biofilm_abm.pathways.exchanges import exchanged, medium_exchanges, release, set_uptake, top_uptake

GROWTH = 0.1  # 1/h that the medium must allow, or half of what the model can do if that is less
FOOD, PLENTY = 10.0, 1000.0  # top uptakes in mmol/g/h, where the model's own are not real rates
OPEN = 100.0  # mmol/g/h; no real uptake is as fast
# Water, protons, ammonium, phosphate and sulfate. Without them, an amino acid would be needed in bulk.
BASICS = ({"H": 2, "O": 1}, {"H": 1}, {"H": 4, "N": 1}, {"H": 1, "O": 4, "P": 1}, {"O": 4, "S": 1})


def minimal_medium(model: Any, followed: Collection[Any]) -> dict[Any, float]:
    """Top uptakes by exchange: the followed ones, the basics, and others of which none can be left out.

    Exchanges are closed one at a time, the largest organic molecules first. So the
    followed substrates are the food, if they can be. The model is left as it was.
    """
    medium = {
        r: top_uptake(r) if top_uptake(r) < OPEN else FOOD if _organic(r) or r in followed else PLENTY
        for r in dict.fromkeys([*followed, *medium_exchanges(model)])
        if top_uptake(r)
    }
    with model:
        for reaction, rate in medium.items():
            set_uptake(reaction, rate)
        needed = min(GROWTH, model.slim_optimize(error_value=0.0) / 2)
        if needed < 1e-6:
            raise InputError("the model cannot grow in its own medium, so no part of that is a minimal one")
        optional = [r for r in medium if r not in followed and _elements(r) not in BASICS]
        for reaction in sorted(optional, key=_dispensability, reverse=True):
            set_uptake(reaction, 0.0)
            if model.slim_optimize(error_value=0.0) < needed:
                set_uptake(reaction, medium[reaction])
            else:
                del medium[reaction]
        # A vitamin or an amino acid gets what growth at 1/h needs, lest it become the food.
        (growth,) = (r for r in model.reactions if r.objective_coefficient)
        growth.lower_bound = needed
        for reaction in (r for r in optional if r in medium and _organic(r)):
            model.objective = {reaction: release(reaction)}
            least = -model.slim_optimize(error_value=-FOOD)
            medium[reaction] = min(medium[reaction], float(f"{max(least / needed, 1e-4):.2g}"))
    return medium


def medium_table(medium: Mapping[Any, float]) -> list[tuple[str, str, str]]:
    """Rows for a CSV file, with its headings."""
    rows = [(r.id, f"{rate:g}", exchanged(r).name or "") for r, rate in medium.items()]
    return [("exchange", "uptake [mmol/g/h]", "name"), *rows]


def _elements(reaction: Any) -> dict[str, float]:
    return exchanged(reaction).elements or {}


def _organic(reaction: Any) -> bool:
    """What has no formula may be."""
    elements = _elements(reaction)
    return not elements or "C" in elements


def _dispensability(reaction: Any) -> tuple[float, ...]:
    elements = _elements(reaction)
    return _organic(reaction), elements.get("C", 0), sum(elements.values())
