"""The tables that say what: metabolites and species."""

# pydantic copies mutable defaults.
# ruff: noqa: RUF012

import warnings
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, StrictBool, ValidationInfo, field_validator, model_validator

from biofilm_abm.errors import InputError, ScenarioWarning
from biofilm_abm.scenario.counting import CellMass, ConcentrationUnit, DensityPerOD
from biofilm_abm.scenario.uptake import by_uptake
from biofilm_abm.scenario.values import (
    LARGEST,
    ByMetabolite,
    Concentration,
    Concentrations,
    Constants,
    Density,
    Diffusivity,
    Exponent,
    KeyedError,
    Later,
    Length,
    Name,
    Rate,
    Rates,
    Seed,
    Spatial,
    Table,
    choice,
    number,
    positive,
    quantity,
    spatial,
)
from biofilm_abm.space.geometry import SIDES


def _sigma(value: Any, info: ValidationInfo) -> float:
    unit = "1/h" if info.context and info.context.relative else "g/L/h"
    return number(unit, 1 / LARGEST, positive=True)(value, info)


Sigma = Annotated[float, PlainValidator(_sigma)]


class Supply(Table):
    rate: Rates
    level: Concentrations


class Filled(Table):
    diffusivity: Diffusivity | None = None
    supply_rate: Rate | None = None


class Side(Table):
    fixed: Concentration | None = None
    flux: Annotated[float, quantity("{c}*um/h")] | None = None
    transfer: Annotated[float, quantity("um/h")] | None = None
    bulk: Concentration | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.given("fixed", "flux", "transfer", "bulk") not in (["fixed"], ["flux"], ["transfer", "bulk"]):
            raise InputError("expected { fixed }, { flux } or { transfer, bulk }")
        return self


Boundary = dict[Annotated[str, choice(*SIDES)], Side]


class InTank(Table):
    initial: Concentration = 0.0
    feed: Concentration = 0.0
    transfer: Annotated[float, quantity("um/h")] | None = None


class Metabolite(Table):
    unit: ConcentrationUnit = "g/L"
    molar_mass: Annotated[float, positive("g/mol")] | None = Field(None, validate_default=True)
    initial: Concentrations = 0.0
    diffusivity: Annotated[Spatial, spatial("um^2/h")] | None = None
    exchange_rate: Rates | None = None
    supply: Supply | None = None
    filled: Filled | None = None
    boundary: Boundary = {}
    tank: InTank | None = None

    @field_validator("molar_mass")
    @classmethod
    def _set_unit(cls, molar_mass: float | None, info: ValidationInfo) -> float | None:
        """Keys are read in the order above, so those that follow see the unit."""
        assert info.context
        name = info.context.current.name
        info.context.current = replace(info.context.current, molar_mass=molar_mass)
        info.context.metabolites[name] = info.context.current
        return molar_mass

    @model_validator(mode="after")
    def _one_way_to_move(self) -> Self:
        if len(self.given("diffusivity", "exchange_rate")) == 2:
            raise InputError("give diffusivity or exchange_rate, not both")
        return self


class Maintenance(Table):
    stoichiometry: ByMetabolite[Annotated[float, quantity("{a}/g", -LARGEST)]]
    vmax: Rate
    half_saturation: Constants = {}
    inhibition: Constants = {}

    _by_uptake = model_validator(mode="before")(by_uptake)


class Pathway(Maintenance):
    biomass_yield: Annotated[float, quantity("g/g")]


class Reactions(Table):
    equations: dict[Name, str]
    vmax: Rate
    half_saturation: Constants = {}
    inhibition: Constants = {}

    def pathways(self, metabolites: list[str]) -> dict[str, Pathway]:
        """The elementary flux modes, each saturating in what it consumes."""
        from biofilm_abm.pathways.from_reactions import pathways_from_reactions

        pathways = {}
        for name, mode in pathways_from_reactions(self.equations, metabolites).items():
            amounts = {key: float(amount) for key, amount in mode["stoichiometry"].items()}
            consumed = [key for key, amount in amounts.items() if amount < 0]
            for key in consumed:
                if key not in self.half_saturation:
                    raise InputError(f"half_saturation needs an entry for {key!r}, which {name} consumes")
            pathways[name] = Pathway.model_construct(
                stoichiometry=amounts,
                biomass_yield=float(mode["biomass_yield"]),
                vmax=self.vmax,
                half_saturation={key: self.half_saturation[key] for key in consumed},
                inhibition=self.inhibition,
            )
        return pathways


