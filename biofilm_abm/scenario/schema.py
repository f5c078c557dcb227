"""The scenario: attributes named as the keys of its file, in hours, micrometres and g/L or mM."""

# pydantic copies mutable defaults.
# ruff: noqa: RUF012

import math
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
import tomli_w
from pydantic import Field, PlainValidator, PrivateAttr, ValidationInfo, field_validator, model_validator

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.biology import Biomass, Boundary, Metabolite, Sigma, Species
from biofilm_abm.scenario.counting import BySpecies
from biofilm_abm.scenario.geometry import Edge, Grid, Network, Region, read_grid
from biofilm_abm.scenario.limits import MAX_TITLE
from biofilm_abm.scenario.processes import Process, Tank
from biofilm_abm.scenario.stages import Stage
from biofilm_abm.scenario.values import (
    LARGEST,
    ByField,
    ByMetabolite,
    Concentration,
    Concentrations,
    Duration,
    Exponent,
    FileValues,
    Hours,
    KeyedError,
    Length,
    Name,
    Rates,
    Spatial,
    Table,
    choice,
    number,
    quantity,
    shown,
    spatial,
    unknown,
    whole,
)
from biofilm_abm.space.geometry import Geometry, Lattice, Nodes

FORMAT = 1
FIELDS = ("concentration", "biomass", "dead_biomass", "allocation", "exchange")
BY_SPECIES = "species_exchange"  # saved only on request
ROUNDING = 1e-12  # times that differ by this fraction are the same time


class Time(Table):
    end: Duration
    save_every: Duration

    @property
    def frames(self) -> int:
        """How many frames are saved, with those at 0 and at the end."""
        return math.ceil(self.end / self.save_every * (1 - ROUNDING)) + 1


def _threshold(value: Any, info: ValidationInfo) -> float | str:
    if isinstance(value, str) and (word := value.strip().casefold())[:1].isalpha():
        if word != "full":
            raise InputError(unknown("value", value, ["full", "a density"]))
        return word
    return number("g/L", 1 / LARGEST, positive=True)(value, info)


class Control(Table):
    p: Exponent = 0.0
    sigma: Sigma = 1.0
    normalization: Annotated[str, choice("per_site", "paper", "relative")] = "per_site"
    occupancy_threshold: Annotated[float | str, PlainValidator(_threshold)] = 1e-3
    law: Annotated[str, choice("max_entropy", "dfba", "unregulated", "young_ramkrishna")] = "max_entropy"
    tie_width: Annotated[float, quantity(low=1e-6, high=0.1)] = 1e-3
    horizon: Hours = 0.0
    update: Annotated[str, choice("compiled", "agents")] = "compiled"
    interval: Duration = 0.1
    quorum: Annotated[str, choice("community", "species")] = "community"
    weights: Annotated[Spatial, spatial()] = 1.0
    range: Length | None = None

    @property
    def power(self) -> float:
        """Under the laws other than max_entropy, a share goes as (return + offset * top return) ^ power."""
        return {"dfba": 1 / self.tie_width, "young_ramkrishna": 1.0}.get(self.law, 0.0)

    @property
    def offset(self) -> float:
        """Without it, these laws would jump as the last return falls to zero, and starved sites chatter."""
        return 1.0 if self.law == "dfba" else 1e-6

    @model_validator(mode="after")
    def _horizon_applies(self) -> Self:
        if self.horizon and self.law != "max_entropy":
            raise KeyedError("horizon", f'applies only to law = "max_entropy", not to "{self.law}"')
        if self.horizon and self.range:
            raise KeyedError("horizon", "cannot be combined with control.range")
        return self


class SupplyChange(Table):
    rate: Rates | None = None
    level: Concentrations | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.given("rate", "level"):
            raise InputError("expected rate, level or both")
        return self


