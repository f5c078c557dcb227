"""Reactions that take no share of anyone's resources, and the tank."""

# pydantic copies mutable defaults.
# ruff: noqa: RUF012

from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import ValidationInfo, model_validator

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.substances import Reading, Substance
from biofilm_abm.scenario.units import WrongDimension, convert, has_unit
from biofilm_abm.scenario.values import (
    LARGEST,
    ByField,
    KeyedError,
    Length,
    Name,
    Rate,
    Spatial,
    Table,
    choice,
    positive,
    quantity,
    spatial,
    unknown,
)
from biofilm_abm.space.geometry import SIDES

MOST_FACTORS = 4


class Process(Table):
    rate: Annotated[Spatial, spatial()]
    proportional_to: list[Name] = []
    half_saturation: ByField[Annotated[float, positive("{c}")]] = {}
    inhibition: ByField[Annotated[float, positive("{c}")]] = {}
    hill: ByField[Annotated[float, quantity(low=0.1, high=100)]] = {}
    stoichiometry: ByField[Annotated[float, quantity("{a}/g", -LARGEST)]]

    @model_validator(mode="before")
    @classmethod
    def _rate_in_its_unit(cls, table: Any, info: ValidationInfo) -> Any:
        if not (info.context and isinstance(table, dict) and "rate" in table):
            return table
        factors = table.get("proportional_to", [])
        factors = [factors] if isinstance(factors, str) else factors
        if not isinstance(factors, list) or len(factors) > MOST_FACTORS:
            raise KeyedError("proportional_to", f"expected a list of at most {MOST_FACTORS} fields")
        fields = [*info.context.metabolites, *info.context.species]
        for name in factors:
            if name not in fields:
                raise KeyedError("proportional_to", unknown("field", str(name), fields))
        changed = table["stoichiometry"] if isinstance(table.get("stoichiometry"), dict) else {}
        units, rate = _rate_units(info.context, factors, list(changed)), table["rate"]
        if isinstance(rate, dict):
            rate = {key: one if key == "file" else _number(one, units) for key, one in rate.items()}
        return table | {"rate": _number(rate, units), "proportional_to": factors}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not any(self.stoichiometry.values()):
            raise KeyedError("stoichiometry", "expected at least one field that changes")
        for name in self.hill.keys() - self.half_saturation.keys() - self.inhibition.keys():
            raise KeyedError("hill", f"{name} needs a half_saturation or an inhibition")
        return self

    def needs(self) -> list[str]:
        """The fields without which it stops."""
        return [*self.proportional_to, *self.half_saturation]


def _rate_units(reading: Reading, factors: list[str], changed: list[str]) -> list[str]:
    """Per hour, and per concentration of all its factors but one; or, without any, a concentration per hour."""
    of_factors, of_changed = (
        [reading.metabolites.get(name, Substance()).unit for name in names] for names in (factors, changed)
    )
    if not factors:
        return [f"{unit}/h" for unit in set(of_changed) if len(set(of_changed)) == 1] + ["1/h"]
    per = {"g/L": "*L/g", "mM": "/mM"}
    return [
        "1/h" + "".join(map(per.__getitem__, some))
        for some in combinations(of_factors[::-1], len(factors) - 1)
    ] + ["1/h"]


def _number(rate: Any, units: list[str]) -> Any:
    if not (isinstance(rate, str) and has_unit(rate)):
        return rate
    for unit in units:
        try:
            return convert(rate, unit)
        except WrongDimension:
            continue
        except InputError as error:
            raise KeyedError("rate", str(error)) from None
    raise KeyedError(
        "rate", f"{rate!r} has the wrong dimension; expected a quantity that converts to {units[0]}"
    )


class Tank(Table):
    side: Annotated[str, choice(*SIDES)]
    depth: Length
    dilution: Rate = 0.0
