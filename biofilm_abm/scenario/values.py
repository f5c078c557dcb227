"""The kinds of value that a key can take, as pydantic types."""

import difflib
import math
import re
from collections.abc import Callable, Collection
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo, WrapValidator, model_validator

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.limits import MAX_NAME
from biofilm_abm.scenario.substances import Substance
from biofilm_abm.scenario.units import convert

NAMED_P = {"utilitarian": 1.0, "nash": 0.0, "egalitarian": -100.0, "elitist": 100.0}
LARGEST = 1e100  # products of a few such values still fit in a float


class KeyedError(InputError):
    """A fault in one entry of the table that is being read."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def unknown(kind: str, name: str, known: Collection[str]) -> str:
    """The message for a name that is not among `known`, with the nearest that is."""
    folded = {option.casefold(): option for option in known}
    if near := difflib.get_close_matches(name.casefold()[:MAX_NAME], folded, n=1):
        return f"unknown {kind} {shown(name)}; did you mean {folded[near[0]]!r}?"
    options = ", ".join(list(known)[:20]) + (", ..." if len(known) > 20 else "")
    return f"unknown {kind} {shown(name)}; " + (f"expected one of {options}" if known else "there are none")


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > LARGEST:
        return "so large a number"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


class Later:
    """Marks a key that the first release did not have. It is not written at its default, so that a scenario which
    does not use it stays the same text."""


class Table(BaseModel):
    """A TOML table with fixed keys."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    @cache
    def attributes(cls) -> dict[str, str]:
        """The attribute that holds each key."""
        return {about.alias or name: name for name, about in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = cls.attributes()
        if not isinstance(given, dict):
            raise InputError(f"expected a table with keys among {', '.join(keys)}, not {shown(given)}")
        for key in given:
            if key not in keys:
                raise KeyedError(key, unknown("key", key, keys))
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def goes_unsaid(cls, key: str, value: Any) -> bool:
        """Whether `key` is left out when it has this value."""
        about = cls.model_fields[cls.attributes()[key]]
        empty = not value and not isinstance(value, float | int)
        return (empty or Later in about.metadata) and value == about.default

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]


class FileValues(NamedTuple):
    """A value for each site: the array in `file` times `scale`."""

    file: str
    scale: float


def number(unit: str = "", low: float = 0, high: float = LARGEST, *, positive: bool = False) -> Callable:
    """A reader of one quantity within bounds. In `unit`, {c} is the current metabolite's concentration
    and {a} its amount."""

    def read(value: Any, info: ValidationInfo) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError(f"expected a number, not {shown(value)}")
        if info.context:
            result = info.context.value(value, unit)
        else:
            result = convert(value, unit) if isinstance(value, str) else value
        if isinstance(result, float) and not math.isfinite(result):
            raise InputError(f"expected a finite number, not {value}")
        if positive and result <= 0:
            raise InputError(f"must be greater than 0, not {shown(value)}")
        if result < low:
            bound = f"be at least {low:g}" if low else "not be negative"
            raise InputError(f"must {bound}, but is {shown(value)}")
        if result > high:
            raise InputError(f"must be at most {high:g}, but is {shown(value)}")
        return float(result)

    return read


def quantity(unit: str = "", low: float = 0, high: float = LARGEST) -> PlainValidator:
    """A number in `unit`, or a string with any unit that converts to it."""
    return PlainValidator(number(unit, low, high))


def positive(unit: str = "") -> PlainValidator:
    """A quantity above zero."""
    return PlainValidator(number(unit, 1 / LARGEST, positive=True))


def whole(low: int, high: int = 2**63 - 1) -> PlainValidator:
    """A whole number within bounds."""

    def read(value: Any) -> int:
        if isinstance(value, str):
            value = convert(value, "")
        if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0 or value < low:
            raise InputError(f"expected a whole number of at least {low}, not {shown(value)}")
        if value > high:
            raise InputError(f"the limit is {high:,}, not {shown(value)}")
        return int(value)

    return PlainValidator(read)


