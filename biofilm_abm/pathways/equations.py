"""Reading reaction equations such as "glc_in -> 2 pyr + 0.02 biomass"."""

import re
from fractions import Fraction
from typing import NamedTuple

from biofilm_abm.errors import InputError

MAX_LENGTH = 5000
_ARROW = re.compile(r"(<--?>|<==?>|↔|⇌|⇄)|--?>|==?>|→")
_PLUS = re.compile(r"(?<!\S)\+(?!\S)")  # only between spaces, since "NAD+" is a name
# Digits are bounded because the arithmetic is exact: 1e999999999 would be written out in full.
_COEFFICIENT = re.compile(r"(\d{1,20}(\.\d{0,20})?|\.\d{1,20})([eE][-+]?\d{1,2})?|\d{1,9}/[1-9]\d{0,8}")
_NUMBER_LIKE = re.compile(r"[-+−]?[\d.,/]+([eE][-+]?\d+)?")


class Reaction(NamedTuple):
    """Net amounts made (positive) and used (negative) per unit of flux."""

    stoichiometry: dict[str, Fraction]
    reversible: bool


def parse_equation(name: str, equation: str) -> Reaction:
    """Read one equation exactly. Either side may be empty; `name` is only for messages."""
    if len(equation) > MAX_LENGTH:
        raise InputError(f"reaction {name} is longer than {MAX_LENGTH} characters")
    where = f"reaction {name} ({equation!r})"
    arrows = list(_ARROW.finditer(equation))
    if len(arrows) != 1:
        raise InputError(f"{where}: expected exactly one arrow, -> or (if reversible) <->")
    arrow = arrows[0]
    net: dict[str, Fraction] = {}
    for sign, side in ((-1, equation[: arrow.start()]), (1, equation[arrow.end() :])):
        for term in _PLUS.split(side) if side.strip() else ():
            coefficient, metabolite = _parse_term(term, where)
            net[metabolite] = net.get(metabolite, Fraction()) + sign * coefficient
    if not any(net.values()):
        raise InputError(f"{where} changes nothing")
    return Reaction({key: amount for key, amount in net.items() if amount}, reversible=bool(arrow[1]))


def _parse_term(term: str, where: str) -> tuple[Fraction, str]:
    words = term.split()
    coefficient = Fraction(1)
    if words and _COEFFICIENT.fullmatch(words[0]):
        coefficient = Fraction(words.pop(0))
    if not words or not coefficient or _NUMBER_LIKE.fullmatch(words[0]):
        raise InputError(
            f"{where}: cannot read {term.strip()!r}; expected a name, or a positive number, a space and "
            "a name, as in 'pyr', '0.5 pyr' or '1/2 pyr'"
        )
    return coefficient, " ".join(words)
