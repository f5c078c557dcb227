"""The tables that say where: a lattice or a network, and regions of it."""

# pydantic copies mutable defaults.
# ruff: noqa: RUF012

import math
from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.limits import MAX_RANDOM, MAX_SITES, at_most
from biofilm_abm.scenario.values import (
    LARGEST,
    InputFile,
    KeyedError,
    Label,
    Later,
    Length,
    Name,
    Position,
    Rate,
    Seed,
    Table,
    choice,
    number,
    positive,
    quantity,
    whole,
)
from biofilm_abm.space.geometry import SIDES, Lattice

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


def _spacing(value: Any, info: ValidationInfo) -> "float | Size":
    if not isinstance(value, dict):
        return number("um", 1 / LARGEST, positive=True)(value, info)
    try:
        return Size.model_validate(value)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault.get("ctx", {}).get("error")
        key = str(fault["loc"][0]) if fault["loc"] else getattr(cause, "key", "x")
        raise KeyedError(key, str(cause or "this key is required")) from None


class GridAsGiven(Table):
    """Any two of shape, size and spacing, or the shape alone."""

    shape: Shape | None = None
    size: Size | None = None
    spacing: Annotated[float | Size, PlainValidator(_spacing)] | None = None
    periodic: list[Annotated[str, choice("x", "y", "z")]] = []
    axial: Annotated[StrictBool, Later] = False
    surroundings: dict[Annotated[str, choice(*SIDES)], Length] = {}
    view: Annotated[str, choice("side", "above")] | None = None

    def steps(self, axes: Collection[str]) -> dict[str, float]:
        """The spacing along each of these axes."""
        if not isinstance(self.spacing, Size):
            return dict.fromkeys(axes, self.spacing or 1.0)
        if self.spacing.by_axis().keys() != set(axes):
            raise KeyedError("spacing", f"expected one number, or one for each of {', '.join(axes)}")
        return self.spacing.by_axis()

    def completed(self) -> "Grid":
        """The grid with all three."""
        size, spacing = self.size.by_axis() if self.size else {}, self.spacing
        if self.shape:
            shape = self.shape.by_axis()
            spacing = spacing or (size["x"] / shape["x"] if size else 1.0)
            steps = self.steps(shape) if isinstance(spacing, Size) else dict.fromkeys(shape, spacing)
        elif size and spacing:
            steps = self.steps(size)
            at_most(math.prod(length / steps[axis] for axis, length in size.items()), MAX_SITES, "sites")
            shape = {axis: max(round(length / steps[axis]), 1) for axis, length in size.items()}
        else:
            raise InputError("expected two of shape, size and spacing, or shape alone")
        if size and size.keys() != shape.keys():
            raise InputError("shape and size must have the same axes")
        for axis, length in size.items():
            if not math.isclose(length, shape[axis] * steps[axis], rel_tol=1e-9):
                hint = "sites" if isinstance(spacing, Size) else "square sites, unless spacing gives { x, y }"
                raise InputError(
                    f"size.{axis} is {length:.10g} um, but {shape[axis]} sites of {steps[axis]:.10g} um span "
                    f"{shape[axis] * steps[axis]:.10g} um; each axis needs a whole number of {hint}"
                )
        self._check_sides(steps)
        return Grid.model_construct(
            None,
            **vars(self)
            | {
                "shape": Shape.model_construct(**shape),
                "size": Size.model_construct(
                    None, **{axis: count * steps[axis] for axis, count in shape.items()}
                ),
                "spacing": spacing,
                "periodic": sorted(set(self.periodic)),
            },
        )

    def missing_side(self, side: str, axes: Collection[str]) -> str:
        """Why the lattice does not have this side, or nothing if it has."""
        if SIDES[side] not in axes:
            return "the lattice has no z axis"
        if SIDES[side] in self.periodic:
            return f"there is no such side, as {SIDES[side]} is periodic"
        return "there is no such side, as the left is the axis" if self.axial and side == "left" else ""

    def _check_sides(self, steps: dict[str, float]) -> None:
        if "z" in self.periodic and "z" not in steps:
            raise KeyedError("periodic", "the lattice has no z axis")
        if self.axial and ("z" in steps or "x" in self.periodic):
            raise KeyedError(
                "axial", "needs a 2D lattice that is not periodic in x, since x is the distance from the axis"
            )
        if self.view == "above" and (self.axial or "z" in steps):
            raise KeyedError("view", "y points up on rings and in 3D")
        for side, depth in self.surroundings.items():
            if cause := self.missing_side(side, steps):
                raise KeyedError("surroundings", f"{side}: {cause}")
            if not steps[SIDES[side]] * (1 - 1e-9) <= depth <= 1e7 * steps[SIDES[side]]:
                raise KeyedError(
                    "surroundings", f"{side}: expected from 1 to 1e7 sites' depth, not {depth:g} um"
                )


class Grid(GridAsGiven):
    shape: Shape
    size: Size
    spacing: float | Size

    def lattice(self) -> Lattice:
        counts = self.shape.by_axis()
        return Lattice(counts, self.steps(counts), self.periodic, self.axial, self.surroundings)


def read_grid(table: Any) -> Grid:
    """The whole grid, from the keys that a scenario gives."""
    return GridAsGiven.model_validate(table).completed()


Volume = Annotated[float, positive("um^3")]
Opening = Annotated[float, quantity("um")]  # an area over a distance


class Node(Table):
    volume: Volume = 1.0
    outlet: Annotated[Opening, Later] = 0.0


class Edge(Table):
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    exchange: dict[str, Rate] = {}
    flow: dict[str, Rate] = {}
    length: Length = 1.0
    opening: Annotated[Opening, Later] = 0.0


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
    label: Label | None = None
    threshold: Annotated[float, quantity(low=-LARGEST)] | None = None
    invert: Annotated[StrictBool, Later] = False
    nodes: list[Name] | None = None
    random: Random | None = None
    blocks: Annotated[str, choice("biomass", "everything")] | None = None
    partial: Annotated[StrictBool, Later] = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.given("box", "disc", "mask", "nodes", "random")) != 1:
            raise InputError("expected exactly one of box, disc, mask, nodes and random")
        if self.partial and self.blocks:
            raise KeyedError(
                "partial", "cannot be combined with blocks, since a site is either open or closed"
            )
        if self.partial and (self.nodes is not None or (self.random and not self.random.radius)):
            raise KeyedError(
                "partial", "needs a shape: a box, a disc, random discs with a radius, or a picture"
            )
        if len(self.given("label", "threshold")) > bool(self.mask):
            raise InputError("label and threshold choose the inside of a mask; give a mask and one of them")
        return self
