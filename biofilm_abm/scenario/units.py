"""Numbers and quantities as people type them.

A unit is taken apart here into words and small whole powers, and pint only ever sees single words.
Its own expression parser does arithmetic, so that `9**9**9` would never return.
"""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.vocabulary import DRY, EQUIVALENTS, is_unit, measure_word, registry

MAX_LENGTH = 100

_SUPERSCRIPTS = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SIGNS = str.maketrans("−–—‐×·⋅∙•∕⁄{}", "----*****//()")
_QUANTITY = re.compile(
    r"(?P<digits>[+-]?[.,]?\d[\d.,]*)"
    r"(?:(?:[eE]| ?[xX*] ?10 ?(?:\^ ?|(?=-)))(?P<power>[+-]?\d{1,3})(?!\d))? ?(?P<unit>.*)",
    re.ASCII,
)
_FACTOR = re.compile(
    r" ?(?P<joint>[*./-]?) ?(?P<word>[^\W\d]+)(?:(?: ?\^ ?(?=[+-]?\d)| (?=-\d))?(?P<power>[+-]?\d))?"
)
_OD = r"\b(?:OD(?:[ _]?\(?600(?: ?nm)?\)?)?(?: units?)?|A_?600)(?!\w)"
_AMOUNT = r"(?<![^\W\d])([mukpnf]?(?:g|mol))[ _-]?(?:of )?\(?(?:{})(?:(?<!\))|\))(?![^\W_])\)?"


@dataclass(frozen=True)
class Cells:
    """The species that a biomass is of, with its g/L at an OD600 of 1 and the fg of one cell, if it gives them."""

    species: str
    od600: float | None = None
    cell_mass: float | None = None


class WrongDimension(InputError):
    """A quantity that can be read, but is of another kind."""


def could_be_thousands(digits: str, mark: str) -> bool:
    """Whether `mark` may group thousands here, as in 1,500 but not in 0,500 or 1,5."""
    return re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", digits) is not None


@lru_cache(maxsize=1024)
def convert(
    text: str,
    unit: str,
    molar_mass: float | None = None,
    substance: str | None = None,
    cells: Cells | None = None,
) -> float:
    """The value of a quantity such as "600 um^2/s" in `unit`; a bare number is already in it.

    For an amount of the metabolite `substance`, grams and moles are converted by `molar_mass` (g/mol).
    The arithmetic is exact and rounds once, so "600 um^2/s" is the very same float as 2.16e6.
    """
    value, given = _split(text)
    if given and given != unit:
        given, basis = _plain_unit(given, substance)
        wanted_factor, wanted = _measure(_factors(unit))
        per_mole, molar = _measure(_factors("g/mol"))
        words = _factors(given)
        if _has_moles(words) == {True, False} and False not in _has_moles(_factors(unit)):
            raise WrongDimension(  # mol/mol would otherwise pass for g/g
                f"{text!r} is a ratio of moles, but biomass is counted in grams; use mmol/g or g/g"
            )
        for reading in (words, _all_below(words)):
            factor, dimension = _measure(reading, cells)
            power = {dimension * molar: 1, dimension / molar: -1, dimension: 0}.get(wanted)
            if power == 0 or (power and substance is not None):
                break
        else:
            expected = f"a quantity that converts to {unit}" if unit else "a number without a unit"
            raise WrongDimension(f"{text!r} has the wrong dimension; expected {expected}")
        value *= factor / wanted_factor
        if power:
            if basis and not (basis == "O2" and round(molar_mass or 32) == 32):
                raise InputError(f"{text!r} counts {basis}, which a molar mass does not convert to {unit}")
            if molar_mass is None:
                raise InputError(
                    f"converting {text!r} to {unit} needs metabolites.{substance}.molar_mass (g/mol)"
                )
            value *= (Fraction(repr(molar_mass)) * per_mole) ** power
    if value and not 1e-300 < abs(value) < 1e300:
        raise InputError(f"{text!r} is too large or too small to compute with")
    return float(value)


def has_unit(value: Any) -> bool:
    """Whether a value is more than a bare number."""
    return isinstance(value, str) and bool(_split(value)[1])


def numerator(text: str, substance: str | None = None) -> str:
    """What a quantity counts: "mol" for "10 mmol/gDW/h", "g" for "2 g/g/h", and nothing for "0.5 /h"."""
    above = [word for word, power in _factors(_plain_unit(_split(text)[1], substance)[0]) if power > 0]
    kinds = {measure_word(word)[1] for word in above if word not in ("OD", "cell")}
    return next((kind for kind in ("mol", "g") if kinds == {measure_word(kind)[1]}), "")


