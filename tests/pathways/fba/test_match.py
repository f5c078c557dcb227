"""Species of `--method fba` in a run, against flux balance analysis with cobra."""

import re

import numpy as np
import pytest
from flux_balance import (
    FOLLOW,
    HALF_SATURATION,
    KEEP,
    UPTAKE,
    dynamic_fba,
    flask,
    least_flux,
    optimum,
    packed_colony,
    shipped,
    stirred,
)

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.pathways.fba.optimum import Optimiser
from biofilm_abm.pathways.sbml import read_network

pytest.importorskip("cobra", reason="needs the sbml extra")
pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
USUAL = {"follow": FOLLOW, "uptake": UPTAKE, "half_saturation": HALF_SATURATION}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "species.toml"


def core(maintenance=True):
    model = shipped("textbook")
    model.reactions.ATPM.lower_bound *= maintenance
    return model


def rates_in_a_run(path, points, constants, cells=1.0, **control):
    """(points, 1 + metabolites): growth and release per g, with one site for each row of saturations."""
    levels = points / (1 - points) * list(constants.values())
    nodes = [f"n{k}" for k in range(len(points))]
    metabolites = {}
    for name, column in zip(constants, levels.T.tolist(), strict=True):
        level = dict(zip(nodes, column, strict=True))
        metabolites[name] = {"unit": "mM", "initial": level, "supply": {"rate": 1e12, "level": level}}
    scenario = {
        "network": {"nodes": {node: {} for node in nodes}},
        "time": {"end": 0.01, "save_every": 0.01},
        "solver": {"tolerance": 1e-8},
        "control": {"law": "dfba"} | control,
        "metabolites": metabolites,
        "species": {"cells": {"include": str(path), "initial": cells}},
    }
    data = ba.simulate(scenario)
    growth = np.log(data.biomass.values[-1, 0] / cells) / 0.01
    return np.column_stack([growth, data.exchange.values[0].T / cells])


@pytest.mark.parametrize("maintenance", [True, False])
@pytest.mark.parametrize(
    ("uptake", "constants"),
    [
        (UPTAKE, HALF_SATURATION),
        pytest.param(
            {"glucose": 12, "oxygen": 11, "acetate": 4},
            {"glucose": 0.05, "oxygen": 0.005, "acetate": 0.1},
            marks=pytest.mark.study,
        ),
    ],
)
def test_a_flask_of_e_coli_core_follows_dynamic_fba(out, maintenance, uptake, constants):
    model = core(maintenance)
    ba.save_species(model, out, follow=FOLLOW, uptake=uptake, half_saturation=constants)
    for aeration in (200, 10, 2):
        expected = dynamic_fba(
            model, aeration, 12, 0.02, uptake=uptake, constants=constants, lean=least_flux(model)
        )
        assert flask(out, aeration, 12) == pytest.approx(expected, rel=0.03)


@pytest.mark.study
@pytest.mark.parametrize("maintenance", [True, False])
def test_a_flask_of_a_genome_scale_model_follows_dynamic_fba(out, maintenance):
    model = shipped("iJO1366")
    model.reactions.ATPM.lower_bound *= maintenance
    ba.save_species(model, out, **USUAL)
    for aeration in (200, 5):
        assert flask(out, aeration, 8) == pytest.approx(dynamic_fba(model, aeration, 8, 0.025), rel=0.03)


@pytest.mark.study
def test_a_packed_colony_of_a_genome_scale_model_does_not_lock_into_tiny_steps(out):
    """With a site that ends on alternate sides of a tie in each step, this takes 90,000 evaluations."""
    ba.save_species(shipped("iJO1366"), out, **USUAL, keep=KEEP)
    simulation = ba.ColonyModel(packed_colony(out), threads=1).simulation
    assert simulation.frame_at(4.0)["imbalance"].max() < 1e-6
    assert simulation.integrator.statistics["evaluations"] < 25_000


@pytest.mark.parametrize("maintenance", [True, False])
def test_the_file_states_the_errors_that_a_run_has(out, maintenance):
    model = core(maintenance)
    account = ba.save_species(model, out, **USUAL, keep=30)
    points = np.random.default_rng(7).random((300, 3))
    ours = rates_in_a_run(out, points, HALF_SATURATION)[:, 0]
    bounds = (points * list(UPTAKE.values())).tolist()
    theirs = np.array([optimum(model, dict(zip(FOLLOW.values(), one, strict=True)))[0] for one in bounds])
    fast = theirs > 0.1 * theirs.max()
    median, tail = map(float, re.search(r"up to its top.*?growth (\S+)%, (\S+)%", account).groups())
    measured = np.percentile(abs(ours[fast] / theirs[fast] - 1), [50, 95])
    assert 100 * measured == pytest.approx([median, tail], rel=0.3)
    assert f"growth {median}%" in " ".join(out.read_text("utf-8").replace("#", "").split())


