"""The nodes that stand for a lattice, at each stage of its growth: their shapes, and what passes between them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from biofilm_abm.analysis.compare import conditions, handover
from biofilm_abm.analysis.compare.conditions import Conditions
from biofilm_abm.analysis.compare.extent import room_fields, spreads
from biofilm_abm.analysis.compare.layout import Layout
from biofilm_abm.analysis.compare.medium import Medium
from biofilm_abm.analysis.compare.nodes import Nodes
from biofilm_abm.analysis.compare.partition import Partition
from biofilm_abm.analysis.compare.reference import Interval, Reference, Snapshot
from biofilm_abm.analysis.compare.transport import Conductances, Transport, transports
from biofilm_abm.engine.operators import pressure_operator, reaction_rates
from biofilm_abm.engine.system import build_system
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.names import dead_name, field_names
from biofilm_abm.scenario.schema import Scenario

_MOST_CONDITIONS = 12


def check_reducible(scenario: Scenario) -> None:
    """Refuse what no network can stand for."""
    faults = {
        "it is a network already; to compare values of p on it, use sweep": scenario.network,
        "it has no species": not scenario.species,
        f"changes: they give more than {_MOST_CONDITIONS} different sets of supplies and sides": (
            len({event.conditions for event in conditions.events(scenario)}) > _MOST_CONDITIONS
        ),
        "control.range: a compartment has no one place from which to hear a local signal; "
        "remove it with --set control.range=none": scenario.control.range,
        "every species has a p of its own, so the regimes would all be the same; remove one": all(
            one.p is not None for one in scenario.species.values()
        ),
    }
    for name, metabolite in scenario.metabolites.items():
        boundaries = [metabolite.boundary, *(change.boundary.get(name, {}) for change in scenario.changes)]
        fault = (
            f"metabolites.{name}.boundary: a network has no constant flux; use fixed, or transfer and bulk"
        )
        faults[fault] = any(side.flux for boundary in boundaries for side in boundary.values())
    for fault, found in faults.items():
        if found:
            raise InputError(f"cannot reduce {scenario.name}: {fault}")


class Shape(NamedTuple):
    """One network at one stage."""

    snapshot: Snapshot
    layout: Layout
    transport: dict[Conditions, dict[str, Conductances]]
    census: handover.Census | None  # if biomass spreads


class Course(NamedTuple):
    """One network at all stages."""

    parents: np.ndarray  # the compartment of each node of the colony; those come first
    shapes: Sequence[Shape]
    at: np.ndarray  # (stage) h
    handovers: list[dict[str, np.ndarray]]  # on the way to each stage, by field: (from, to) in mean sites


class Reduction:
    """For one partition, from one run of the lattice."""

    def __init__(self, partition: Partition, reference: Reference) -> None:
        self.partition, self.reference, self.scenario = partition, reference, partition.scenario
        scenario, self.history = partition.scenario, conditions.events(partition.scenario)
        held = [conditions.at_start(scenario), *(event.conditions for event in self.history)]
        self.conditions = list(dict.fromkeys(held))
        self._law = next((one.spreading for one in scenario.species.values() if one.spreading), None)
        largest = smallest = partition.colony
        if reference.grows:
            largest = partition.filled(reference.last.state) > 0
            smallest = np.all([partition.filled(one.state) >= 1 for one in reference.stages], axis=0)
        self.medium = Medium(scenario, self._transports(reference.last, largest).values(), smallest, largest)
        if spreads(scenario).any():
            self._pressure, self._probe = pressure_operator(scenario), build_system(scenario, 1, False, False)

    def _room(self, snapshot: Snapshot, inside: np.ndarray) -> np.ndarray:
        return snapshot.state[room_fields(self.scenario)].sum(axis=0) * inside

    def _transports(self, snapshot: Snapshot, inside: np.ndarray) -> dict[Conditions, dict[str, Transport]]:
        """A metabolite whose own conditions are the same has the same object."""
        scenario, room = self.scenario, self._room(snapshot, inside)
        made = {
            showing: transports(scenario, room, [scenario.changes[index] for index in showing])
            for showing in {one for held in self.conditions for one in held}
        }
        return {
            held: {
                name: made[showing][name] for name, showing in zip(scenario.metabolites, held, strict=True)
            }
            for held in self.conditions
        }

    def courses(self, counts: Iterable[int]) -> list[Course]:
        """With up to so many nodes of colony. Counts that come to the same network give it once."""
        nodes = Nodes(self.partition, self.reference, max(counts := list(counts)))
        counts = sorted({len(nodes.parents(count)) for count in counts})
        by_stage = [self._shapes(nodes, snapshot, counts) for snapshot in self.reference.stages]
        intervals = (
            self.reference.intervals(self._law.exponent + 1) if self._law and self.reference.grows else []
        )
        at = np.cumsum([0.0, *(one.pace for one in intervals)])
        return [
            Course(nodes.parents(count), shapes, at, [{}, *map(self._handover, pairwise(shapes), intervals)])
            for count, shapes in zip(counts, zip(*by_stage, strict=True), strict=True)
        ]

    def _shapes(self, nodes: Nodes, snapshot: Snapshot, counts: list[int]) -> list[Shape]:
        """For each count. They share the lattice's matrices, whose factors are the main cost."""
        scenario, colonies = self.scenario, nodes.pieces(snapshot, counts)
        occupancy = (
            self.partition.filled(snapshot.state) if self.reference.grows else self.partition.colony * 1.0
        )
        room, lattice = self._room(snapshot, occupancy > 0), self._transports(snapshot, occupancy > 0)
        media = self.medium.pieces(lattice[self.conditions[0]], occupancy, counts)
        layouts = [
            Layout(scenario, colony, medium, self.medium.holders(len(colony)))
            for colony, medium in zip(colonies, media, strict=True)
        ]
        seen = [snapshot] if self.reference.grows else self.reference.samples
        return [
            Shape(snapshot, layout, self._conductances(layout, lattice, room, seen), census)
            for layout, census in zip(layouts, self._censuses(layouts, snapshot, occupancy > 0), strict=True)
        ]

    def _conductances(
        self,
        layout: Layout,
        lattice: dict[Conditions, dict[str, Transport]],
        room: np.ndarray,
        seen: Sequence[Snapshot],
    ) -> dict[Conditions, dict[str, Conductances]]:
        """Each learns from the snapshots that were taken under its own conditions."""
        then = [conditions.at_time(self.scenario, self.history, one.time) for one in seen]
        known: dict[Transport, Conductances] = {}
        for held, by_name in lattice.items():
            for row, (name, transport) in enumerate(by_name.items()):
                if transport not in known:
                    alike = [one for one, its in zip(seen, then, strict=True) if its[row] == held[row]]
                    known[transport] = layout.conductances(
                        name, transport, room, alike, self.reference.highest[row]
                    )
        return {
            held: {name: known[one] for name, one in by_name.items()} for held, by_name in lattice.items()
        }

    def _censuses(
        self, layouts: Sequence[Layout], snapshot: Snapshot, inside: np.ndarray
    ) -> list[handover.Census | None]:
        scenario = self.scenario
        if not spreads(scenario).any():
            return [None] * len(layouts)
        within = sparse.diags_array(1.0 * inside)
        between = (within @ self._pressure.between @ within).tocsr()
        between.eliminate_zeros()
        pressure = Transport(self._pressure._replace(between=between), len(scenario.shape) == 2)
        rates = reaction_rates(self._probe, snapshot.state)

        def census(layout: Layout) -> handover.Census:
            density, growth = (
                np.array(list(map(layout.density, field_names(scenario), values)))
                for values in (snapshot.state, rates)
            )
            room = density[room_fields(scenario)].sum(axis=0)
            return handover.Census(layout.volume, density, growth, room, layout.openings(pressure))

        return list(map(census, layouts))

    def _handover(self, ends: tuple[Shape, Shape], interval: Interval) -> dict[str, np.ndarray]:
        scenario, fields, (before, after), found = self.scenario, field_names(self.scenario), ends, {}
        assert before.census and after.census and self._law
        censuses = before.census, after.census

        def swept(name: str, contact: np.ndarray) -> np.ndarray:
            profile = np.mean([one.layout.profile(name, one.snapshot) for one in ends], axis=0)
            return handover.swept((before.layout, after.layout), name, profile, contact)

        # What a change does to the biomass is not left over: the network has that change too.
        jumped = any(
            before.snapshot.time < event.time <= after.snapshot.time
            and conditions.alters_biomass(scenario, scenario.changes[event.change])
            for event in self.history
        )
        for owner, species in scenario.species.items():
            for name in (one for one in (owner, dead_name(owner)) if one in fields):
                row, law = fields.index(name), species.spreading
                speed = law.diffusivity if law and row in room_fields(scenario) else 0.0
                found[name] = (
                    swept(name, handover.contact_of(censuses))
                    if jumped
                    else handover.left_over(censuses, interval, row, self._law, speed)
                )
        for name in self.medium.kept:
            contact = np.sum([one.transport[self.conditions[0]][name].between for one in ends], axis=0)
            found[name] = swept(
                name, contact if np.any(contact) else _touching(before.layout, after.layout, name)
            )
        return found


def _touching(before: Layout, after: Layout, name: str) -> np.ndarray:
    """For what does not diffuse, nodes are in contact by the sites that pass between them."""
    overlap = (before.members(name).T @ after.members(name)).toarray()
    return (overlap + overlap.T) * (1 - np.eye(len(overlap)))
