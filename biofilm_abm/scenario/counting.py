"""The keys that say how the others are counted: a metabolite's unit, and a species' factors."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo, WrapValidator

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.units import Cells
from biofilm_abm.scenario.values import LARGEST, Name, T, number, shown


def _concentration_unit(value: Any, info: ValidationInfo) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected a unit in quotes, not {shown(value)}")
    assert info.context
    return info.context.set_unit(value)


def _factor(key: str, unit: str, low: float) -> PlainValidator:
    """One of a species' `Cells`, which the keys that follow it are converted by."""
    read_number = number(unit, low, positive=True)

    def read(value: Any, info: ValidationInfo) -> float:
        factor = read_number(_without_count(value) if isinstance(value, str) else value, info)
        assert info.context
        info.context.cells[info.context.owner] = replace(info.context.own_cells, **{key: factor})
        return factor

    return PlainValidator(read)


def _without_count(text: str) -> str:
    """A species' factor without what it is per: "0.4 g/L" for "0.4 g/L per OD600"."""
    count = "(OD(600)?( unit)?|cell|cfu)"
    return re.sub(rf"(?i)\s*((/|\bper )\s*{count}| {count}(\^?[-−]1|⁻¹))\s*$", "", text)


def _each_species(table: Any, handler: Callable, info: ValidationInfo) -> Any:
    """Read each species with its own factors for optical density and counts of cells."""
    if not isinstance(table, dict):
        return handler(table)
    assert info.context
    result: dict[str, Any] = {}
    for name, value in table.items():
        info.context.owner, info.context.cells[name] = name, Cells(name)
        result |= handler({name: value})
    info.context.owner = ""
    return result


BySpecies = Annotated[dict[Name, T], WrapValidator(_each_species)]
ConcentrationUnit = Annotated[str, PlainValidator(_concentration_unit)]
DensityPerOD = Annotated[float, _factor("od600", "g/L", 1 / LARGEST)]
CellMass = Annotated[float, _factor("cell_mass", "fg", 1)]  # less would be a bare number meant in g or pg
