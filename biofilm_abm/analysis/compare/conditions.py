"""The supplies and sides that hold at each time, as timed changes set them."""

from typing import NamedTuple

from biofilm_abm.engine.changes import next_time
from biofilm_abm.scenario.schema import ROUNDING, Change, Scenario

# For each metabolite, the numbers of the changes that still show in its supply and sides, from the earliest.
Conditions = tuple[tuple[int, ...], ...]


class Event(NamedTuple):
    time: float
    change: int
    conditions: Conditions  # from then on


def at_start(scenario: Scenario) -> Conditions:
    return ((),) * len(scenario.metabolites)


def _settings(change: Change, name: str) -> set[str]:
    supply = change.supply.get(name)
    return {*(supply.given("rate", "level") if supply else ()), *change.boundary.get(name, ())}


def _after(scenario: Scenario, name: str, showing: tuple[int, ...], newest: int) -> tuple[int, ...]:
    kept, covered = [], set[str]()
    for index in (newest, *showing[::-1]):
        if not (settings := _settings(scenario.changes[index], name)) <= covered:
            kept.append(index)
            covered |= settings
    return tuple(kept[::-1])


def alters_biomass(scenario: Scenario, change: Change) -> bool:
    return bool({*change.add, *change.set, *change.multiply, *change.mix} - scenario.metabolites.keys())


def events(scenario: Scenario) -> list[Event]:
    """Each repeat of each change, in the order in which they happen."""
    due = [
        (float(f"{next_time(change, done):.12g}"), index)
        for index, change in enumerate(scenario.changes)
        for done in range(change.repeats(scenario.time.end))
    ]
    found, now = [], at_start(scenario)
    for time, index in sorted(due):
        now = tuple(
            _after(scenario, name, one, index) for name, one in zip(scenario.metabolites, now, strict=True)
        )
        found.append(Event(time, index, now))
    return found


def at_time(scenario: Scenario, history: list[Event], time: float) -> Conditions:
    past = [event.conditions for event in history if event.time <= time * (1 + ROUNDING)]
    return past[-1] if past else at_start(scenario)
