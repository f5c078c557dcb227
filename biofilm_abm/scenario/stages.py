"""The stages through which a network goes as its biomass grows."""

# pydantic copies mutable defaults.
# ruff: noqa: RUF012

from typing import Annotated

from biofilm_abm.scenario.biology import Supply
from biofilm_abm.scenario.geometry import Edge, Opening, Volume
from biofilm_abm.scenario.values import ByMetabolite, Hours, Later, Name, Table, positive, quantity

FIRST_SERIES = "first"


class StageEdge(Edge):
    handover: dict[str, Annotated[float, quantity("um^3")]] = {}


class Stage(Table):
    """What it leaves out is as in `network` and `metabolites`."""

    series: Annotated[Name, Later] = FIRST_SERIES
    at: Annotated[Hours, Later] = 0.0
    biomass: Annotated[float, positive("fg")] | None = None
    volume: dict[Name, Volume] = {}
    outlet: dict[Name, Opening] = {}
    supply: ByMetabolite[Supply] = {}
    edges: list[StageEdge] | None = None