@pytest.mark.study
def test_ten_substrates(out):
    ids = ["glc__D", "o2", "ac", "lac__D", "etoh", "pyr", "succ", "fru", "akg", "glu__L"]
    follow, constants = {key: f"EX_{key}_e" for key in ids}, dict.fromkeys(ids, 0.1)
    uptake = dict.fromkeys(ids, 5) | {"o2": 15}
    ba.save_species(model := core(), out, follow=follow, uptake=uptake, half_saturation=constants)
    # Each source of carbon by itself, with oxygen.
    points = (1 - 1e-9) * np.delete(np.maximum(np.eye(10), np.eye(10)[1]), 1, axis=0)
    bounds = (points * list(uptake.values())).tolist()
    expected = [optimum(model, dict(zip(follow.values(), one, strict=True)))[0] for one in bounds]
    assert rates_in_a_run(out, points, constants)[:, 0] == pytest.approx(expected, rel=0.03)


def test_ties_are_broken_by_least_total_flux():
    """Short of nitrogen, a cell could waste any amount of glucose."""
    bounds = {"EX_glc__D_e": 10, "EX_o2_e": 15, "EX_ac_e": 10, "EX_nh4_e": 1}
    network = read_network("textbook", {key: key for key in bounds}, bounds)
    found = Optimiser(network).solve(network.top_uptake)
    assert [found.growth, *found.exchange] == pytest.approx(
        optimum(core(), bounds, least_flux(core())), rel=1e-5
    )


def test_cells_that_lack_nitrogen_still_burn_glucose_for_maintenance(out):
    follow, constants = FOLLOW | {"ammonium": "EX_nh4_e"}, HALF_SATURATION | {"ammonium": 0.01}
    ba.save_species(core(), out, follow=follow, uptake=UPTAKE | {"ammonium": 10}, half_saturation=constants)
    aerobic, anaerobic = rates_in_a_run(out, np.array([[0.999, 0.999, 0, 0], [0.999, 0, 0, 0]]), constants)
    # E. coli core makes 17.5 ATP of a glucose with 6 oxygen, and 2.75 without.
    assert aerobic == pytest.approx([0, -8.39 / 17.5, -6 * 8.39 / 17.5, 0, 0], rel=0.01, abs=0.01)
    assert anaerobic[:3] == pytest.approx([0, -8.39 / 2.75, 0], rel=0.01, abs=0.01)


def test_a_forced_release_is_carried_over(out):
    model = core()
    model.reactions.EX_succ_e.lower_bound = 0.5
    ba.save_species(model, out, **USUAL | {"follow": FOLLOW | {"succinate": "EX_succ_e"}})
    plenty = {name: {"initial": 100} for name in ("glucose", "oxygen")}
    data = stirred({"include": str(out), "initial": 1}, plenty | {"acetate": {}, "succinate": {}}, 0.01)
    assert data.exchange.sel(metabolite="succinate")[0] == pytest.approx(0.5, rel=0.01)


def test_the_command_says_how_slow_the_max_entropy_law_is(out, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(out.parent))  # so there is no Java
    monkeypatch.delenv("JAVA_HOME", raising=False)
    flags = {"--follow": FOLLOW, "--uptake": UPTAKE, "--half-saturation": HALF_SATURATION}
    words = [f"{flag}={name}={value}" for flag, given in flags.items() for name, value in given.items()]
    assert main(["pathways", "textbook", "--method", "fba", "--out", str(out), *words]) == 0
    said = capsys.readouterr()
    assert "100 of 100 %" in said.err and 'control.law = "dfba"' in said.out
    dilute, dense, top, sigma = map(
        float,
        re.search(
            r"at (\S+)/h in 0.01 g/L.* at (\S+)/h in 100 g/L, against (\S+)/h.* below (\S+)/h", said.out
        ).groups(),
    )

    def growth(cells, sigma):
        plenty = np.full((1, 3), 1 - 1e-6)
        return rates_in_a_run(out, plenty, HALF_SATURATION, cells, law="max_entropy", sigma=sigma)[0, 0]

    assert [growth(0.01, 1), growth(100, 1)] == pytest.approx([dilute, dense], abs=0.006)
    assert growth(1, sigma) / growth(1, 1e-9) == pytest.approx(0.99, abs=0.002)
    assert growth(1, 1e-9) == pytest.approx(top, abs=0.005)
