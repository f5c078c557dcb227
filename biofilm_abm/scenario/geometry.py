"""The tables that say where: a lattice or a network, and regions of it."""

# pydantic copies mutable defaults.
# ruff: noqa: RUF012

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.limits import MAX_RANDOM, MAX_SITES, at_most
from biofilm_abm.scenario.values import (
    InputFile,
    KeyedError,
    Length,
    Name,
    Position,
    Rate,
    Seed,
    Table,
    choice,
    positive,
    quantity,
    whole,
)
from biofilm_abm.space.geometry import Lattice

Count = Annotated[int, whole(1, MAX_SITES)]


class Axes(Table):
    """A table with an entry for each axis."""

    def by_axis(self) -> dict[str, Any]:
        """The entries that are given, in the order x, y, z."""
        return {axis: getattr(self, axis) for axis in self.given("x", "y", "z")}


class Shape(Axes):
    x: Count
    y: Count
    z: Count | None = None


class Size(Axes):
    x: Length
    y: Length
    z: Length | None = None


class GridAsGiven(Table):
    """Any two of shape, size and spacing, or the shape alone."""

    shape: Shape | None = None
    size: Size | None = None
    spacing: Length | None = None
    periodic: list[Annotated[str, choice("x", "y", "z")]] = []

    def completed(self) -> "Grid":
        """The grid with all three."""
        size = self.size.by_axis() if self.size else {}
        if self.shape:
            shape = self.shape.by_axis()
            spacing = self.spacing or (size["x"] / shape["x"] if size else 1.0)
        elif size and self.spacing:
            spacing = self.spacing
            at_most(math.prod(length / spacing for length in size.values()), MAX_SITES, "sites")
            shape = {axis: max(round(length / spacing), 1) for axis, length in size.items()}
        else:
            raise InputError("expected two of shape, size and spacing, or shape alone")
        if size and size.keys() != shape.keys():
            raise InputError("shape and size must have the same axes")
        for axis, length in size.items():
            if not math.isclose(length, shape[axis] * spacing, rel_tol=1e-9):
                raise InputError(
                    f"size.{axis} is {length:.10g} um, but {shape[axis]} sites of {spacing:.10g} um span "
                    f"{shape[axis] * spacing:.10g} um; each axis needs a whole number of square sites"
                )
        if "z" in self.periodic and "z" not in shape:
            raise KeyedError("periodic", "the lattice has no z axis")
        return Grid.model_construct(
            shape=Shape.model_construct(**shape),
            size=Size.model_construct(None, **{axis: count * spacing for axis, count in shape.items()}),
            spacing=spacing,
            periodic=sorted(set(self.periodic)),
        )


class Grid(GridAsGiven):
    shape: Shape
    size: Size
    spacing: Length

    def lattice(self) -> Lattice:
        counts = self.shape.by_axis()
        return Lattice(counts, dict.fromkeys(counts, self.spacing), self.periodic)


def read_grid(table: Any) -> Grid:
    """The whole grid, from the keys that a scenario gives."""
    return GridAsGiven.model_validate(table).completed()


class Node(Table):
    volume: Annotated[float, positive("um^3")] = 1.0


class Edge(Table):
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    exchange: dict[str, Rate] = {}
    flow: dict[str, Rate] = {}
    length: Length = 1.0


class Network(Table):
    nodes: dict[Name, Node]
    edges: list[Edge] = []


def _interval(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError("expected [low, high] with low < high")
    return ends


Interval = Annotated[list[Position], AfterValidator(_interval)]


class Box(Axes):
    x: Interval | None = None
    y: Interval | None = None
    z: Interval | None = None


class Point(Axes):
    x: Position
    y: Position
    z: Position | None = None


class Disc(Table):
    center: Point
    radius: Length


class Random(Table):
    count: Annotated[int, whole(1, MAX_RANDOM)]
    radius: Annotated[float, quantity("um")] = 0.0
    seed: Seed = 0
    within: Name = "everywhere"


class Region(Table):
    box: Box | None = None
    disc: Disc | None = None
    mask: InputFile | None = None
    nodes: list[Name] | None = None
    random: Random | None = None
    blocks: Annotated[str, choice("biomass", "everything")] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.given("box", "disc", "mask", "nodes", "random")) != 1:
            raise InputError("expected exactly one of box, disc, mask, nodes and random")
        return self
