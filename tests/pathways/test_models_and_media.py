"""Model files of each kind, media from tables, open media, knock-outs, and `save_species`."""

import bz2
import gzip
import io
import lzma
import tomllib
import zipfile

import pytest
from flux_balance import FOLLOW, HALF_SATURATION, UPTAKE, shipped

import biofilm_abm as ba
from biofilm_abm.analysis.medium_file import read_medium
from biofilm_abm.cli import main
from biofilm_abm.pathways.sbml import read_network

cobra = pytest.importorskip("cobra", reason="needs the sbml extra")
GLUCOSE = {"follow": {"glucose": "EX_glc__D_e"}, "half_saturation": {"glucose": 0.02}}
OPTIONS = ["--method", "fba", "--follow", "glucose=EX_glc__D_e", "--half-saturation", "glucose=0.02"]


@pytest.fixture
def model():
    return shipped("textbook")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "species.toml"


def top_growth(path):
    return max(one["biomass_yield"] for one in tomllib.loads(path.read_text("utf-8"))["pathways"].values())


def zipped(*contents):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"model{number}", content)
    return buffer.getvalue()


@pytest.mark.parametrize("writer", ["write_sbml_model", "save_json_model", "save_matlab_model"])
def test_each_format_gives_the_same_species_however_it_is_packed(model, out, tmp_path, writer):
    getattr(cobra.io, writer)(model, str(path := tmp_path / "model.mat"))
    content = path.read_bytes()
    for pack in (bytes, gzip.compress, bz2.compress, lzma.compress, zipped):
        path.write_bytes(pack(content))
        ba.save_species(path, out, **GLUCOSE)
        assert top_growth(out) == pytest.approx(model.slim_optimize(), rel=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"reactions": [', "not a usable JSON model"),
        (b'{"id": "x"}', "not a usable JSON model"),
        (b"MATLAB 5.0 and no more", "not a usable MAT model"),
        (b"MATLAB 7.3 MAT-file", "save it with -v7"),
        (gzip.compress(b"<sbml/>")[:-9], "cannot be read"),
        (zipped(b"{}", b"{}"), "holds 2 files"),
    ],
    ids=range(6),
)
def test_a_bad_model_file_is_refused(tmp_path, content, message):
    (path := tmp_path / "model").write_bytes(content)
    with pytest.raises(ba.InputError, match=message):
        read_network(path, {}, {})


def test_a_cobra_model_is_left_as_it_was(model, out):
    before = cobra.io.model_to_dict(model)
    options = {"uptake": UPTAKE, "half_saturation": HALF_SATURATION, "knock_out": ["b4025", "ACKr"]}
    account = ba.save_species(model, out, follow=FOLLOW, medium=model.medium, **options)
    assert cobra.io.model_to_dict(model) == before and all(gene.functional for gene in model.genes)
    model.medium = model.medium | {FOLLOW[name]: rate for name, rate in UPTAKE.items()}
    model.reactions.PGI.bounds = model.reactions.ACKr.bounds = 0, 0
    assert f"FBA gives {model.slim_optimize():.4g}/h" in account


