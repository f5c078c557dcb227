"""`biofilm-abm pathways`, against cobra's flux balance analysis and efmtool's own counts."""

import gzip
import sys
import tomllib
from importlib.resources import files

import pytest

from biofilm_abm import InputError, load_scenario
from biofilm_abm.cli import main
from biofilm_abm.pathways import efm
from biofilm_abm.pathways.sbml import read_network

cobra = pytest.importorskip("cobra", reason="needs the sbml extra")
needs_java = pytest.mark.skipif(efm.find_java() is None, reason="efmtool needs Java, which was not found")
METHODS = ["yields", pytest.param("modes", marks=needs_java)]
TOY = [
    "--follow",
    "sugar=EX_s",
    "--follow",
    "oxygen=o",
    "--follow",
    "acid=R_EX_p",
    "--half-saturation",
    "sugar=20uM",
]
TOY += ["--half-saturation", "oxygen=0.001"]


def textbook():
    return cobra.io.read_sbml_model(str(files("cobra.data") / "textbook.xml.gz"))


def toy_model():
    """Per g of biomass: 10 sugar + 30 oxygen, or 50 sugar -> 100 acid. Two reactions run backwards."""
    model = cobra.Model("toy")
    model.add_metabolites([cobra.Metabolite(name, compartment="e") for name in "sopb"])
    for name, equation, bounds in [
        ("EX_s", "s <=>", (-10, 1000)),
        ("EX_o", "--> 2 o", (0, 7.5)),
        ("EX_p", "p -->", (0, 1000)),
        ("respire", "s + 3 o --> 0.1 b", (0, 1000)),
        ("ferment", "2 p + 0.02 b <-- s", (-1000, 0)),
        ("grow", "b -->", (0, 1000)),
    ]:
        model.add_reactions([reaction := cobra.Reaction(name)])
        reaction.build_reaction_from_string(equation)
        reaction.bounds = bounds
    model.objective = "grow"
    return model


@pytest.fixture
def toy(tmp_path):
    cobra.io.write_sbml_model(toy_model(), path := tmp_path / "modèle 1.xml")
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "species.toml"


def command(model, out, *arguments):
    return main(["pathways", str(model), "--out", str(out), *arguments])


def rates(path):
    """Name -> growth rate and exchange rates at saturation."""
    return {
        name: {"growth": pathway["biomass_yield"] * pathway["vmax"]}
        | {
            key: float(text.removesuffix(" mmol/g")) * pathway["vmax"]
            for key, text in pathway["stoichiometry"].items()
        }
        for name, pathway in tomllib.loads(path.read_text(encoding="utf-8"))["pathways"].items()
    }


def best_yield(pathways, allowed):
    """In g per mmol of glucose, among the pathways that take up nothing but `allowed`."""
    return max(
        pathway["growth"] / -pathway["glucose"]
        for pathway in pathways
        if {name for name, rate in pathway.items() if rate < 0} <= allowed and "glucose" in pathway
    )


def fba_yield(model, allowed):
    with model:
        model.reactions.ATPM.lower_bound = 0
        model.reactions.EX_o2_e.lower_bound = -1000 if "oxygen" in allowed else 0
        solution = model.optimize()
    return solution.objective_value / -solution.fluxes["EX_glc__D_e"]


@needs_java
@pytest.mark.parametrize(
    ("uptake", "count"), [({"EX_o2_e": 0}, 16_104), ({"EX_glc__D_e": 0, "EX_ac_e": 10}, 841)]
)
def test_counts_of_modes_in_e_coli_core(uptake, count):
    assert len(efm.enumerate_modes(read_network("textbook", {"glucose": "glc__D_e"}, uptake))) == count


@pytest.mark.parametrize("allowed", [{"glucose", "oxygen"}, {"glucose"}])
def test_bundled_e_coli_has_the_yields_of_flux_balance_analysis(allowed):
    pathways = load_scenario("ecoli_core").species["ecoli"].pathways.values()
    found = best_yield([{"growth": one.biomass_yield, **one.stoichiometry} for one in pathways], allowed)
    assert found == pytest.approx(fba_yield(textbook(), allowed), rel=1e-4)


def test_linear_programming_finds_the_yields_of_flux_balance_analysis(out):
    follow = "--follow glucose=EX_glc__D_e --follow oxygen=EX_o2_e --follow acetate=EX_ac_e"
    options = "--half-saturation glucose=0.02 --half-saturation oxygen=0.001 --method yields"
    assert command("textbook", out, *follow.split(), *options.split()) == 0
    model = textbook()
    for allowed in ({"glucose", "oxygen"}, {"glucose"}):
        assert best_yield(rates(out).values(), allowed) == pytest.approx(fba_yield(model, allowed), rel=1e-4)


@needs_java
def test_reduction_keeps_the_best_yield_and_accounts_for_every_mode(out, capsys):
    options = "--follow acetate=ac_e --follow oxygen=o2_e --uptake acetate=10 --uptake EX_glc__D_e=0 --keep 5"
    constants = "--half-saturation acetate=1 --half-saturation oxygen=0.001"
    assert command("textbook", out, *options.split(), *constants.split()) == 0
    model = textbook()
    model.reactions.ATPM.lower_bound = model.reactions.EX_glc__D_e.lower_bound = 0
    model.reactions.EX_ac_e.lower_bound = -10
    assert len(rates(out)) == 5
    assert rates(out)["acetate_oxygen_1"]["growth"] == pytest.approx(model.slim_optimize(), rel=1e-5)
    account = capsys.readouterr().out
    assert "ATPM (8.39)" in account
    dropped = int(account.split("Listed 841 elementary flux modes. Dropped ")[1].split()[0])
    represented = [int(part.split(".")[0]) for part in out.read_text().split("Stands for ")[1:]]
    assert dropped + sum(represented) == 841


