"""Dividing the compartments into nodes, by what decides the allocation.

Each cut parts one node in two, across the direction in which its sites' traits differ most. It is kept as that
direction and a share of the volume, so that the same cuts divide the colony at every size.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from biofilm_abm.analysis.compare.extent import room_fields
from biofilm_abm.analysis.compare.partition import Partition
from biofilm_abm.analysis.compare.pieces import Piece, parted
from biofilm_abm.analysis.compare.reference import Reference, Snapshot
from biofilm_abm.scenario.names import field_names
from biofilm_abm.scenario.rates import share_of_top_rate
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import region_mask, site_values

_SHARES = np.linspace(0.05, 0.95, 37)  # at which a growing node may be cut
# What these traits count, where a pathway's rate over its top rate counts about 1.
_DENSITY, _SWITCH, _LEVEL = 0.5, 0.5, 0.3
_EMPTY = 0.1  # a site without cells counts this much, and the densest 1 more


def _traits(scenario: Scenario, snapshot: Snapshot, sites: np.ndarray) -> Iterator[np.ndarray]:
    """What the cells at these sites go by, each on a scale of about 1."""
    fields = dict(zip(field_names(scenario), snapshot.state[:, sites], strict=True))
    biomass = snapshot.state[room_fields(scenario)][:, sites]
    total = np.maximum(biomass.sum(axis=0), 1e-300)
    for name, species in scenario.species.items():
        reactions = [*species.pathways.values(), *species.maintenance.values()]
        weight = np.sqrt(3 / max(len(reactions), 1) * fields[name].sum() / total.sum())
        yield from (weight * share_of_top_rate(species, one, fields) + 0 * total for one in reactions)
    terms = [
        one.death.half_saturation | one.death.inhibition for one in scenario.species.values() if one.death
    ]
    terms += [one.half_saturation | one.inhibition for one in scenario.processes.values()]
    for name, constant in (term for one in terms for term in one.items()):
        yield _SWITCH * fields[name] / (constant + fields[name])
    yield _DENSITY * total * total.sum() / (total @ total or 1.0)
    yield from biomass / total if len(biomass) > 1 else ()
    for name in scenario.metabolites:  # another regime may find gradients where this one is saturated
        yield _LEVEL * fields[name] / (fields[name].max() or 1.0)
    given = [scenario.control.weights, *(one.rate for one in scenario.processes.values())]
    maps = [site_values(scenario, one) for one in given if not isinstance(one, float)]
    maps += [
        region_mask(scenario, one.region) * 1.0 for one in scenario.changes if one.region != "everywhere"
    ]
    yield from (scenario.lattice.spread(one)[sites] / (one.max() or 1.0) for one in maps)


class _View(NamedTuple):
    """The colony at one time, or if it does not grow, at all times together."""

    traits: np.ndarray  # (site of the colony, trait)
    row: np.ndarray  # (cell) its row in `traits`
    weight: np.ndarray  # (cell) of a whole site

    def of(self, piece: Piece) -> np.ndarray:
        return self.traits[self.row[piece.sites]]


class _Cut(NamedTuple):
    gain: float  # the variance that it removes
    direction: np.ndarray
    share: float


class Nodes:
    """Up to `most` nodes. The first cuts give any smaller number."""

    def __init__(self, partition: Partition, reference: Reference, most: int) -> None:
        self._partition, self._reference, self._scenario = partition, reference, partition.scenario
        self._volume = partition.volume
        samples = reference.samples if reference.grows else [reference.last]
        roots = [self._compartments(one) for one in samples]
        self._views = [self._view(one, pieces) for one, pieces in zip(samples, roots, strict=True)]
        nodes = [list(pieces) for pieces in zip(*roots, strict=True)]  # (node, view)
        self._cuts: list[tuple[int, _Cut]] = []
        options = list(map(self._best_cut, nodes))
        while len(nodes) < most and max(gains := [one.gain for one in options]) > 0:
            at = int(np.argmax(gains))
            self._cuts.append((at, options[at]))
            halves = [self._apply(options[at], *one) for one in zip(self._views, nodes[at], strict=True)]
            nodes[at : at + 1] = map(list, zip(*halves, strict=True))
            options[at : at + 1] = map(self._best_cut, nodes[at : at + 2])

    def _compartments(self, snapshot: Snapshot) -> list[Piece]:
        return self._partition.pieces(snapshot.state if self._reference.grows else None)

    def _view(self, snapshot: Snapshot, compartments: Sequence[Piece]) -> _View:
        scenario, sites = self._scenario, np.unique(np.concatenate([one.sites for one in compartments]))
        snapshots = [snapshot] if self._reference.grows else self._reference.samples
        traits = np.array([trait for one in snapshots for trait in _traits(scenario, one, sites)])
        row = np.zeros(len(self._volume), np.int64)
        row[sites] = np.arange(len(sites))
        room = np.mean([one.state[room_fields(scenario)].sum(axis=0) for one in snapshots], axis=0)
        weight = (room + _EMPTY * room.max()) * self._volume
        return _View(traits.T / np.sqrt(len(snapshots)), row, weight / (weight[sites].sum() or 1.0))

    def _apply(self, cut: _Cut, view: _View, piece: Piece) -> tuple[Piece, Piece]:
        return parted(
            piece, view.of(piece) @ cut.direction, self._volume, cut.share, whole=not self._reference.grows
        )

    def _best_cut(self, pieces: Sequence[Piece]) -> _Cut:
        seen = []
        for view, piece in zip(self._views, pieces, strict=True):
            if (weight := view.weight[piece.sites] * piece.shares).sum():
                traits = view.of(piece)
                seen.append((traits - np.average(traits, axis=0, weights=weight), weight, piece))
        if not seen:
            return _Cut(0.0, np.zeros(0), 0.0)
        variances, directions = np.linalg.eigh(sum(traits.T * weight @ traits for traits, weight, _ in seen))
        direction = directions[:, -1] * np.sign(directions[np.abs(directions[:, -1]).argmax(), -1])
        noise = (2 * self._scenario.solver.tolerance) ** 2 * sum(weight.sum() for _, weight, _ in seen)
        if variances[-1] <= noise:
            return _Cut(0.0, direction, 0.0)  # the sites are alike but for the solver's error
        gains, shares = np.zeros(1), _SHARES
        for traits, weight, piece in seen:
            order = np.argsort(score := traits @ direction)
            parts = (self._volume[piece.sites] * piece.shares, weight, weight * score)
            volume, mass, moment = (np.append(0, one[order].cumsum()) for one in parts)
            shares = _SHARES if self._reference.grows else volume[1:-1] / volume[-1]
            below, moment = (np.interp(shares * volume[-1], volume, one) for one in (mass, moment))
            gains = gains + moment**2 * mass[-1] / np.maximum(below * (mass[-1] - below), 1e-300)
        return _Cut(float(np.max(gains)), direction, float(shares[np.argmax(gains)]))

    def parents(self, count: int) -> np.ndarray:
        """The compartment of each node. There is at least one in each, and equal sites stay together."""
        parents = list(range(len(self._partition.names)))
        for at, _ in self._cuts[: max(count - len(parents), 0)]:
            parents.insert(at, parents[at])
        return np.array(parents)

    def pieces(self, snapshot: Snapshot, counts: Sequence[int]) -> list[list[Piece]]:
        """The nodes at the time of a snapshot, for each of these rising counts."""
        nodes, cuts, found = self._compartments(snapshot), iter(self._cuts), []
        view = self._view(snapshot, nodes)
        for count in counts:
            while len(nodes) < count:
                at, cut = next(cuts)
                nodes[at : at + 1] = self._apply(cut, view, nodes[at])
            found.append(list(nodes))
        return found
