"""The words that a unit may be made of. pint knows many more, such as grains for gr, that nobody here means."""

import re
from fractions import Fraction
from functools import cache
from typing import Any

from biofilm_abm.errors import InputError

_SMALL = ("", "milli", "micro", "nano", "pico", "femto", "atto")
_PREFIXES = {
    "meter": ("", "kilo", "deci", "centi", "milli", "micro", "nano"),
    "gram": ("kilo", *_SMALL),
    "mole": ("kilo", *_SMALL),
    "molar": _SMALL,
    "liter": ("deci", "centi", *_SMALL),
    "second": ("", "milli", "micro"),
}
ALLOWED = {prefix + unit for unit, prefixes in _PREFIXES.items() for prefix in prefixes} | {
    *("minute", "hour", "day", "week", "month", "year"),
    *("micron", "angstrom", "inch", "cubic_centimeter", "hertz"),
}
_SPELLINGS = {  # in any letter case
    spelling: word
    for word, spellings in {
        "h": "h hs hr hrs",
        "d": "d",
        "s": "s",
        "min": "min mins mn",
        "week": "wk wks",
        "g": "g gr grs gm gms",
        "kg": "kg",
        "ug": "ug",
        "L": "lt ltr",
        "uL": "ul",
        "cm": "cm",
    }.items()
    for spelling in spellings.split()
}
_ADVICE = {
    r"px|pix|pixels?|voxels?|dots?": "a pixel has no length; give the microscope's scale, in um",
    r"pp[mb]": "it does not say of what; in water, 1 ppm is 1 mg/L",
    r"percent|permille": "it does not say of what; use a unit such as g/L or % w/v, or a plain number",
    r"g?w?cw|g?ww|wet": "biomass is counted by its dry weight",
    r"cmol": "give moles of the substance, not of its carbon",
    r"doublings?|generations?": "give the specific rate, which is ln 2 / the doubling time",
}

# What a gram or a mole is of. Dry weight is what we count anyway.
DRY = r"(?i:c?dw|dcw|cdm|dry(?: cell)? (?:weight|wt|mass)|(?:dry )?(?:biomass|cells?)|[vt]ss)|DM|X"
EQUIVALENTS = r"COD|BOD5?|O2|(?:N[HO][234]|PO4)-[NP]|[CNPS]"  # grams of these are not grams of the substance


@cache
def measure_word(word: str) -> tuple[Fraction, Any]:
    """The size of one word of a unit in pint's root units, and its dimension."""
    for pattern, advice in _ADVICE.items():
        if re.fullmatch(pattern, word, re.IGNORECASE):
            raise InputError(f"cannot use {word!r}: {advice}")
    name = _name(_SPELLINGS.get(word.lower(), word))
    # Letter case tells short symbols apart, and milli from mega.
    if name not in ALLOWED and len(word) > 2 and not (name.startswith("mega") and word[0] == "M"):
        name = folded if (folded := _name(word.lower())) in ALLOWED else name
    if not name:
        raise InputError(f"unknown unit {word!r} (letter case matters, as in mM and mm)")
    if name.startswith("mega"):
        raise InputError(f"{word!r} would be {name}; milli is a small m")
    if name not in ALLOWED:
        raise InputError(
            f"{word!r} would be {name.replace('_', ' ')}, which is not among the units allowed here, "
            "such as h, min, um, mm, g, mg, mmol, mM and L"
        )
    unit = registry().Unit(name)
    return Fraction(registry().get_root_units(unit)[0]), unit.dimensionality


def is_unit(name: str) -> bool:
    """Whether a name, in some letter case, could be read as a word of a unit."""
    return len(name) < 2 or name.lower() in _SPELLINGS or _name(name.lower()) in ALLOWED


def _name(word: str) -> str:
    """pint's full name for a word, or nothing."""
    try:
        return registry().get_name(word)
    except Exception:  # pint raises several unrelated types
        return ""


@cache
def registry() -> Any:
    import pint  # slow to start, and a scenario of bare numbers never needs it

    return pint.UnitRegistry(non_int_type=Fraction)
