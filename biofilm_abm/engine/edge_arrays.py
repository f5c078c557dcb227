"""From a network's edges to the links of its mesh."""

from collections.abc import Sequence

import numpy as np

from biofilm_abm.engine.columns import Columns
from biofilm_abm.scenario.geometry import Edge
from biofilm_abm.scenario.names import dead_name
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.stages import StageEdge
from biofilm_abm.space.diffusion import Diffusion
from biofilm_abm.space.mesh import finest_level


def links_of(scenario: Scenario) -> np.ndarray:
    """(2, link): the node that is fed and the other one, for each pair that an edge ever joins."""
    pairs = {_ends(scenario, edge) for edge in scenario.all_edges()}
    return (
        np.array(sorted({link for pair in pairs for link in (pair, pair[::-1])}), np.int64).reshape(-1, 2).T
    )


def _ends(scenario: Scenario, edge: Edge) -> tuple[int, int]:
    return scenario.nodes.index(edge.source), scenario.nodes.index(edge.target)


class Links:
    """Turns edges into the volume per hour that each link brings to its node, and that into the solver's rates."""

    def __init__(self, columns: Columns, diffusion: Diffusion) -> None:
        self._columns, self._diffusion = columns, diffusion
        self.node, self.other = finest_level(columns.mesh).links
        pairs = list(zip(self.node.tolist(), self.other.tolist(), strict=True))
        self._index = {pair: link for link, pair in enumerate(pairs)}
        self._back = np.array([self._index[pair[::-1]] for pair in pairs], np.int64)
        self._owners = {dead_name(name): name for name in columns.scenario.species}

    def _of_edges(self, edges: Sequence[Edge]) -> np.ndarray:
        """The link by which each edge feeds its target."""
        return np.array([self._index[_ends(self._columns.scenario, edge)[::-1]] for edge in edges], np.int64)

    def _summed(self, links: np.ndarray, values: list[float], field: str) -> np.ndarray:
        is_open = self._columns.values(1.0, field)
        return np.bincount(links, values, len(self.node)) * is_open[self.node] * is_open[self.other]

    def _one_way(self, links: np.ndarray, tables: list[dict[str, float]], field: str) -> np.ndarray:
        """The dead go with their species, unless they are named."""
        owner = self._owners.get(field, field)
        return self._summed(links, [one.get(field, one.get(owner, 0.0)) for one in tables], field)

    def carried(self, edges: Sequence[Edge], volume: np.ndarray) -> np.ndarray:
        """(row, link) in um^3/h, and in the last row the openings for spreading, in um."""
        columns, links = self._columns, self._of_edges(edges)
        found = np.zeros(self._diffusion.links.shape)
        for row, name in enumerate(list(columns.fields)[: self._diffusion.metabolites]):
            given = getattr(columns.scenario.metabolites.get(name), "exchange_rate", None)
            default = given if isinstance(given, float) else 0.0
            rates = [edge.exchange.get(name, 0.0 if name in edge.flow else default) for edge in edges]
            exchange = self._summed(links, rates, name) * volume[self.other]
            flow = self._one_way(links, [edge.flow for edge in edges], name) * volume[self.other]
            found[row] = exchange + exchange[self._back] + flow
        if species := next(iter(columns.scenario.species), None):  # all are kept out of the same nodes
            opening = self._summed(links, [edge.opening for edge in edges], species)
            found[-1] = opening + opening[self._back]
        return found

    def handed_over(self, edges: Sequence[StageEdge]) -> np.ndarray:
        """(field, link) in um^3."""
        links, tables = self._of_edges(edges), [edge.handover for edge in edges]
        return np.array([self._one_way(links, tables, name) for name in self._columns.fields])

    def set_rates(self, carried: np.ndarray, volume: np.ndarray) -> None:
        """Write the flows as rate * (m_other - m) for each link, plus drift * m for each node."""
        diffusion = self._diffusion
        diffusion.links[:] = carried / volume[self.node]
        for row, net in enumerate((carried - carried[:, self._back])[:-1]):
            diffusion.drift[row, self._columns.sites] = np.bincount(self.node, net, len(volume)) / volume
        diffusion.moves[:-1] |= carried[:-1].any(axis=1)