class Change(Table):
    at: Hours
    every: Duration | None = None
    until: Hours | None = None
    add: ByField[Concentrations] = {}
    set: ByField[Concentration] = {}
    multiply: ByField[Annotated[float, quantity()]] = {}
    mix: list[Name] = []
    region: Name = "everywhere"
    supply: ByMetabolite[SupplyChange] = {}
    boundary: ByMetabolite[Boundary] = {}
    series: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any((self.add, self.set, self.multiply, self.mix, self.supply, self.boundary, self.series)):
            raise InputError("expected at least one of add, set, multiply, mix, supply, boundary and series")
        if self.until is not None and (self.every is None or self.until < self.at):
            raise KeyedError(
                "until", "is the time of the last repeat: it needs every, and must not be before at"
            )
        if self.region != "everywhere" and not (self.set or self.multiply or self.mix):
            raise KeyedError(
                "region", "applies only to set, multiply and mix; add and supply take a table by region"
            )
        return self

    def repeats(self, end: float) -> int:
        """How many times the change happens up to and including `end`."""
        last = min(end, math.inf if self.until is None else self.until) * (1 + ROUNDING)
        if last < self.at:
            return 0
        return int((last - self.at) / self.every) + 1 if self.every else 1


class Output(Table):
    fields: list[Annotated[str, choice(*FIELDS, BY_SPECIES)]] = list(FIELDS)
    metabolites: list[Name] | None = None

    @field_validator("fields")
    @classmethod
    def _each_once(cls, fields: list[str]) -> list[str]:
        return [name for name in (*FIELDS, BY_SPECIES) if name in fields]


class Start(Table):
    run: str
    time: Hours | None = None


class Solver(Table):
    tolerance: Annotated[float, quantity(low=1e-12, high=1e-2)] = 5e-4


def _varied(table: Any, prefix: str = "") -> dict[str, list[float | str]]:
    """Bounds by dotted key. Without quotes round a key, TOML makes nested tables of it."""
    if not isinstance(table, dict):
        raise InputError(f'expected a table such as {{ "control.sigma" = [0.1, 10] }}, not {shown(table)}')
    found: dict[str, list[float | str]] = {}
    for key, bounds in table.items():
        if isinstance(bounds, dict):
            found |= _varied(bounds, f"{prefix}{key}.")
        elif (
            isinstance(bounds, list)
            and len(bounds) == 2
            and all(isinstance(one, int | float | str) for one in bounds)
        ):
            found[prefix + key] = bounds
        else:
            raise KeyedError(prefix + key, "expected [low, high]")
    return found


class Fit(Table):
    vary: Annotated[dict[str, list[float | str]], PlainValidator(lambda table: _varied(table))] = {}


class Origin:
    """What a scenario keeps of its loading: enough to load it again with other overrides."""

    geometry: Geometry

    def __init__(self) -> None:
        self.name = "scenario"
        self.label = "scenario"
        self.folder = ""
        self.tables: dict[str, Any] = {}
        # For each species with an included file: its own keys, and the overrides made to it since.
        self.included: dict[str, tuple[dict[str, Any], dict[tuple[str, ...], Any]]] = {}
        self.files: dict[str, bytes] = {}
        self.stored_as: dict[str, str] = {}
        self.warnings: list[str] = []
        self.arrays: dict[str, np.ndarray] = {}
        # As read, so that the stored run is needed only once.
        self.start_frame: tuple[Start, Any] | None = None
        self.masks: dict[str, Any] = {}
        self.scattered: dict[str, np.ndarray] = {}
        self.shares: dict[str, np.ndarray] = {}