def spatial(unit: str = "") -> PlainValidator:
    """One quantity, a table of them by region, or a file of them."""
    read_number = number(unit)

    def entry(key: str, read: Callable, value: Any, info: ValidationInfo) -> Any:
        try:
            return read(value, info)
        except InputError as error:
            raise KeyedError(key, str(error)) from None

    def read(value: Any, info: ValidationInfo) -> "Spatial":
        if not isinstance(value, dict):
            return read_number(value, info)
        if "file" not in value:
            return {region: entry(region, read_number, one, info) for region, one in value.items()}
        for key in value.keys() - FileValues._fields:
            raise KeyedError(key, unknown("key", key, FileValues._fields))
        scale = entry("scale", read_number, value.get("scale", 1), info)
        return FileValues(entry("file", _input_file, value["file"], info), scale)

    return PlainValidator(read)


def choice(*options: str) -> PlainValidator:
    """One of some words, in any letter case."""
    folded = {option.casefold(): option for option in options}

    def read(value: Any) -> str:
        word = value.strip() if isinstance(value, str) else shown(value)
        if word.casefold() not in folded:
            raise InputError(unknown("value", word, options))
        return folded[word.casefold()]

    return PlainValidator(read)


def _label(value: Any) -> int | str:
    if isinstance(value, str) and re.fullmatch(r"#[0-9a-fA-F]{6}", value.strip()):
        return value.strip().lower()
    if not re.fullmatch(r"\d{1,15}(\.0)?", shown(value).strip("'")):
        raise InputError(f'expected a whole number, or a colour such as "#ff0000", not {shown(value)}')
    return int(float(value))


def _input_file(value: Any, info: ValidationInfo) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected a file name in quotes, not {shown(value)}")
    assert info.context
    return info.context.inputs.add(value)


def _name(value: Any) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = shown(value)  # a node called 1 is a string as a key, but a number in an edge
    if not (isinstance(value, str) and value.strip() and value.isprintable() and len(value) <= MAX_NAME):
        raise InputError(f"expected a name of 1 to {MAX_NAME} printable characters, not {shown(value)}")
    return value


def _exponent(value: Any, info: ValidationInfo) -> float:
    if isinstance(value, str) and (word := value.strip().casefold())[:1].isalpha():
        if word not in NAMED_P:
            raise InputError(unknown("value", value, [*NAMED_P, "a finite number"]))
        return NAMED_P[word]
    return number(low=-LARGEST)(value, info)


def _each_substance(*, or_species: bool) -> WrapValidator:
    """Read each entry of a table in the unit of the metabolite that its key names."""

    def read(table: Any, handler: Callable, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            raise InputError(f"expected a table by metabolite, such as {{ glucose = 1 }}, not {shown(table)}")
        assert info.context
        reading = info.context
        result: dict[str, Any] = {}
        known = (dict.fromkeys(reading.species, Substance()) if or_species else {}) | reading.metabolites
        for name, value in table.items():
            if name not in known:
                raise KeyedError(name, unknown("metabolite" + " or species" * or_species, name, known))
            reading.current = known[name]
            reading.owner = name.removesuffix(" (dead)") if or_species else reading.owner
            result |= handler({name: value})
        return result

    return WrapValidator(read)


T = TypeVar("T")
ByMetabolite = Annotated[dict[str, T], _each_substance(or_species=False)]
ByField = Annotated[dict[str, T], _each_substance(or_species=True)]
Spatial = float | dict[str, float] | FileValues

Name = Annotated[str, PlainValidator(_name)]
Label = Annotated[int | str, PlainValidator(_label)]
InputFile = Annotated[str, PlainValidator(_input_file)]
Exponent = Annotated[float, PlainValidator(_exponent)]
Seed = Annotated[int, whole(0)]
Hours = Annotated[float, quantity("h")]
Duration = Annotated[float, positive("h")]
Rate = Annotated[float, quantity("1/h")]
Length = Annotated[float, positive("um")]
Position = Annotated[float, quantity("um", -LARGEST)]
Diffusivity = Annotated[float, quantity("um^2/h")]
Density = Annotated[float, positive("g/L")]
Concentration = Annotated[float, quantity("{c}")]
Concentrations = Annotated[Spatial, spatial("{c}")]
Rates = Annotated[Spatial, spatial("1/h")]
Constants = ByMetabolite[Annotated[float, positive("{c}")]]
