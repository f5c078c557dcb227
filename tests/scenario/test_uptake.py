"""A pathway as papers give it."""

import tomllib

import pytest
from scenario_tables import PATHWAY, load

from biofilm_abm import InputError

PAPER = {"vmax": "10 mmol/gDW/h", "biomass_yield": "0.09 g/mmol", "stoichiometry": {"glucose": -1}}


def scenario(unit="mM", molar_mass=180, **keys):
    metabolites = {
        "metabolites.glucose": {"unit": unit, "molar_mass": molar_mass, "initial": 1, "diffusivity": 1e6},
        "metabolites.acetate": {"molar_mass": 60, "diffusivity": 1e6},
    }
    return load(metabolites | {f"{PATHWAY}.{key}": value for key, value in (PAPER | keys).items()})


@pytest.mark.parametrize(("unit", "uptake"), [("mM", 10), ("uM", 10), ("g/L", 1.8)])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"vmax": "0.01 mol glucose / (g DCW · h)", "biomass_yield": "90 gDW/mol glucose"},
        {"biomass_yield": "0.5 gX/g glucose"},
        {"stoichiometry": {"glucose": "-1 mol/mol"}},
        {"vmax": "1.8 g/g/h", "stoichiometry": {"glucose": "-1 g/g"}, "biomass_yield": "0.5 g/g"},
        {"vmax": "1.8 g/g/h", "stoichiometry": {"glucose": "-1 g/g"}},
    ],
)
def test_growth_is_top_uptake_times_yield(unit, uptake, keys):
    read = scenario(unit, **keys)
    pathway = read.species["microbe"].pathways["growth"]
    assert pathway.vmax * pathway.biomass_yield == pytest.approx(0.9, rel=1e-14)
    assert pathway.vmax * pathway.stoichiometry["glucose"] == pytest.approx(-uptake, rel=1e-14)
    assert read.warnings == [] and load(source=tomllib.loads(read.to_toml())) == read


@pytest.mark.parametrize("amount", [0.5, "0.5 mmol/mmol", "0.03 g/mmol"])
def test_products_are_per_mole_of_substrate(amount):
    read = scenario(stoichiometry={"glucose": -1, "acetate": amount})
    pathway = read.species["microbe"].pathways["growth"]
    assert any("in mol/mol" in warning for warning in read.warnings) == (amount == 0.5)
    assert pathway.vmax * pathway.stoichiometry["acetate"] == pytest.approx(0.3, rel=1e-14)


def test_an_uptake_may_be_per_cell():
    keys = {f"{PATHWAY}.{key}": value for key, value in (PAPER | {"vmax": "3 fmol cell-1 h-1"}).items()}
    read = load({"metabolites.glucose.unit": "mM", "species.microbe.cell_mass": "0.3 pg cell⁻¹"} | keys)
    assert read.species["microbe"].pathways["growth"].vmax == 10


def test_maintenance_may_be_an_uptake_too():
    term = {"vmax": "0.5 mmol/gDW/h", "stoichiometry": {"glucose": -1}}
    read = load({"metabolites.glucose.molar_mass": 180, "species.microbe.maintenance": {"upkeep": term}})
    upkeep = read.species["microbe"].maintenance["upkeep"]
    assert upkeep.vmax * upkeep.stoichiometry["glucose"] == -0.09


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"unit": "g/L", "molar_mass": None}, "needs metabolites.glucose.molar_mass"),
        ({"stoichiometry": {"glucose": -11}}, "stoichiometry: vmax is an uptake"),
        ({"stoichiometry": {"glucose": -1, "acetate": "2 mmol/g"}}, "acetate in moles per mole"),
        ({"stoichiometry": {"glucose": -1, "acetate": "2 g/g"}}, "acetate in moles per mole"),
        ({"biomass_yield": 0.5}, "biomass_yield: .*needs its unit"),
        ({"biomass_yield": "0.5 mol/mol"}, "counts moles"),
        ({"vmax": "0.9 /h"}, "goes with a top uptake"),
        ({"vmax": "10 mmol/h"}, "vmax: .*wrong dimension"),
    ],
)
def test_the_two_ways_are_never_mixed(keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**keys)
