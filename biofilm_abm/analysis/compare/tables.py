"""Arrays over nodes, as the tables of a scenario file."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from biofilm_abm.analysis.compare.transport import Conductances

Tables = dict[str, Any]


def unused_name(name: str, taken: Collection[str]) -> str:
    return unused_name(name + "_", taken) if name in taken else name


def rounded(value: float) -> float:
    """Without the rounding errors that would make a rate of 10 read as 9.999999999999998."""
    return float(f"{value:.12g}")


def by_node(names: Sequence[str], values: np.ndarray) -> dict[str, float] | float:
    return {name: rounded(value) for name, value in zip(names, values, strict=False) if value} or 0.0


def region_of(names: Sequence[str], chosen: np.ndarray, regions: Tables) -> str:
    """The name of the region of these nodes. It is added to `regions` if there is none yet."""
    nodes = [name for name, inside in zip(names, chosen, strict=True) if inside]
    if len(nodes) in (1, len(names)):
        return nodes[0] if len(nodes) == 1 else "everywhere"
    name = next((name for name, one in regions.items() if one == {"nodes": nodes}), None)
    name = name or unused_name(f"region {len(regions)}", [*names, *regions])
    regions[name] = {"nodes": nodes}
    return name


def supply_table(names: Sequence[str], volume: np.ndarray, found: Conductances) -> Tables:
    level = found.inflow / np.where(found.outside > 0, found.outside, 1)
    return {"rate": by_node(names, found.outside / volume), "level": by_node(names, level)}


def edge_tables(
    names: Sequence[str],
    volume: np.ndarray,
    exchange: Mapping[str, np.ndarray],
    openings: np.ndarray | None,
    handover: Mapping[str, np.ndarray],
) -> list[Tables]:
    """All are (from, to). `exchange` is in the unit of `volume` per hour, and the others in um and um^3."""
    edges: dict[tuple[int, int], Tables] = {}

    def edge(a: int, b: int) -> Tables:
        return edges.setdefault((a, b), {"from": names[a], "to": names[b]})

    for name, between in exchange.items():
        for a, b in np.argwhere(np.triu(between)).tolist():
            edge(a, b).setdefault("exchange", {})[name] = rounded(between[a, b] / volume[a])
    if openings is not None:
        for a, b in np.argwhere(np.triu(openings)).tolist():
            edge(a, b)["opening"] = rounded(openings[a, b])
    for name, passed in handover.items():
        for a, b in np.argwhere(passed).tolist():
            edge(a, b).setdefault("handover", {})[name] = rounded(passed[a, b])
    return list(edges.values())
