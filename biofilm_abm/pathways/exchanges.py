"""The exchange reactions of a cobra model: finding them by id, and their uptake."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

from biofilm_abm.errors import InputError

SUGGESTIONS = 8


def find_exchange(model: Any, key: str) -> Any:
    """cobra drops the R_ and M_ that ids have in the file, so both spellings are accepted."""
    exchanges = {r.id: r for r in model.boundary if not r.objective_coefficient}
    if reaction := exchanges.get(key) or exchanges.get(key.removeprefix("R_")):
        return reaction
    found = [name for name, r in exchanges.items() if exchanged(r).id in (key, key.removeprefix("M_"))]
    if len(found) == 1:
        return exchanges[found[0]]
    names = {name: exchanged(exchanges[name]).name or exchanges[name].name for name in found or exchanges}
    raise InputError(f"{key!r} does not name one exchange reaction; the nearest are {nearest(key, names)}")


def nearest(key: str, names: Mapping[str, str]) -> str:
    """The ids most like `key`, or whose names are, each with its name."""
    word = key.casefold()
    bare = re.sub(r"^(r_)?ex_|(_e0?|[(\[]e[)\]])$", "", word)

    def likeness(one: str) -> float:
        name = (names[one] or "").casefold()
        by_name = difflib.SequenceMatcher(None, bare, name).ratio() + (bare in re.split(r"\W", name))
        return max(difflib.SequenceMatcher(None, word, one.casefold()).ratio(), by_name)

    best = sorted(names, key=likeness, reverse=True)[:SUGGESTIONS]
    return ", ".join(f"{one} ({names[one]})" if names[one] else one for one in best)


def medium_exchanges(model: Any) -> list[Any]:
    """Those that a medium opens or closes. As in cobra, sinks and demands inside the cell are not among them."""
    try:
        reactions = model.exchanges
    except RuntimeError:  # cobra cannot tell which compartment is the outside
        reactions = model.boundary
    return [reaction for reaction in reactions if not reaction.objective_coefficient]


def exchanged(reaction: Any) -> Any:
    (metabolite,) = reaction.metabolites
    return metabolite


def release(reaction: Any) -> float:
    """Amount that leaves the cell per unit of flux: an exchange may be written `A ->` or `-> A`."""
    (coefficient,) = reaction.metabolites.values()
    return -coefficient


def top_uptake(reaction: Any) -> float:
    return max(0.0, *(-release(reaction) * bound for bound in reaction.bounds))


def set_uptake(reaction: Any, rate: float) -> None:
    """Allow any uptake up to `rate`, and force none. A forced release stays, unless there is to be uptake."""
    out = release(reaction)
    least, most = sorted(out * bound for bound in reaction.bounds)
    least = least if least > 0 and not rate else -rate
    reaction.bounds = tuple(sorted((least / out, max(most, 0) / out)))
