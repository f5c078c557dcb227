"""Drugs, predators, transfers and reactors, against their formulas."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from small_runs import fields, load, patch, run

import biofilm_abm as ba
from biofilm_abm.render.feeding import feeding

FLASK = {"grid": {"shape": {"x": 1, "y": 1}}, "time": {"end": 10, "save_every": 1}}
GROWTH = {"stoichiometry": {"food": -2}, "biomass_yield": 1, "vmax": 0.8, "half_saturation": {"food": 0.1}}
CELLS = {"initial": 0.01, "pathways": {"g": GROWTH}}


def chemostat(dilution, end=150, initial=0.01):
    edge = {"from": "vessel", "to": "waste", "flow": {"cells": dilution}}
    return {
        "network": {"nodes": {"vessel": {"volume": 3}, "waste": {"volume": 50}}, "edges": [edge]},
        "time": {"end": end, "save_every": end / 3},
        "metabolites": {
            "food": {"initial": {"vessel": 4}, "supply": {"rate": {"vessel": dilution}, "level": 4}}
        },
        "species": {"cells": CELLS | {"initial": {"vessel": initial}}},
    }


@pytest.mark.filterwarnings("error")
def test_a_chemostat_reaches_its_steady_state_or_washes_out():
    data = run(chemostat(0.3)).isel(time=-1, node=0)
    left = 0.1 * 0.3 / (0.8 - 0.3)
    np.testing.assert_allclose(
        [data.concentration.item(), data.biomass.item()], [left, (4 - left) / 2], rtol=1e-4
    )
    assert data.imbalance.max() < 1e-9
    washed = run(chemostat(1.2, 300, 1e-30))
    np.testing.assert_allclose(
        washed.biomass[:, 0, 0], 1e-30 * np.exp((0.8 * 4 / 4.1 - 1.2) * washed.time), rtol=0.01
    )


def test_predator_and_prey_keep_their_invariant_and_period():
    processes = {
        "birth": {"rate": "1 /h", "proportional_to": ["prey"], "stoichiometry": {"prey": 1}},
        "meal": {
            "rate": "0.002 L/mg/h",
            "proportional_to": ["prey", "hunter"],
            "stoichiometry": {"prey": -1, "hunter": 0.25},
        },
        "death": {"rate": 0.6, "proportional_to": "hunter", "stoichiometry": {"hunter": -1}},
    }
    scenario = load(
        FLASK,
        species={"prey": {"initial": 4}, "hunter": {"initial": 0.1}},
        processes=processes,
        time__end=40,
        solver__tolerance=1e-7,
    )
    x, y = ba.simulate(scenario).biomass.squeeze().T.values
    assert np.ptp(0.5 * x - 0.6 * np.log(x) + 2 * y - np.log(y)) < 2e-4 and not scenario.warnings
    exact = solve_ivp(
        lambda _, u: [u[0] - 2 * u[0] * u[1], 0.5 * u[0] * u[1] - 0.6 * u[1]],
        (0, 40),
        [4, 0.1],
        t_eval=range(41),
        rtol=1e-11,
        atol=1e-14,
    )
    np.testing.assert_allclose([x, y], exact.y, rtol=2e-3)


def test_a_kill_curve_under_a_decaying_drug():
    """The integral of m^2 / (K^2 + m^2) with m = m0 exp(-k t) is -ln(K^2 + m^2) / 2k."""
    kill = {
        "rate": 20,
        "proportional_to": ["cells"],
        "half_saturation": {"drug": "2 mg/L"},
        "hill": {"drug": 2},
    }
    processes = {
        "kill": kill | {"stoichiometry": {"cells": -1, "cells (dead)": 1}},
        "decay": {"rate": 0.5, "proportional_to": ["drug"], "stoichiometry": {"drug": -1}},
    }
    data = run(
        FLASK, metabolites={"drug": {"initial": 0.01}}, species={"cells": {"initial": 1}}, processes=processes
    )
    drug = 0.01 * np.exp(-0.5 * data.time)
    np.testing.assert_allclose(data.biomass.squeeze(), ((4e-6 + drug**2) / (4e-6 + 1e-4)) ** 20, rtol=0.02)
    np.testing.assert_allclose(data.biomass + data.dead_biomass, 1)
    assert data.imbalance.max() < 1e-9 and not data.exchange.any()


def test_a_rare_mutant_arises_from_nothing():
    processes = {
        "grow": {"rate": 1, "proportional_to": ["wild"], "stoichiometry": {"wild": 1, "mutant": 1e-40}},
        "faster": {"rate": 3, "proportional_to": ["mutant"], "stoichiometry": {"mutant": 1}},
    }
    data = run(FLASK, species={"wild": {"initial": 1e-3}, "mutant": {}}, processes=processes, time__end=20)
    np.testing.assert_allclose(
        data.biomass[:, 1].squeeze(), 1e-43 / 2 * (np.exp(3 * data.time) - np.exp(data.time)), rtol=0.01
    )


def test_a_process_needs_no_cells_and_stays_out_of_walls():
    tables = FLASK | {
        "grid": {"shape": {"x": 3, "y": 1}},
        "metabolites": {"m": {"unit": "mM", "diffusivity": 0}},
    }
    regions = {"wall": {"box": {"x": [0, 1]}, "blocks": "everything"}, "hot": {"box": {"x": [2, 3]}}}
    source = {"rate": {"everywhere": "1 uM/h", "hot": 2}, "stoichiometry": {"m": 3}}
    np.testing.assert_allclose(
        run(tables, regions=regions, processes={"s": source}).concentration[-1].squeeze(), [0, 0.03, 60]
    )


def test_a_process_that_consumes_blindly_is_caught():
    scenario = load(
        FLASK, metabolites={"m": {"initial": 1}}, processes={"p": {"rate": 1, "stoichiometry": {"m": -1}}}
    )
    assert "processes.p: consumes m, but its rate does not depend on it" in scenario.warnings[0]
    with pytest.raises(ba.RunError, match="falls below zero"):
        ba.simulate(scenario)


def test_serial_dilution_settles_on_the_yield_of_one_batch():
    change = {"at": 24, "every": 24, "multiply": {"cells": 0.01}, "set": {"food": 4}}
    data = run(
        FLASK,
        metabolites={"food": {"initial": 4}},
        species={"cells": CELLS},
        changes=[change],
        time={"end": 120, "save_every": 24},
    )
    expected = [0.01]
    for _ in range(5):
        expected.append(0.01 * (expected[-1] + 2))
    np.testing.assert_allclose(data.biomass.squeeze(), expected, rtol=1e-5)
    assert data.imbalance.max() < 1e-6


def test_a_change_mixes_then_multiplies_then_sets_within_its_region():
    regions = {
        "agar": {"box": {"x": [0, 1]}, "blocks": "biomass"},
        "part": {"box": {"x": [0, 3]}},
        "spot": {"box": {"x": [1, 2]}},
    }
    tables = FLASK | {"grid": {"shape": {"x": 4, "y": 1}, "axial": True}, "regions": regions}
    change = {
        "at": 1,
        "region": "part",
        "mix": ["a", "m"],
        "multiply": {"a": 2},
        "set": {"b": 7},
        "add": {"a": 1},
    }
    data = run(
        tables,
        species={"a": {"initial": {"spot": 8}}, "b": {}},
        metabolites={"m": {"initial": {"spot": 3}}},
        changes=[change],
    )
    np.testing.assert_allclose(
        fields(data)[-1], [[1, 1, 1, 0], [0, 7, 7, 1], [0, 7, 7, 0]]
    )  # rings of 1, 3, 5 and 7
    assert data.imbalance.max() < 1e-12


def reactor(transfer=None, depth=200):
    uptake = {"rate": 4, "proportional_to": ["m"], "stoichiometry": {"m": -1}}
    return {
        "grid": {"size": {"x": 30, "y": 100}, "spacing": {"x": 10, "y": 1}},
        "time": {"end": 60, "save_every": 5},
        "tank": {"side": "top", "depth": depth, "dilution": 0.5},
        "metabolites": {"m": {"diffusivity": 1e4, "tank": {"initial": 1, "feed": 3, "transfer": transfer}}},
        "processes": {"uptake": uptake},
    }


@pytest.mark.parametrize("transfer, depth", [(None, 200), (150, 200), (None, 0.1), (1, 1e5)])
def test_a_tank_over_a_first_order_film(transfer, depth):
    data = run(reactor(transfer, depth), solver__tolerance=1e-6)
    conductance = 1 / (1 / (200 * np.tanh(2)) + 1 / (transfer or np.inf))
    assert data.tank[-1].item() == pytest.approx(3 / (1 + conductance / depth / 0.5), rel=5e-4)
    held = data.concentration.sum(["x", "y"]) * 10 + data.tank * 30 * depth
    np.testing.assert_allclose(data.ledger.sel(entry="final"), held, rtol=1e-12)
    assert data.imbalance.max() < 1e-9 and not data.ledger.sel(entry="sides").any()


def test_a_tank_is_resumed_and_reported_on_any_number_of_threads(tmp_path):
    scenario = load(reactor(150), grid__size__x=160)
    ba.simulate(load(scenario, time__end=10), tmp_path / "run", threads=1)
    data = ba.simulate(scenario, tmp_path / "run", resume=True)
    xr.testing.assert_identical(data, ba.simulate(scenario, threads=3))
    assert "m tank [g/L]" in (tmp_path / "run/totals.csv").read_text()
    assert "In the tank (g/L)" in ba.save_report(data, tmp_path / "report.html").read_text("utf-8")


def test_what_grows_beyond_a_detaching_side_leaves_and_nothing_comes_back():
    cells = {"initial": 10, "spreading": {"diffusivity": 1e6, "density": 10, "exponent": 4}}
    tables = FLASK | {"grid": {"shape": {"x": 2, "y": 20}, "spacing": 5}, "biomass": {"detach": ["top"]}}

    def ledger(sign):
        change = {"rate": 0.1, "proportional_to": ["c"], "stoichiometry": {"c": sign}}
        data = run(tables, species={"c": cells}, processes={"p": change})
        assert data.imbalance.max() < 1e-9 and "met the" not in data.attrs["warnings"]
        return data.ledger[-1, 0].to_series() / 1e4

    np.testing.assert_allclose(ledger(1)[["made", "sides", "final"]], [1, -1, 1], rtol=1e-3)
    np.testing.assert_allclose(ledger(-1)[["sides", "final"]], [0, np.exp(-1)], atol=1e-4)


def test_a_run_starts_from_another_and_repeats_itself_without_it(tmp_path):
    first = load(patch(), species__microbe__death={"rate": 0.1}, solver__tolerance=1e-8)
    whole = ba.simulate(first, tmp_path / "first").load()
    second = load(first, start={"run": tmp_path / "first", "time": 2}, time__end=4)
    shutil.rmtree(tmp_path / "first")
    data = ba.simulate(load(second, title="again"), tmp_path / "second")
    np.testing.assert_allclose(fields(data), fields(whole)[1:], rtol=1e-4, atol=1e-7)
    xr.testing.assert_equal(ba.simulate(tmp_path / "second/scenario.toml"), data)

    start = {"run": tmp_path / "second"}
    finer = run(first, start=start, grid={"size": {"x": 70, "y": 50}, "spacing": {"x": 7, "y": 25}})
    np.testing.assert_allclose(finer.ledger[0, :, -1], data.ledger[-1, :, -1], rtol=1e-12)
    for settings, message in [
        ({"grid__shape__x": 8}, "only the spacing may differ"),
        ({"start__time": 1}, "no frame at 1 h"),
        ({"start__run": tmp_path}, "not the folder of a run"),
        ({"metabolites__glucose__unit": "mM"}, "molar_mass"),
    ]:
        with pytest.raises(ba.InputError, match=message):
            load(load(first, start=start), **settings)


def test_a_run_starts_from_one_of_the_first_release():
    stored = Path(__file__).parents[1] / "results/format_1"
    data = run("two_node", start={"run": stored, "time": "25 h"}, time__end=1)
    np.testing.assert_array_equal(fields(data)[0], fields(ba.open_run(stored))[1])


def test_chosen_metabolites_and_exchange_by_species(tmp_path):
    waste = GROWTH | {"stoichiometry": {"food": -2, "acid": 1}}
    eater = GROWTH | {"stoichiometry": {"acid": -3}, "half_saturation": {"acid": 0.1}}
    tables = FLASK | {
        "metabolites": {"food": {"initial": 4}, "acid": {"unit": "mM"}},
        "time": {"end": 30, "save_every": 0.05},
    }
    tables["species"] = {"a": CELLS | {"pathways": {"g": waste}}, "b": CELLS | {"pathways": {"g": eater}}}
    scenario = load(
        tables, output={"metabolites": ["acid"], "fields": ["concentration", "exchange", "species_exchange"]}
    )
    data = ba.simulate(scenario, tmp_path / "run")
    assert list(data.metabolite.values) == ["acid"] and list(data.field_unit.values[:2]) == ["fg", "amol"]
    xr.testing.assert_equal(data.concentration, run(tables).concentration.sel(metabolite=["acid"]))
    np.testing.assert_allclose(data.species_exchange.sum("species"), data.exchange, atol=1e-15)
    ((giver, taker, name, amount, _),) = feeding(data).values
    assert (giver, taker, name) == ("a", "b", "acid") and amount == pytest.approx(2, rel=0.01)
    assert "Who feeds whom" in ba.save_report(data, tmp_path / "report.html").read_text("utf-8")
    ba.export(data, tmp_path / "run.csv")
    assert "acid exchange by b [mM/h]" in (tmp_path / "run.csv").read_text()


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"tank": None}, r"needs a \[tank\] table"),
        ({"metabolites__m__boundary": {"top": {"fixed": 1}}}, "the tank is on this side"),
        ({"grid__periodic": ["y"]}, "tank.side: there is no such side"),
        ({"control__horizon": 1}, "cannot be combined with a tank"),
        ({"biomass__detach": ["top"]}, "needs a species with spreading"),
        ({"processes__uptake__rate": "4 um"}, "rate: '4 um' has the wrong dimension"),
        ({"processes__uptake__proportional_to": ["n"]}, "unknown field 'n'"),
        ({"processes__uptake__hill": {"m": 2}}, "needs a half_saturation"),
        ({"output__metabolites": ["n"]}, "unknown metabolite 'n'"),
    ],
)
def test_what_cannot_be_is_refused(settings, message):
    with pytest.raises(ba.InputError, match=message):
        load(reactor(), **settings)


def test_a_dose_that_is_washed_out_is_no_imbalance():
    tables = {"grid": {"shape": {"x": 3, "y": 2}}, "time": {"end": 50, "save_every": 25}}
    drug = {"diffusivity": 1, "supply": {"rate": 7, "level": 0}}
    data = run(tables, metabolites={"drug": drug}, changes=[{"at": 1, "add": {"drug": 1234.5}}])
    assert abs(data.ledger[-1]).max() < 1e-11 * 6 * 1234.5 and data.imbalance.max() < 1e-6