def test_a_constraint_that_would_be_dropped_is_refused(model, out):
    model.add_cons_vars(model.problem.Constraint(model.reactions.CS.flux_expression, ub=1, name="enzyme"))
    with pytest.raises(ba.InputError, match="such as enzyme"):
        ba.save_species(model, out, **GLUCOSE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"follow": {"glucose": "glucose"}}, r"the nearest are EX_glc__D_e \(D-Glucose\)"),
        ({"uptake": {"Ammonium": 1}}, r"the nearest are EX_nh4_e"),
        ({"knock_out": ["enolase"]}, r"cannot knock out 'enolase'.*nearest are ENO"),
        ({"uptake": {"glucose": 0.1}}, r"once its forced fluxes are met: ATPM \(8.39\)"),
        ({"uptake": {"glucose": float("nan")}}, "--uptake glucose"),
        ({"medium": {"glucose": 10}}, "cannot grow"),
        ({"keep": 0}, "expected 1 to 5000"),
        ({"keep": 201, "method": "yields"}, "expected 1 to 200"),
        ({"method": "FBA"}, "expected one of"),
    ],
)
def test_bad_options_are_refused(model, out, options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.save_species(model, out, **GLUCOSE | options)
    assert not out.exists()


def test_a_medium_closes_everything_else(model, out, tmp_path):
    (table := tmp_path / "medium.csv").write_text("glucose,8\nEX_nh4_e,1000\npi_e,1000\nEX_h2o_e,1000\n")
    with table.open("a") as file:
        file.write("EX_co2_e,1000\n")
    assert main(["pathways", "textbook", *OPTIONS, "--medium", str(table), "--out", str(out)]) == 0
    model.medium = {"EX_glc__D_e": 8} | dict.fromkeys(["EX_nh4_e", "EX_pi_e", "EX_h2o_e", "EX_co2_e"], 1000)
    assert top_growth(out) == pytest.approx(model.slim_optimize(), rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "EX_a,10\nEX_b,0.5\n",
        "\ufeffM9\r\n\r\nname;Exchange;Uptake (mmol/gDW/h)\r\nsugar;EX_a;10\r\nsalt;EX_b;0,5\r\n",
        "# from a diet\nflux\treaction\tmetabolite\n10\tEX_a\ta\n5e-1\tEX_b\tb\n",
        "exchange,uptake [umol/g/h]\nEX_a,10000\nEX_b,500\n",
    ],
)
def test_a_medium_as_people_write_it(tmp_path, text):
    (path := tmp_path / "medium.csv").write_text(text, encoding="utf-8")
    assert read_medium(path) == pytest.approx({"EX_a": 10, "EX_b": 0.5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected rows such as"),
        ("EX_a,-10\n", "line 1: a top uptake is positive"),
        ("EX_a,1\nEX_a,2\n", "line 2: EX_a is given twice"),
        ("EX_a,1\nEX_b\n", "line 2: expected an exchange's id and its top uptake"),
        ("EX_a,\nEX_b,1\n", "expected rows such as"),
        ("EX_a,1\nEX_b,0,5\n", "line 2: has too many cells"),
        ("EX_a,1\nEX_b,lots\n", "line 2: expected a plain number"),
        ("EX_a;1,000\n", "ambiguous"),
        ("exchange,uptake [mM]\nEX_a,1\n", "wrong dimension"),
        ("reaction,lower bound,upper bound\nEX_a,-10,1000\n", "may be the uptake"),
    ],
)
def test_a_bad_medium_is_refused(tmp_path, text, message):
    (path := tmp_path / "medium.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ba.InputError, match=message):
        read_medium(path)


@pytest.mark.parametrize("name", ["textbook", pytest.param("iJO1366", marks=pytest.mark.study)])
def test_an_open_medium_is_answered_with_a_minimal_one(name, out, tmp_path, capsys):
    model, table = shipped(name), tmp_path / "medium.csv"
    model.medium = {reaction.id: 1000 for reaction in model.exchanges}
    model.reactions.GLNS.bounds = 0, 0  # so that E. coli core needs glutamine
    cobra.io.save_json_model(model, str(path := tmp_path / "open.json"))
    command = ["pathways", str(path), *OPTIONS, "--out", str(out)]
    assert main(command) == 2
    offer = capsys.readouterr().err
    assert "medium is open" in offer and "--write-medium" in offer

    assert main([*command, "--write-medium", str(table)]) == 0 and not out.exists()
    medium = read_medium(table)
    assert all(f"{key} {rate:g}" in offer for key, rate in medium.items())
    for key in medium.keys() - {"EX_h2o_e", "EX_h_e", "EX_nh4_e", "EX_pi_e", "EX_so4_e"}:
        model.medium = {other: rate for other, rate in medium.items() if other != key}
        assert model.slim_optimize(error_value=0) < 0.1, key

    assert main([*command, "--medium", str(table)]) == 0
    model.medium = medium
    assert top_growth(out) == pytest.approx(model.slim_optimize(), rel=1e-4)