def _split(text: str) -> tuple[Fraction, str]:
    """The number, and the text of the unit in a plain spelling."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a quantity may have at most {MAX_LENGTH} characters")
    plain = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(r"^\g<0>", text))
    plain = " ".join(plain.translate(_SIGNS).replace("**", "^").replace("μ", "u").split())
    plain = re.sub(r"\^ ?\(([+-]?\d+)\)", r"^\1", plain)
    plain = re.sub(r"^([+-]?)(?=10 ?\^)", r"\g<1>1*", plain)
    plain = re.sub(rf"^{_OD} ?(?:=|of| ) ?([\d.,]+)$", r"\1 OD", plain)
    match = _QUANTITY.fullmatch(plain)
    if not match:
        raise InputError(f'expected a finite number, or one with a unit such as "30 min", not {text!r}')
    digits = match["digits"]
    unit = re.sub(r"^1 ?(?=/)", "", re.sub(r"\b[Pp]er ", "/", match["unit"]))
    if could_be_thousands(digits, ","):
        raise InputError(
            f"{text!r} is ambiguous: the comma may mark decimals or thousands. "
            f"Write {digits.replace(',', '')}, or use a decimal point"
        )
    digits = digits.replace(",", ".")
    if digits.count(".") > 1 or unit[:1].isdigit():
        raise InputError(f"cannot read the number in {text!r}; write it without thousands separators")
    return Fraction(digits) * Fraction(10) ** int(match["power"] or 0), unit


def _plain_unit(unit: str, substance: str | None) -> tuple[str, str]:
    """A unit without this field's labels, and the equivalent, such as COD, that its grams are of."""
    unit = re.sub(r"(?i)% ?\(? ?(?:w|wt|m|weight) ?/ ?(?:volume|vol|v) ?\)?", "g/dL", unit.removesuffix("."))
    if "%" in unit:
        raise InputError(f"{unit!r} does not say of what by mass and volume; use a unit such as g/L or % w/v")
    basis = ""

    def unlabelled(match: re.Match[str]) -> str:
        nonlocal basis
        if match["dry"] and match[1].endswith("mol"):  # as in fmol cell-1
            return match[0]
        if match["equivalent"] and match[1].endswith("mol") and match["equivalent"] != "O2":
            raise InputError(f"{unit!r} counts moles of {match['equivalent']}; give those of the substance")
        basis = match["equivalent"] or basis
        return match[1] + (")" if match[0].count(")") > match[0].count("(") else "")

    labels = f"(?i:{re.escape(substance)})|" if substance and not is_unit(substance) else ""
    unit = re.sub(_AMOUNT.format(f"{labels}(?P<dry>{DRY})|(?P<equivalent>{EQUIVALENTS})"), unlabelled, unit)
    unit = re.sub(r"(?i)\b(k?)(?:da|daltons?)\b", lambda match: f"{match[1].lower()}g/mol", unit)
    unit = re.sub(r"(?i)\b(?:cfus?|cells?)\b", "cell", re.sub(_OD, "OD", unit))
    if other := re.search(r"\bOD[ _]?\d{3}", unit):
        raise InputError(f"only OD600 is converted, not {other[0]}; give the density in g/L")
    return unit, basis


def _factors(unit: str) -> list[tuple[str, int]]:
    """The words of a unit with their powers: "mmol/(g h)" is mmol^1 g^-1 h^-1."""
    flat = re.sub(r"\(([^()/]+)\) ?\^? ?-1", r"/(\1)", unit)
    flat = re.sub(r"/ ?\(([^()/]+)\)", lambda group: "/" + re.sub(r" ?[*. ] ?", "/", group[1].strip()), flat)
    flat = flat.removeprefix("1") if flat.startswith("1/") else flat
    factors, position = [], 0
    while position < len(flat):
        match = _FACTOR.match(flat, position)
        if not match:
            raise InputError(
                f"cannot read the unit {unit!r}; expected unit names with *, / and one-digit powers, "
                "such as cm^2/s (arithmetic is not evaluated)"
            )
        factors.append((match["word"], int(match["power"] or 1) * (-1 if match["joint"] == "/" else 1)))
        position = match.end()
    return factors


def _all_below(words: list[tuple[str, int]]) -> list[tuple[str, int]]:
    """The reading of "mmol/g h" that papers mean: all that follows the first divisor divides too."""
    first = next((i for i, (_, power) in enumerate(words) if power < 0), len(words))
    return words[:first] + [(word, -abs(power)) for word, power in words[first:]]


def _has_moles(words: list[tuple[str, int]]) -> set[bool]:
    """For each word that counts moles, whether it is above the line."""
    known = ((word, power) for word, power in words if word not in ("OD", "cell"))
    return {power > 0 for word, power in known if "[substance]" in measure_word(word)[1]}


def _measure(words: list[tuple[str, int]], cells: Cells | None = None) -> tuple[Fraction, Any]:
    """The size of a unit in pint's root units, and its dimension."""
    size, dimension = Fraction(1), registry().dimensionless.dimensionality
    for word, power in words:
        factor, kind = _counted(word, cells) if word in ("OD", "cell") else measure_word(word)
        size, dimension = size * factor**power, dimension * kind**power
    return size, dimension


def _counted(word: str, cells: Cells | None) -> tuple[Fraction, Any]:
    """The biomass of one unit of optical density, or of one cell."""
    key, unit, what = {
        "OD": ("od600", "g/L", 'the dry weight at an OD600 of 1, such as "0.4 g/L"'),
        "cell": ("cell_mass", "fg", 'the dry weight of one cell or CFU, such as "0.3 pg"'),
    }[word]
    if cells is None:
        raise InputError(f"OD600 and counts of cells are converted only for one species, by its {key}")
    if (given := getattr(cells, key)) is None:
        raise InputError(f"converting this to grams needs species.{cells.species}.{key}, {what}")
    size, dimension = _measure(_factors(unit))
    return Fraction(repr(given)) * size, dimension
