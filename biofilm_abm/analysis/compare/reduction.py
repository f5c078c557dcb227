"""The network that stands for a lattice: its volumes, rates, supplies and initial values."""

from typing import Any

import numpy as np

from biofilm_abm.analysis.compare.partition import EDGE, Partition, spreads, unused_name
from biofilm_abm.analysis.compare.transport import Transport
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import site_values
from biofilm_abm.scenario.values import Spatial

Tables = dict[str, Any]
_QUICK = 0.01  # cell-free sites that are renewed within this share of the run are at steady state
_TOLERANCE = 1e-8  # a network is cheap, so its own error can be negligible


def check_reducible(scenario: Scenario) -> None:
    """Refuse what no network can stand for."""
    faults = {
        "it is a network already; to compare values of p on it, use sweep": scenario.network,
        "it has no species": not scenario.species,
        "changes: a network's rates are derived for fixed conditions; remove them with --set changes=none": any(
            change.repeats(scenario.time.end) for change in scenario.changes
        ),
        "control.range: a compartment has no one place from which to hear a local signal; "
        "remove it with --set control.range=none": scenario.control.range,
        "its nodes do not yet take processes, a tank or detachment": scenario.processes
        or scenario.tank
        or scenario.biomass.detach,
        "every species has a p of its own, so the regimes would all be the same; remove one": all(
            one.p is not None for one in scenario.species.values()
        ),
    }
    for name, metabolite in scenario.metabolites.items():
        fault = (
            f"metabolites.{name}.boundary: a network has no constant flux; use fixed, or transfer and bulk"
        )
        faults[fault] = any(side.flux for side in metabolite.boundary.values())
    for fault, found in faults.items():
        if found:
            raise InputError(f"cannot reduce {scenario.name}: {fault}")


