"""The sites without cells: for which metabolites they are eliminated, and the nodes that stand for them otherwise."""

from collections.abc import Iterable, Mapping

import numpy as np

from biofilm_abm.analysis.compare.pieces import Piece, parted
from biofilm_abm.analysis.compare.transport import Transport
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import WALL, blocked, site_values

_QUICK = 0.01  # cell-free sites that are renewed within this share of the run are at steady state


def _changed(scenario: Scenario) -> set[str]:
    return {name for one in scenario.changes for name in (*one.add, *one.set, *one.multiply, *one.mix)}


def _acted_on(scenario: Scenario) -> set[str]:
    """What a change or a process alters, or such a process reads, where there are no cells."""
    names = _changed(scenario)
    for one in scenario.processes.values():
        if (involved := {*one.stoichiometry, *one.needs()}) <= scenario.metabolites.keys():
            names |= involved | one.inhibition.keys()
    return names


class Medium:
    """The colony always fills `smallest`, and ends as `largest`, with these `transports` under all conditions."""

    def __init__(
        self,
        scenario: Scenario,
        transports: Iterable[Mapping[str, Transport]],
        smallest: np.ndarray,
        largest: np.ndarray,
    ) -> None:
        self._scenario, self._cells, kept = scenario, len(largest), _acted_on(scenario)
        reaches = {name: np.zeros(self._cells, bool) for name in scenario.metabolites}
        overgrown = largest & ~smallest
        for under_conditions in transports:
            for name, transport in under_conditions.items():
                for sites in transport.pools(largest):
                    free = ~np.append(largest, True)[sites]
                    reaches[name][sites[free]] = True
                    if free.any() and transport.renewal_time(sites, free) > _QUICK * scenario.time.end:
                        kept.add(name)
        spread, codes = scenario.lattice.spread, blocked(scenario)
        is_open, habitable = spread(codes != WALL), spread(codes == 0, False)
        for name, metabolite in scenario.metabolites.items():
            stored = (
                spread(site_values(scenario, metabolite.initial) > 0) | (name in _changed(scenario))
            ) & is_open
            if any(name in one.mix for one in scenario.changes):
                reaches[name] |= is_open & (overgrown | ~largest)
            elif (reaches[name] & habitable).any():
                reaches[name] |= overgrown  # it gets to where the colony has yet to come
            elif stored[overgrown].any():
                reaches[name] |= stored  # it lies in wait there
                kept.add(name)
        self.kept = [name for name in reaches if name in kept and reaches[name].any()]
        self.eliminated = [name for name in reaches if name not in kept and reaches[name].any()]
        # Sites that the same metabolites reach are of one kind.
        marks = np.reshape([reaches[name] for name in self.kept], (-1, self._cells)).T
        self._kinds = [
            (np.flatnonzero((marks == mark).all(axis=1)), np.array(self.kept)[mark].tolist())
            for mark in (np.unique(marks, axis=0)[::-1] if self.kept else ())
            if mark.any()
        ]

    def layers(self, count: int) -> int:
        """Into how many nodes each kind of site is divided, round a colony of `count`."""
        return max(count // 2 // max(len(self._kinds), 1), 1) if count > 3 else 1

    def holders(self, count: int) -> list[list[str]]:
        """The metabolites of each node."""
        return [names for _, names in self._kinds for _ in range(self.layers(count))]

    def pieces(
        self, transports: Mapping[str, Transport], occupancy: np.ndarray, counts: Iterable[int]
    ) -> list[list[Piece]]:
        """The nodes for each count: layers round the colony, thin where its draw makes the level fall steeply."""
        found: dict[int, list[Piece]] = {count: [] for count in counts}
        for sites, names in self._kinds:
            whole = Piece(sites, 1 - occupancy[sites]).trimmed()
            if max(map(self.layers, found)) > 1:
                nearness, importance = transports[names[0]].plume(occupancy, self._scenario.time.end)
            for count, pieces in found.items():
                rest = whole
                for left in range(self.layers(count), 1, -1):
                    layer, rest = parted(rest, -nearness[rest.sites], importance, 1 / left)
                    pieces.append(layer)
                pieces.append(rest)
        return list(found.values())