class Uptake(Table):
    vmax: Annotated[float, quantity("{a}/g/h")]
    half_saturation: Annotated[float, positive("{c}")]


class Spreading(Table):
    diffusivity: Diffusivity
    density: Density
    exponent: Annotated[float, quantity(high=100)]
    wetting: Annotated[Diffusivity, Later] = 0.0

    @model_validator(mode="after")
    def _wets_only_if_it_moves(self) -> Self:
        if self.wetting and not self.diffusivity:
            raise KeyedError("wetting", "needs a diffusivity above 0")
        return self


class Lysis(Table):
    rate: Rate
    releases: ByMetabolite[Annotated[float, quantity("{a}/g")]] = {}


class Death(Table):
    rate: Rate
    initial: Annotated[Spatial, spatial("g/L"), Later] = 0.0
    half_saturation: Constants = {}
    inhibition: Constants = {}
    takes_room: StrictBool = True
    lysis: Lysis | None = None


class Species(Table):
    include: None = None  # merged in before validation; here so that a misspelling of it is recognised
    od600: DensityPerOD | None = None  # these two first, since they convert those that follow
    cell_mass: CellMass | None = None
    initial: Annotated[Spatial, spatial("g/L")] = 0.0
    p: Exponent | None = None
    sigma: Sigma | None = None
    spreading: Spreading | None = None
    pathways: dict[Name, Pathway] = {}
    kinetics: Annotated[str, choice("product", "minimum"), Later] = "product"
    uptake: ByMetabolite[Uptake] = {}
    reactions: Reactions | None = None
    maintenance: dict[Name, Maintenance] = {}
    death: Death | None = None
    extinction: Density | None = None

    def limits(self, reaction: Maintenance) -> dict[str, Uptake]:
        """The uptake bounds that hold back one of its pathways or maintenance terms."""
        bounds = self.uptake if self.kinetics == "minimum" else {}
        return {name: bound for name, bound in bounds.items() if reaction.stoichiometry.get(name, 0) < 0}

    def saturations(self, reaction: Maintenance) -> dict[str, float]:
        """The K of everything without which such a reaction stops."""
        return reaction.half_saturation | {
            name: one.half_saturation for name, one in self.limits(reaction).items()
        }

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.extinction and self.spreading and self.spreading.diffusivity:
            raise KeyedError("extinction", "cannot be combined with spreading, whose front it would remove")
        if self.kinetics == "minimum" and not self.uptake:
            raise KeyedError(
                "uptake", 'kinetics = "minimum" needs a vmax and a half_saturation for each substrate'
            )
        return self

    @model_validator(mode="after")
    def _with_computed_pathways(self, info: ValidationInfo) -> Self:
        if self.reactions is None:
            return self
        if self.pathways:
            raise InputError("give pathways or reactions, not both")
        assert info.context
        try:
            with warnings.catch_warnings(record=True, action="always", category=ScenarioWarning) as caught:
                pathways = self.reactions.pathways(list(info.context.metabolites))
        except InputError as error:
            raise KeyedError("reactions", str(error)) from None
        info.context.notes += [
            f"reactions: {one.message}" for one in caught if one.category is ScenarioWarning
        ]
        return self.model_copy(update={"pathways": pathways, "reactions": None})


class Roughness(Table):
    amplitude: Annotated[float, quantity(high=5)]
    length: Length
    seed: Seed = 0


class Biomass(Table):
    full_density: Density | None = None
    surface: Annotated[str, choice("blended", "sharp"), Later] = "blended"
    roughness: Roughness | None = None
    detach: list[Annotated[str, choice(*SIDES)]] = []
