import tomllib

import pytest
from scenario_tables import PATHWAY, load

from biofilm_abm import InputError
from biofilm_abm.scenario.units import convert


@pytest.mark.parametrize(
    ("unit", "expected", "spellings"),
    [
        ("um", 80, ["80 µm", "80 μm", "80um", "0.08 mm", "0,08 mm", "0,080 mm", " 80\u00a0microns ", "80"]),
        (
            "um^2/h",
            2.16e6,
            ["600 um^2/s", "6e-6 cm²/s", "6×10⁻⁶ cm2 s-1", "6 x 10^-10 m**2/sec", "600 µm²·s⁻¹"],
        ),
        ("h", 1.5, ["90 min", "1.5 hr", "1,5 Hours", "5400 s", "0.0625 days", "90 mins"]),
        ("1/h", 30, ["30 /h", "30/h", "30 1/h", "30 h^-1", "30 h^(-1)", "30 h−1", "0.5 per minute"]),
        ("g/L", 0.008, ["8 mg/l", "8 ug/mL", "0.008 kg/m3", "8 mg L-1", "8 mg dm-3"]),
        ("mM", 0.02, ["20 µM", "0.02 mmol/L", "2e-5 M"]),
        ("mmol/g", -11, ["-11 mmol/gDW", "−0.011 mol/g"]),
        ("g/L/h", 60, ["1 g/(L min)", "1 g/(L*min)", "1 g/L/min", "1 g/L·min", "1 g (L min)-1"]),
        ("h", 48, ["48 hs", "48 H", "2 Days", "2 D", "48 HRS", "2880 Min", "48 h.", "2880 mn"]),
        ("g/L", 2, ["0.2 % w/v", "0.2% (wt/vol)", "2 gr/L", "2 G/L", "200 mg/dL", "2000 mcg/cc", "2 gm/ltr"]),
        (
            "g/L",
            0.3,
            ["0.3 gDCW/L", "0.3 g CDW L⁻¹", "300 mg dry weight per litre", "0.3 g_DW/L", "0.3 g(DW)/L"],
        ),
        (
            "g/L",
            0.03,
            ["30 gCOD/m3", "30 g COD m-3", "30 mg O₂/L", "30 mg NH4-N/L", "0.03 kgVSS/m³", "30 mgN/L"],
        ),
        ("g/mol", 180.16, ["180.16 Da", "0.18016 kDa", "180.16 daltons", "180.16 g mol-1"]),
        (
            "mmol/g/h",
            10,
            [
                "10 mmol/gDW·h",
                "10 mmol/gDW-h",
                "10 mmol (gDW)-1 h-1",
                "10 mMol gDW^{-1} hr^{-1}",
                "10 mmol/(h gDW)",
            ],
        ),
        ("um^2/h", 3.6e5, ["10^-6 cm2/s", "10⁻¹⁰ m²/s", "1 x 10-6 cm2 s -1", "0.1 um2/ms"]),
    ],
)
def test_spellings_give_the_same_float(unit, expected, spellings):
    assert [convert(text, unit) for text in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,500 um", "ambiguous"),
        ("1 500 um", "thousands"),
        ("1.500,5 um", "thousands"),
        ("3 h", "wrong dimension"),
        ("3 mM", "wrong dimension"),
        ("3 Mm", "milli is a small m"),
        ("3 furlongz", "unknown unit"),
        ("3 percent", "of what"),
        ("3 %", "of what"),
        ("3 % v/v", "of what"),
        ("3 ppm", "of what"),
        ("20 px", "a pixel has no length"),
        ("20 um/pixel", "a pixel has no length"),
        ("20 mil", "not among the units allowed"),
        ("20 pt", "would be pint"),
        ("20 hm", "would be hectometer"),
        ("20 MM", "milli is a small m"),
        ("nan", "finite"),
        ("", "finite"),
        ("1e999 um", "too large"),
        ("1e-999 um", "too small"),
        ("1e999999999999 um", "cannot read"),
        ("9**9**9", "not evaluated"),
        ("1 um**9**9**9", "not evaluated"),
        ("1/2 mm", "not evaluated"),
        ("1 mm + 2 um", "not evaluated"),
        ("__import__('os')", "finite"),
        ("1 " + "um/um*" * 1000, "100 characters"),
    ],
)
def test_unreadable_quantities_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        convert(text, "um")


def test_a_metabolites_name_is_a_label_unless_it_is_a_unit():
    assert convert("2 mg Glucose/L", "g/L", None, "glucose") == 0.002
    assert convert("1 mmol/(g s)", "mmol/g/h", None, "s") == 3600
    with pytest.raises(InputError, match="unknown unit 'acetate'"):
        convert("2 mg acetate/L", "g/L", None, "glucose")


