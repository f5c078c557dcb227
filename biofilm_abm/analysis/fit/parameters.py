"""The keys that a fit varies, on a scale from 0 at the lower bound to 1 at the upper."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.load import load_quietly
from biofilm_abm.scenario.overrides import join_key, parse_value, split_key
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.values import shown

MOST_PARAMETERS = 20


class Parameter(NamedTuple):
    key: str
    start: float
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return self.low * self.high > 0

    @property
    def span(self) -> float:
        return float(np.log(self.high / self.low)) if self.logarithmic else self.high - self.low

    def value(self, place: float) -> float:
        return float(
            self.low * np.exp(place * self.span) if self.logarithmic else self.low + place * self.span
        )

    def place(self, value: float) -> float:
        return float(np.log(value / self.low) if self.logarithmic else value - self.low) / self.span

    def slope(self, place: float) -> float:
        """Of the value, by the place."""
        return abs(self.span * (self.value(place) if self.logarithmic else 1.0))


def parse_bounds(options: Iterable[str]) -> dict[str, list[Any]]:
    """Read options of the form KEY=LOW:HIGH."""
    found = {}
    for option in options:
        key, _, bounds = option.rpartition("=")
        if not key.strip() or bounds.count(":") != 1:
            raise InputError(f"--vary {option}: expected KEY=LOW:HIGH, such as control.sigma=0.1:10")
        found[key.strip()] = [parse_value(bound) for bound in bounds.split(":")]
    return found


def _value_at(scenario: Scenario, key: str) -> float:
    found: Any = scenario.to_dict()
    for part in split_key(key):
        found = (
            dict(enumerate(found)).get(int(part))
            if isinstance(found, list) and part.isdecimal()
            else found.get(part)
            if isinstance(found, dict)
            else None
        )
    if not isinstance(found, float):
        cause = "no value" if found is None else f"{shown(found)}, not one real number,"
        raise InputError(f"the scenario has {cause} to start from")
    return found


def parameters_of(scenario: Scenario, vary: Mapping[str, Sequence[Any]]) -> list[Parameter]:
    """Those of the scenario's `[fit]` table, and `vary`. Bounds are read as the key itself is, units and all."""
    given = [*(scenario.fit.vary if scenario.fit else {}).items(), *vary.items()]
    wanted, found = {join_key(*split_key(key)): bounds for key, bounds in given}, []
    if not 1 <= len(wanted) <= MOST_PARAMETERS:
        raise InputError(f"expected 1 to {MOST_PARAMETERS} keys to vary, in [fit] or as --vary KEY=LOW:HIGH")
    for key, bounds in wanted.items():
        try:
            if isinstance(bounds, str) or not isinstance(bounds, Sequence) or len(bounds) != 2:
                raise InputError("expected a low and a high bound")
            low, high = (_value_at(load_quietly(scenario, {key: bound}), key) for bound in bounds)
            start = _value_at(scenario, key)
            if not low < high:
                raise InputError(f"the low bound, {low:g}, is not below the high one, {high:g}")
            if not low <= start <= high:
                raise InputError(f"it starts at {start:g}, which is not between {low:g} and {high:g}")
        except InputError as error:
            raise InputError(f"cannot vary {key}: {error}") from None
        found.append(Parameter(key, start, low, high))
    return found
