"""A lattice's timed changes, as they act on a network."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from biofilm_abm.analysis.compare.conditions import Conditions, Event
from biofilm_abm.analysis.compare.layout import Layout
from biofilm_abm.analysis.compare.tables import Tables, by_node, region_of
from biofilm_abm.scenario.schema import Change, Scenario
from biofilm_abm.scenario.sites import WALL, blocked, region_mask, site_values


def _on_field(change: Change, field: str, layout: Layout) -> list[tuple[np.ndarray | None, Tables]]:
    """The steps that stand for what a change does to one field, each with the nodes to which it applies."""
    scenario, lattice = layout.scenario, layout.scenario.lattice
    held = layout.holds(field) & (layout.mean(np.ones(lattice.cells.count)) > 0)  # and so not the tank
    share = (layout.mean(lattice.spread(region_mask(scenario, change.region)) * 1.0) * held).round(9)
    steps: list[tuple[np.ndarray | None, Tables]] = []
    if field in change.mix and (share >= 0.5).any():
        steps.append((share >= 0.5, {"mix": [field]}))
    factor = 0.0 if field in change.set else change.multiply.get(field, 1.0)
    for part in np.unique(share[share > 0]) if factor != 1 else ():
        steps.append((share == part, {"multiply": {field: float(1 - part + part * factor)}}))
    added = share * change.set.get(field, 0.0)
    if field in change.add:
        is_open = blocked(scenario) != WALL if field in scenario.metabolites else blocked(scenario) == 0
        added = added + layout.density(
            field, lattice.spread(site_values(scenario, change.add[field]) * is_open)
        )
    return [*steps, (None, {"add": {field: added}})] if added.any() else steps


def network_changes(
    scenario: Scenario,
    history: Sequence[Event],
    layout_at: Callable[[float], Layout],
    series: Mapping[Conditions, str],
    names: Sequence[str],
    regions: dict[str, Any],
) -> list[Tables]:
    """The tables of `changes`. The regions that they need are added to `regions`."""
    found = []
    for index, change in enumerate(scenario.changes):
        fields = list(dict.fromkeys([*change.mix, *change.multiply, *change.set, *change.add]))
        known: dict[Layout, list[Tables]] = {}
        repeats = []
        for event in (one for one in history if one.change == index):
            if (layout := layout_at(event.time)) not in known:
                known[layout] = [
                    step | {"region": region_of(names, nodes, regions)}
                    if nodes is not None
                    else {"add": {field: by_node(names, step["add"][field])}}
                    for field in fields
                    for nodes, step in _on_field(change, field, layout)
                ]
            switch = [{"series": series[event.conditions]}] * bool(change.supply or change.boundary)
            repeats.append((event.time, known[layout] + switch))
        for steps, alike in groupby(repeats, lambda repeat: repeat[1]):
            first, *later = (time for time, _ in alike)
            when = {"at": first}
            if later and change.every:
                when |= {"every": change.every, "until": later[-1] + change.every / 2}
            found += [when | step for step in steps]
    return found
