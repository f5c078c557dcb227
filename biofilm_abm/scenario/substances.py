"""What an amount is of, and so what a number that is given for it means."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from fractions import Fraction

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import Inputs
from biofilm_abm.scenario.units import Cells, WrongDimension, convert, has_unit


@dataclass(frozen=True)
class Substance:
    """What a concentration is of. The default is biomass, which has no molar mass.

    `unit` is g/L or mM, and a bare concentration is `bare` times that.
    """

    name: str | None = None
    unit: str = "g/L"
    molar_mass: float | None = None
    bare: float = 1.0

    @property
    def amount(self) -> str:
        return "mmol" if self.unit == "mM" else "g"


@dataclass
class Reading:
    """The context of one validation: an amount means nothing without its metabolite's unit."""

    inputs: Inputs
    notes: list[str]
    metabolites: dict[str, Substance] = field(default_factory=dict)
    species: Collection[str] = ()
    current: Substance = field(default_factory=Substance)
    cells: dict[str, Cells] = field(default_factory=dict)
    owner: str = ""  # the species whose biomass is meant
    relative: bool = False  # control.normalization, which decides the unit of sigma

    @property
    def own_cells(self) -> Cells | None:
        return self.cells.get(self.owner)

    def value(self, given: str | float, unit: str) -> float:
        """A quantity in `unit`, where {c} is the current metabolite's concentration and {a} its amount."""
        of = self.current if "{" in unit else Substance()
        wanted = unit.format(c=of.unit, a=of.amount)
        if has_unit(given):
            cells = None if of.name and "{c}" in unit else self.own_cells
            return convert(str(given), wanted, of.molar_mass, of.name, cells)
        number = convert(given, "") if isinstance(given, str) else given
        if of.bare == 1 or not abs(number) < 1e300:
            return number
        if "{c}" in unit:
            return float(Fraction(repr(number)) * Fraction(repr(of.bare)))
        self.notes.append(
            f"metabolites.{of.name}.unit applies to concentrations; "
            f"its bare stoichiometry is still in {of.amount} per g of biomass"
        )
        return number

    def set_unit(self, text: str) -> str:
        """Take `text` as the unit of the current metabolite's bare concentrations. Return g/L or mM."""
        for unit in ("g/L", "mM"):
            try:
                bare = 1.0 if text.strip().casefold() == unit.casefold() else convert(f"1 {text}", unit)
            except WrongDimension:
                continue
            if text.strip():
                self.current = replace(self.current, unit=unit, bare=bare)
                return unit
        raise InputError(f"expected a unit of concentration, such as g/L, mg/L, mM or uM, not {text[:60]!r}")