class Scenario(Table):
    """A checked scenario, as `load_scenario` returns it."""

    format: Annotated[int, whole(1, FORMAT)] = FORMAT
    title: Annotated[str, Field(max_length=MAX_TITLE, coerce_numbers_to_str=True)] = ""
    grid: Annotated[Grid, PlainValidator(read_grid)] | None = None
    network: Network | None = None
    time: Time
    control: Control = Field(default_factory=Control)
    regions: dict[Name, Region] = {}
    biomass: Biomass = Field(default_factory=Biomass)
    metabolites: ByMetabolite[Metabolite] = {}
    species: BySpecies[Species] = {}
    processes: dict[Name, Process] = {}
    tank: Tank | None = None
    start: Start | None = None  # loading turns it into initial values
    changes: list[Change] = []
    stages: list[Stage] = []
    output: Output = Field(default_factory=Output)
    solver: Solver = Field(default_factory=Solver)
    fit: Fit | None = None

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @property
    def name(self) -> str:
        """The stem of the file that it came from."""
        return self._origin.name

    @property
    def warnings(self) -> list[str]:
        """What was doubtful about it."""
        return list(self._origin.warnings)

    @property
    def files(self) -> dict[str, bytes]:
        """The contents of its input files, by the relative paths that `to_toml` gives them."""
        return dict(self._origin.files)

    @property
    def geometry(self) -> Geometry:
        """What answers every question about positions, volumes and faces."""
        origin = self._origin
        if not hasattr(origin, "geometry"):
            nodes = self.network.nodes if self.network else {}
            origin.geometry = (
                self.grid.lattice() if self.grid else Nodes({name: one.volume for name, one in nodes.items()})
            )
        return origin.geometry

    @property
    def lattice(self) -> Lattice:
        """The geometry of a scenario that is known to have a grid."""
        assert isinstance(self.geometry, Lattice)
        return self.geometry

    @property
    def nodes(self) -> Nodes:
        """The geometry of a scenario that is known to have a network."""
        assert isinstance(self.geometry, Nodes)
        return self.geometry

    @property
    def grows(self) -> bool:
        """Whether it is a network with more than one stage."""
        return any(stage.at for stage in self.stages)

    def all_edges(self) -> list[Edge]:
        """Those of the network and of all its stages."""
        edges = self.network.edges if self.network else []
        return [*edges, *(edge for stage in self.stages for edge in stage.edges or ())]

    def series(self) -> dict[str, list[Stage]]:
        """The stages, by the name of their series."""
        found: dict[str, list[Stage]] = {}
        for stage in self.stages:
            found.setdefault(stage.series, []).append(stage)
        return found

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes of an array over sites."""
        return self.geometry.dims

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array over sites."""
        if self.grid:  # without the geometry, since the limits are checked before any array is made
            return tuple(self.grid.shape.by_axis().values())[::-1]
        return self.geometry.shape

    @property
    def spacing(self) -> float:
        """The side of a site in um, along x if the axes differ; 1 on a network."""
        return self.lattice.step("x") if self.grid else 1.0

    @property
    def full_density(self) -> float | None:
        """The density of biomass at which a site is full, in g/L."""
        spreading = (one.spreading.density for one in self.species.values() if one.spreading)
        return self.biomass.full_density or next(spreading, None)

    @property
    def occupancy_threshold(self) -> float:
        """`control.occupancy_threshold` in g/L."""
        if isinstance(given := self.control.occupancy_threshold, str):
            return self.biomass.full_density or (self.full_density or 0.0) / 2
        return given

    def coords(self) -> dict[str, np.ndarray]:
        """For each axis, the centres of the sites in um, or the names of the nodes."""
        return self.geometry.coords()

    def frame_times(self) -> np.ndarray:
        """0, save_every, 2 save_every, ... and the end, in hours."""
        counts, step = np.arange(self.time.frames, dtype=float), self.time.save_every
        # As a ratio, three steps of 0.1 are 0.3, which is what `data.sel(time=0.3)` looks for.
        ratio = Fraction(step).limit_denominator(10**6)
        times = counts * float(ratio.numerator) / ratio.denominator if float(ratio) == step else counts * step
        times[-1] = self.time.end
        return times

    def to_dict(self) -> dict[str, Any]:
        """The tables of the resolved scenario: defaults filled in, units converted, includes inlined."""
        return _tables(self)

    def to_toml(self) -> str:
        """The resolved scenario. Beside `files`, it loads back to the same numbers, bit for bit."""
        return tomli_w.dumps(self.to_dict())

    def __eq__(self, other: object) -> bool:
        # As text, because the order of a table by region matters.
        return isinstance(other, Scenario) and (self.to_toml(), self.files) == (other.to_toml(), other.files)


def _tables(value: Any) -> Any:
    if isinstance(value, float | str):
        return value
    if isinstance(value, Table):
        entries = ((key, getattr(value, name)) for key, name in value.attributes().items())
        return {key: _tables(entry) for key, entry in entries if not value.goes_unsaid(key, entry)}
    if isinstance(value, FileValues):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _tables(entry) for key, entry in value.items()}
    return [_tables(entry) for entry in value] if isinstance(value, list) else value
