"""A network, or a lattice of a few sites, as nodes and edges in the unit square."""

import tomllib
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from biofilm_abm.render.runs import Run

_MOST_NODES_BY_DISTANCE = 150  # the better layout takes a time that grows with the cube of the nodes


@dataclass(frozen=True)
class Graph:
    names: list[str]
    places: np.ndarray  # (node, xy), within -1 to 1
    edges: np.ndarray  # (edge, from/to)
    flows: np.ndarray  # those of the edges that carry a one-way flow

    @property
    def gap(self) -> float:
        """The usual distance from a node to the nearest other, at most 2."""
        return float(np.median(KDTree(self.places).query(self.places, k=2)[0][:, 1].clip(max=2)))


def graph_of(run: Run) -> Graph:
    """The nodes are in the order of the run's flattened sites."""
    if run.dims == ("node",):
        return _network(run)
    index = np.indices(run.shape).reshape(len(run.shape), -1).T
    axes = [(n, axis, run.centres(axis)) for n, axis in enumerate(run.dims) if run.shape[n] > 1]
    names = [", ".join(f"{axis} = {at[site[n]]:g}" for n, axis, at in axes[::-1]) or "site" for site in index]
    if run.shape[-2] == index.shape[0] == 2:
        names = ["lower", "upper"]
    edges = np.argwhere(np.triu(np.abs(index[:, None] - index).sum(axis=2) == 1))
    slant = 0.4 * index[:, :1] if len(run.shape) == 3 else 0
    return Graph(names, _centred(index[:, :-3:-1] + slant), edges, edges[:0])


def _network(run: Run) -> Graph:
    names = run.names("node")
    number = {name: n for n, name in enumerate(names)}

    def numbered(pairs: list[tuple[str, str]]) -> np.ndarray:
        known = [(number[a], number[b]) for a, b in pairs if a in number and b in number]
        return np.array(known, int).reshape(-1, 2)

    edges = numbered(list(zip(run.names("edge_from"), run.names("edge_to"), strict=True)))
    written = tomllib.loads(run.data.attrs.get("scenario", "")).get("network", {}).get("edges", [])
    flows = numbered([(e["from"], e["to"]) for e in written if any(e.get("flow", {}).values())])
    graph = nx.empty_graph(len(names))
    graph.add_edges_from(edges.tolist())
    if len(names) <= 2:
        places = {n: (0, n) for n in graph}
    elif len(names) > _MOST_NODES_BY_DISTANCE:
        places = nx.spring_layout(graph, seed=0) if len(names) <= 1000 else nx.circular_layout(graph)
    elif nx.is_connected(graph) and max(degree for _, degree in graph.degree) > 2:
        places = nx.kamada_kawai_layout(graph)
    else:  # a chain has more room on a circle than on a line
        places = nx.circular_layout(graph)
    return Graph(names, _centred(np.array([places[n] for n in graph])), edges, flows)


def _centred(places: np.ndarray) -> np.ndarray:
    places = places - (places.min(axis=0) + places.max(axis=0)) / 2
    return places / (np.abs(places).max() or 1)
