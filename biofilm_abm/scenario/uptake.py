"""A pathway as papers give it: the top uptake of its substrate, and the yield on that substrate.

The stoichiometry is then per unit of substrate, which has -1. What is stored is the same pathway in our own terms:
the rate is a number per hour, and it times the stoichiometry or the yield is the flux per gram of biomass.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationInfo

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.substances import Reading, Substance
from biofilm_abm.scenario.units import WrongDimension, convert, has_unit, numerator
from biofilm_abm.scenario.values import KeyedError

_HOW = (
    'as in vmax = "10 mmol/gDW/h", biomass_yield = "0.09 g/mmol" and a stoichiometry of -1 for the substrate'
)


def by_uptake(table: Any, info: ValidationInfo) -> Any:
    """The keys of a pathway or a maintenance term, rewritten if its `vmax` is an uptake."""
    amounts = table.get("stoichiometry") if isinstance(table, dict) else None
    if not (info.context and isinstance(amounts, dict) and amounts.keys() <= info.context.metabolites.keys()):
        return table
    reading: Reading = info.context
    ones = [reading.metabolites[name] for name, amount in amounts.items() if _is_minus_one(amount)]
    with _at("vmax"):
        named = [one for one in ones if one.name and one.name.casefold() in str(table.get("vmax")).casefold()]
        substrate = (named or ones)[0] if len(named or ones) == 1 else Substance()
        counts = numerator(table["vmax"], substrate.name) if has_unit(table.get("vmax")) else ""
    if counts == "mol":
        return _per_mole(table, substrate, reading, bool(ones))
    for one in ones if counts == "g" else ():
        if one.unit == "mM" and not has_unit(amounts[one.name]):
            reading.notes.append(
                f'{one.name} is in mM but a vmax is in grams; its stoichiometry of -1 is read as "-1 mmol/g". '
                'If you mean "-1 g/g", write that'
            )
    if counts == "g":
        with _at("vmax"):
            table = table | {"vmax": convert(table["vmax"], "g/g/h", None, substrate.name, reading.own_cells)}
    with _at("biomass_yield"):
        if has_unit(given := table.get("biomass_yield")):
            try:
                of = substrate if counts else Substance()
                return table | {"biomass_yield": _yield(given, "g", of)}
            except WrongDimension as error:
                raise InputError(f"{error}. A yield per mole goes with a top uptake, {_HOW}") from None
    return table


def _per_mole(table: dict[str, Any], substrate: Substance, reading: Reading, found: bool) -> dict[str, Any]:
    if not found:
        raise KeyedError("stoichiometry", f"vmax is an uptake, so this is in moles per mole taken up, {_HOW}")
    with _at("vmax"):
        changed: dict[str, Any] = {
            "vmax": convert(table["vmax"], "mmol/g/h", None, substrate.name, reading.own_cells)
        }
    with _at("stoichiometry"):
        changed["stoichiometry"] = {
            name: _amount(amount, reading.metabolites[name])
            for name, amount in table["stoichiometry"].items()
        }
        reading.notes += [
            f"{name} is in g/L, but beside an uptake in moles its bare stoichiometry is in mol/mol; write the unit"
            for name, amount in table["stoichiometry"].items()
            if reading.metabolites[name].unit == "g/L" and name != substrate.name and not has_unit(amount)
        ]
    with _at("biomass_yield"):
        if has_unit(given := table.get("biomass_yield")):
            changed["biomass_yield"] = _yield(str(given), "mmol", substrate)
        elif given:
            raise InputError(
                f"vmax is an uptake in moles, so the yield needs its unit, g/mmol or g/g, {_HOW}"
            )
    return table | changed


def _amount(given: Any, of: Substance) -> Any:
    """An entry of the stoichiometry per mmol of substrate, as the quantity per gram that stands for it."""
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        return given
    text = str(given) if has_unit(given) else f"{given} mmol/mmol"
    if has_unit(given) and not _per_moles(text, of):
        raise InputError(f"vmax is an uptake in moles, so give {of.name} in moles per mole, not as {given!r}")
    return f"{convert(text, f'{of.amount}/mmol', of.molar_mass, of.name)!r} {of.amount}/g"


def _per_moles(text: str, of: Substance) -> bool:
    """Whether a quantity is moles or grams per mole. Grams per gram have the dimension of the first."""
    above = numerator(text, of.name)
    try:
        convert(text, f"{above}/mol", None, of.name)
    except InputError:
        return False
    return bool(above)


def _yield(text: str, per: str, substrate: Substance) -> float:
    """Grams of biomass per gram or per mmol of the substrate."""
    if numerator(text, substrate.name) == "mol":
        raise InputError(f"{text!r} counts moles, but a yield is grams of biomass for what is taken up")
    return convert(text, f"g/{per}", substrate.molar_mass, substrate.name)


def _is_minus_one(amount: Any) -> bool:
    try:
        return (convert(amount, "mol/mol") if isinstance(amount, str) else amount) == -1
    except InputError:  # not a plain ratio; its own key reads it
        return False


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyedError(key, str(error)) from None