class Reduction:
    """Networks for one partition. `start` is the lattice's initial biomass, as `Partition.biomass` sums it."""

    def __init__(self, partition: Partition, start: np.ndarray) -> None:
        self.partition, self.scenario, self._start = partition, partition.scenario, start
        room = partition.room.sum(axis=0)
        self._transport = {name: Transport(self.scenario, name, room) for name in self.scenario.metabolites}
        self._media: list[np.ndarray] = []  # masks of cell-free sites that are nodes
        self._medium_of: dict[str, int] = {}
        self._eliminated: list[str] = []
        for name in self._transport:
            self._place_surroundings(name)

    def _place_surroundings(self, name: str) -> None:
        """Cell-free sites are eliminated, unless they are a store that the colony can drain or fill."""
        transport, colony = self._transport[name], self.partition.colony
        pools = [sites for sites in transport.pools(colony) if not colony[sites].all()]
        slowest = max((transport.renewal_time(sites, ~colony[sites]) for sites in pools), default=0.0)
        if slowest > _QUICK * self.scenario.time.end:
            mask = np.isin(np.arange(colony.size), np.concatenate(pools)) & ~colony
            same = [np.array_equal(mask, other) for other in self._media]
            self._medium_of[name] = [*same, True].index(True)
            self._media += [mask] * (not any(same))
        elif pools:
            self._eliminated.append(name)

    def network(self, count: int) -> tuple[Tables, np.ndarray]:
        """The scenario with up to `count` nodes of colony, which come first, and the compartment of each."""
        scenario, (node, parents) = self.scenario, self.partition.nodes(count)
        names = self._node_names(parents)
        volume = self.partition.volume
        sites = np.array(
            [*np.bincount(node[node >= 0], volume[node >= 0]), *(volume[mask].sum() for mask in self._media)]
        )

        def by_node(values: np.ndarray) -> dict[str, float] | float:
            return {name: _rounded(value) for name, value in zip(names, values, strict=False) if value} or 0.0

        def means(spatial: Spatial, labels: np.ndarray) -> np.ndarray:
            inside = labels >= 0
            return (
                np.bincount(
                    labels[inside],
                    (volume * scenario.lattice.spread(site_values(scenario, spatial)))[inside],
                    len(sites),
                )
                / sites
            )

        tables = scenario.to_dict()
        for key in ("grid", "regions", "biomass", "changes", "output", "fit"):
            tables.pop(key, None)
        tables["control"]["occupancy_threshold"] = scenario.occupancy_threshold
        edges: dict[tuple[int, int], dict[str, float]] = {}
        for name, metabolite in scenario.metabolites.items():
            labels, medium = node.copy(), self._medium_of.get(name)
            if medium is not None:
                labels[self._media[medium]] = len(parents) + medium
            between, outside, inflow = self._transport[name].conductances(labels, len(sites))
            for a, b in np.argwhere(np.triu(between)):
                edges.setdefault((a, b), {})[name] = _rounded(between[a, b] / sites[a])
            table = {
                key: one for key, one in tables["metabolites"][name].items() if key in ("unit", "molar_mass")
            }
            table["initial"] = by_node(means(metabolite.initial, labels))
            if outside.any():
                level = inflow / np.where(outside > 0, outside, 1)
                table["supply"] = {"rate": by_node(outside / sites), "level": by_node(level)}
            tables["metabolites"][name] = table
        for (name, species), start, moves in zip(
            scenario.species.items(), self._start, spreads(scenario), strict=True
        ):
            # Biomass cannot move between nodes, so one that starts empty would stay so.
            shared = start if start.all() else start.sum() * self.partition.sizes / self.partition.sizes.sum()
            density = (shared / self.partition.sizes)[parents] if moves else means(species.initial, node)
            tables["species"][name].pop("spreading", None)
            tables["species"][name]["initial"] = by_node(density)
        if not isinstance(scenario.control.weights, float):
            tables["control"]["weights"] = by_node(means(scenario.control.weights, node))
        if scenario.control.normalization == "paper":
            tables["control"]["normalization"] = "per_site"
            for table in (tables["control"], *tables["species"].values()):
                if "sigma" in table:
                    table["sigma"] *= int(self.partition.sites.sum())
        tables["network"] = {
            "nodes": {
                name: {"volume": float(n * self.partition.site_volume)}
                for name, n in zip(names, sites, strict=True)
            },
            "edges": [{"from": names[a], "to": names[b], "exchange": one} for (a, b), one in edges.items()],
        }
        tables["title"] = f"{scenario.name} reduced to {len(parents)} nodes"
        tables["solver"] = {"tolerance": min(scenario.solver.tolerance, _TOLERANCE)}
        return tables, parents

    def _node_names(self, parents: np.ndarray) -> list[str]:
        names = list(self.partition.names)
        if len(parents) > len(names):
            names = [f"node {number}" for number in range(len(parents))]
        for _ in self._media:
            names.append(unused_name("medium", names))
        return names

    def assumptions(self, reference: str) -> list[str]:
        """What the networks take for granted, in words. `reference` names the run that gave the partition."""
        partition, scenario, moves = self.partition, self.scenario, spreads(self.scenario).any()
        sizes = ", ".join(f"{name} ({n:,})" for name, n in zip(partition.names, partition.sites, strict=True))
        split = "by region" if partition.by_regions else f"by access to {partition.nutrient}"
        filled = ", ".join(name for name, one in scenario.metabolites.items() if one.filled)
        own_p = ", ".join(name for name, one in scenario.species.items() if one.p is not None)
        notes = {
            f"The colony's sites are split {split}: {sizes}.": True,
            "Each node is well mixed. Its rates match steady diffusion with even uptake in each node.": True,
            f"The colony spreads, but nodes cannot: they have its shape at {scenario.time.end:g} h in the "
            f"{reference} run, out to {EDGE:.0%} of its peak density. The inoculum is diluted over that "
            "shape, and no biomass passes between nodes.": moves,
            "On the lattice, the colony of each moment is split in the same proportions, so biomass "
            "also passes between its halves.": partition.follows_colony,
            "A species that starts outside a compartment is shared among all of them by volume.": not (
                self._start[spreads(scenario)].all()
            ),
            f"Transport of {filled} is that through the biomass at the end of the {reference} run.": filled,
            f"Cell-free sites (agar, air, medium) are at steady state for {', '.join(self._eliminated)}, "
            "and are folded into the supplies and exchange rates.": self._eliminated,
            f"Cell-free sites are a store of {', '.join(self._medium_of)} that is renewed slowly or never, "
            "so they are kept as a further node without cells, named medium.": self._media,
            f'Normalization "paper" is written as "per_site" with sigma times the {partition.sites.sum():,} '
            "sites, which is the same while all are occupied.": scenario.control.normalization == "paper",
            f"In every regime, {own_p} keeps its own p.": own_p,
            f'The law "{scenario.control.law}" takes no notice of p.': scenario.control.law != "max_entropy",
        }
        return [note for note, applies in notes.items() if applies]


def _rounded(value: float) -> float:
    """Without the rounding errors that would make a rate of 10 read as 9.999999999999998."""
    return float(f"{value:.12g}")