@pytest.mark.parametrize("method", METHODS)
def test_rates_follow_from_the_first_bound_that_a_pathway_meets(toy, out, method):
    assert command(toy, out, *TOY, "--method", method) == 0
    assert rates(out)["oxygen_sugar"] == {"growth": 0.5, "sugar": -5, "oxygen": -15}
    assert rates(out)["sugar_to_acid"] == {"growth": 0.2, "sugar": -10, "acid": 20}


def test_a_bound_inside_the_cell_limits_the_rate_too(toy, out):
    model = toy_model()
    model.reactions.ferment.lower_bound = -4
    cobra.io.write_sbml_model(model, toy)
    assert command(toy, out, *TOY, "--method", "yields") == 0
    assert rates(out)["sugar_to_acid"] == {"growth": 0.08, "sugar": -4, "acid": 8}


def test_a_scenario_in_grams_converts_the_file_or_refuses_it(toy, out):
    assert command(toy, out, *TOY, "--method", "yields") == 0
    scenario = {
        "grid": {"shape": {"x": 1, "y": 1}},
        "time": {"end": 1, "save_every": 1},
        "metabolites": {"sugar": {"initial": 1}, "oxygen": {"unit": "mM"}, "acid": {"unit": "mM"}},
        "species": {"toy": {"include": str(out), "initial": 1}},
    }
    with pytest.raises(InputError, match="molar_mass"):
        load_scenario(scenario)
    scenario["metabolites"]["sugar"]["molar_mass"] = 180
    pathway = load_scenario(scenario).species["toy"].pathways["sugar_to_acid"]
    assert pathway.stoichiometry == pytest.approx({"sugar": -1.8, "acid": 20})
    assert pathway.half_saturation == pytest.approx({"sugar": 0.0036})


@needs_java
@pytest.mark.parametrize("limit", ["MAX_MODES", "MAX_PAIRS"])
def test_efmtool_is_stopped_at_a_step_that_is_too_large(limit, monkeypatch):
    monkeypatch.setattr(efm, limit, 100)
    with pytest.raises(efm.TooManyModes, match="so far"):
        efm.enumerate_modes(read_network("textbook", {"glucose": "glc__D_e"}, {}))


def test_too_many_modes_are_refused_or_replaced_by_yields(toy, out, monkeypatch, capsys):
    monkeypatch.setattr(efm, "MAX_REACTIONS", 5)
    assert command(toy, out, *TOY, "--method", "modes") == 2
    assert "use --method yields" in capsys.readouterr().err
    assert command(toy, out, *TOY) == 0
    assert "modes were not listed" in out.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("UTF-8", "windows-1252").encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_encodings_give_the_same_model(toy, encode):
    expected = read_network(toy, {"sugar": "s"}, {}).stoichiometry.toarray()
    toy.write_bytes(encode(toy.read_text(encoding="utf-8").replace("<model", "<!-- µ --><model")))
    assert (read_network(toy, {"sugar": "s"}, {}).stoichiometry.toarray() == expected).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "cannot be read as XML"),
        (lambda text: text[:900], r"cannot be read as XML.*line \d+"),
        (lambda text: "<html/>", "no <sbml> element"),
        (lambda text: "<sbml/>", "not a usable SBML model"),
        (lambda text: text.replace('species="M_p"', 'species="M_q"'), "not a usable SBML model.*q"),
        (lambda text: text.replace("maximize", "minimize"), "objective that maximises"),
        (lambda text: text.replace('stoichiometry="3"', 'stoichiometry="3,5"'), "not a number"),
    ],
)
def test_bad_sbml_is_refused(toy, spoil, message):
    toy.write_text(spoil(toy.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_network(toy, {"sugar": "s"}, {})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TOY, "--follow", "x=EX_z"], "'EX_z' does not name one exchange reaction"),
        ([*TOY, "--follow", "x=s"], "followed under two names"),
        ([*TOY, "--follow", "x"], "expected a name, =, and a value"),
        ([*TOY, "--uptake", "sugar=-10"], "expected a positive number"),
        ([*TOY, "--uptake", "sugar=10 mM"], "--uptake sugar"),
        ([*TOY, "--uptake", "acid=5"], "give --half-saturation acid=K"),
        ([*TOY, "--half-saturation", "acid=5"], "in the medium (--uptake)"),
        ([*TOY, "--uptake", "sugar=1000"], "its bounds are not real rates"),
        (["--follow", "oxygen=o", "--half-saturation", "oxygen=1"], "grows without any of the followed"),
        (["--follow", "oxygen=o", "--half-saturation", "oxygen=1", "--uptake", "s=0"], "cannot grow"),
    ],
)
def test_bad_options_are_refused(toy, out, arguments, message, capsys):
    assert command(toy, out, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_an_existing_file_is_replaced_only_by_force(toy, out):
    out.write_text("mine")
    assert command(toy, out, *TOY, "--method", "yields") == 2
    assert out.read_text() == "mine"
    assert command(toy, out, *TOY, "--method", "yields", "--force") == 0
    assert "sugar_to_acid" in rates(out)


def test_what_is_missing_is_named_with_its_remedy(toy, out, monkeypatch, capsys):
    assert command("e_coli_core", out, *TOY) == 2
    assert "no such file" in capsys.readouterr().err
    monkeypatch.setenv("PATH", str(out.parent))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    assert command(toy, out, *TOY) == 2
    assert "apt install default-jre" in capsys.readouterr().err
    for module in ("efmtool", "cobra.io.sbml"):
        monkeypatch.setitem(sys.modules, module, None)
        assert command(toy, out, *TOY) == 2
        assert 'pip install ".[sbml]"' in capsys.readouterr().err