def test_each_amount_is_read_in_the_unit_of_its_own_metabolite():
    scenario = load(
        {
            "metabolites.glucose": {"unit": "mm", "molar_mass": 180, "initial": "1.8 g/L"},
            "metabolites.oxygen": {"molar_mass": "32 g/mol", "boundary": {"top": {"flux": "1 mM um/s"}}},
            f"{PATHWAY}.stoichiometry": {"glucose": "-0.9 g/g", "oxygen": "-10 mmol/g"},
            f"{PATHWAY}.half_saturation": {"oxygen": "1 mM", "glucose": 3},
            "changes": [{"at": 1, "add": {"glucose": "0.18 g/L", "microbe": "5 mg/L", "oxygen": "2 mM"}}],
        }
    )
    pathway = scenario.species["microbe"].pathways["growth"]
    assert scenario.metabolites["glucose"].initial == 10
    assert scenario.metabolites["oxygen"].boundary["top"].flux == 115.2
    assert pathway.stoichiometry == {"glucose": -5, "oxygen": -0.32}
    assert pathway.half_saturation == {"oxygen": 0.032, "glucose": 3}
    assert scenario.changes[0].add == {"glucose": 1, "microbe": 0.005, "oxygen": 0.064}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"metabolites.glucose.initial": "20 mM"}, "needs metabolites.glucose.molar_mass"),
        ({"metabolites.glucose.molar_mass": 180, "species.microbe.initial": "1 mM"}, "wrong dimension"),
        ({f"{PATHWAY}.stoichiometry.glucose": "-1 mol/mol"}, "ratio of moles"),
        ({"metabolites.glucose": {"unit": "mM", "molar_mass": 180, "initial": "1 gCOD/L"}}, "counts COD"),
        ({"metabolites.glucose": {"unit": "mM", "initial": "1 mmol C/L"}}, "moles of C"),
        ({"metabolites.glucose.unit": "h"}, "expected a unit of concentration"),
    ],
)
def test_moles_are_never_taken_for_grams(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load(overrides)


@pytest.mark.parametrize(
    ("given", "unit", "value"),
    [("mmol/L", "mM", 20), ("uM", "mM", 0.02), ("M", "mM", 2e4), ("mg/l", "g/L", 0.02), ("G/L", "g/L", 20)],
)
def test_bare_concentrations_are_in_the_metabolites_own_unit(given, unit, value):
    keys = ["metabolites.glucose.initial", f"{PATHWAY}.half_saturation.glucose"]
    scenario = load({"metabolites.glucose.unit": given} | dict.fromkeys(keys, 20))
    glucose, pathway = scenario.metabolites["glucose"], scenario.species["microbe"].pathways["growth"]
    assert (glucose.unit, glucose.initial, pathway.half_saturation["glucose"]) == (unit, value, value)
    assert pathway.stoichiometry["glucose"] == -2
    assert any("bare stoichiometry" in warning for warning in scenario.warnings) == (value != 20)
    assert load(source=tomllib.loads(scenario.to_toml())) == scenario


@pytest.mark.parametrize(
    "text", ["0.05 OD600", "0.05 OD", "OD₆₀₀ = 0.05", "1e8 CFU/mL", "10^8 cells per ml", "1×10⁵ cfu µL⁻¹"]
)
def test_density_and_counts_go_by_the_species_own_factors(text):
    scenario = load(
        {
            "species.microbe.initial": text,
            "species.microbe.od600": "0.4 gDW/L per OD600",
            "species.microbe.cell_mass": "0.2 pg/cell",
            "species.yeast": {"od600": 0.8, "cell_mass": 400},
            "changes": [{"at": 1, "add": {"microbe": text, "yeast": text}}],
        }
    )
    assert scenario.species["microbe"].initial == 0.02
    assert scenario.changes[0].add == {"microbe": 0.02, "yeast": 0.04}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"species.yeast": {"initial": "0.05 OD600"}}, "needs species.yeast.od600"),
        ({"species.microbe.initial": "1e6 CFU/mL"}, "needs species.microbe.cell_mass"),
        ({"species.microbe.initial": "1 OD750"}, "only OD600"),
        ({"species.microbe.cell_mass": 3e-13}, "at least 1"),
        ({f"{PATHWAY}.half_saturation.glucose": "1 OD600"}, "only for one species"),
        ({"changes": [{"at": 1, "add": {"glucose": "1 OD600"}}]}, "only for one species"),
    ],
)
def test_a_factor_is_never_assumed(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load({"species.microbe.od600": 0.4} | overrides)
