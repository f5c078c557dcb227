"""Comparing a lattice with its reduction: the paper's model, convergence, the fit and the verdict."""

import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import softmax

import biofilm_abm as ba
from biofilm_abm.analysis.compare.fit import fit_rates, network_biomass, scaled
from biofilm_abm.analysis.compare.verdict import verdict

pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")

SMALL_COLONY = {"grid.spacing": 10, "time.end": 8, "time.save_every": 2}


def papers_model(p, times):
    """x1 and x2 from the paper's equations and Table 1, with none of this package."""

    def rates(_, state):
        glucose, oxygen, product, x = state.reshape(4, 2)
        sugar, air = glucose / (0.01 + glucose), oxygen / (0.001 + oxygen)
        r = np.array([sugar, product / (0.01 + product) * air, sugar * air])
        growth = np.array([[0.01], [0.34], [0.35]]) * r
        mean = x.max() * np.mean((x / x.max()) ** p) ** (1 / p)
        u = softmax(softmax(p * np.log(x)) * mean * growth, axis=0)
        v = r * u * x
        return np.ravel(
            [
                -(v[0] + v[2]) / 2,
                30 * (0.015 - oxygen) - v[1] - v[2] + 10 * (oxygen[::-1] - oxygen),
                v[0] - v[1] + 0.5 * (product[::-1] - product),
                (growth * u).sum(axis=0) * x,
            ]
        )

    start = [10, 0, 1e-4, 1e-4, 0, 0, 0.1, 0.1]
    return solve_ivp(rates, times[[0, -1]], start, "LSODA", times, rtol=1e-11, atol=1e-14).y[6:]


@pytest.mark.parametrize(
    "control", [{"control.normalization": "per_site", "control.sigma": 2}, {"control.sigma": 1 / 64}]
)
def test_the_layered_lattice_reduces_to_the_papers_model(control):
    layered = ba.load_scenario(
        "two_node", {"grid.shape": {"x": 64, "y": 2}, "solver.tolerance": 1e-10} | control
    )
    data = ba.compare(layered, p=[-100, 0.01, 1, 100])
    network = tomllib.loads(data.two_node)
    assert network["network"] == {
        "nodes": {"near": {"volume": 64}, "far": {"volume": 64}},
        "edges": [{"from": "near", "to": "far", "exchange": {"oxygen": 10, "product": 0.5}}],
    }
    assert network["metabolites"]["oxygen"]["supply"]["rate"] == {"near": 30, "far": 30}
    for regime, p in zip(data.regime.values, data.p.values, strict=True):
        expected = papers_model(p, data.time.values)
        for model in ("lattice", "2 nodes"):
            np.testing.assert_allclose(data.biomass.loc[model, regime] / 64, expected, rtol=1e-6)


def test_the_verdict_on_two_nodes_is_the_papers():
    text = ba.compare("two_node").verdict
    assert "fails" not in text
    assert (
        "far: survives (6 of 6 pairs kept)\n    lattice: egalitarian > nash > utilitarian > elitist" in text
    )
    assert "far: lattice yes (0.1), 2 nodes yes (0.1)" in text


def test_the_error_vanishes_as_the_nodes_become_the_layers():
    layers = {
        "grid": {"shape": {"x": 3, "y": 16}, "spacing": 10},
        "time.end": 12,
        "regions.base.box": {"y": [0, 10]},
        "regions.patch.box": {"y": [0, 20]},
        "species.microbe.initial": 20,
        "solver.tolerance": 1e-9,
    }
    data = ba.compare(ba.load_scenario("film", layers), p=["nash", "egalitarian"], nodes=[4, 8, 16, 32])
    assert data.nodes.values.tolist() == [48, 2, 4, 8, 16]
    assert "no network of 32 nodes" in data.assumptions
    errors = data.error.max(("regime", "compartment")).values[1:]
    assert errors[0] > 0.01 and (np.diff(errors) < 0).all() and errors[-1] < 1e-6
    assert re.search(r"16 nodes: .*, and 2 of the compartments' 2 pairs in order", data.verdict)


def test_layers_that_no_nutrient_reaches_can_still_be_told_apart():
    tall = ba.load_scenario("two_node", {"grid.shape": {"x": 2, "y": 5}, "solver.tolerance": 1e-9})
    data = ba.compare(tall, p=0, nodes=5)
    assert data.partition.values[:, 0].tolist() == [0, 1, 1, 1, 1]
    assert data.error.loc["2 nodes"].max() > 0.01 and data.error.loc["5 nodes"].max() < 1e-6


@pytest.mark.parametrize("control", [{"control.horizon": 0.5}, {"control.update": "agents"}])
def test_the_other_ways_to_decide_carry_over(control):
    short = {"grid.shape": {"x": 2, "y": 2}, "time.end": 1, "control.sigma": 0.01, "solver.tolerance": 1e-9}
    assert ba.compare(ba.load_scenario("two_node", short | control), p=0).error.max() < 1e-4


def test_a_growing_colony_loses_no_biomass_to_the_split():
    scenario = ba.load_scenario("colony", SMALL_COLONY)
    data = ba.compare(scenario, p=["utilitarian", "nash"])
    run = ba.simulate(ba.load_scenario(scenario, {"control.p": 1}))
    total = run.ledger.sel(field="microbe", entry="final")
    np.testing.assert_allclose(
        data.biomass.loc["lattice", "utilitarian"].sum("compartment"), total, rtol=1e-10
    )
    np.testing.assert_allclose(data.biomass.loc["2 nodes"][..., 0], data.biomass[0, ..., 0], rtol=1e-10)
    assert (data.partition.values[run.blocked.values == 1] == -1).all()
    assert "access to glucose" in data.assumptions
    network = tomllib.loads(data.two_node)
    assert list(network["network"]["nodes"]) == ["near", "far"]
    assert network["metabolites"]["glucose"]["supply"]["level"]["near"] == pytest.approx(0.15)


def test_the_nutrient_decides_which_half_is_near():
    scenario = ba.load_scenario("film", {"grid.spacing": 16, "time.end": 1})
    for nutrient, lower in ((None, 0), ("oxygen", 1)):
        sites = ba.compare(scenario, p=0, nutrient=nutrient).partition
        assert (sites.sel(x=456, y=72), sites.sel(x=968, y=248)) == (lower, 1 - lower)


def test_named_regions_are_compartments_and_each_species_keeps_its_own():
    tables = ba.load_scenario("two_node", {"grid.shape": {"x": 1, "y": 3}, "time.end": 5}).to_dict()
    tables["regions"]["top"] = {"box": {"y": [2, 3]}}
    tables["species"]["other"] = tables["species"]["microbe"] | {"initial": {"top": 0.3}, "p": 1, "sigma": 2}
    tables["control"]["weights"] = {"everywhere": 1, "top": 3}
    tables["solver"]["tolerance"] = 1e-9
    data = ba.compare(tables, p=0, regions=["top", "lower"])
    assert data.compartment.values.tolist() == ["top", "lower", "rest"]
    np.testing.assert_allclose(data.biomass[1, 0, :, 0], [0.4, 0.1, 0.1])
    assert data.error.max() < 1e-6 and "other keeps its own p" in data.assumptions


def test_a_closed_dish_keeps_its_store_of_glucose():
    scenario = ba.load_scenario("dish", {"grid.spacing": 320, "time.end": 4})
    data = ba.compare(scenario, p=0, regions=["large"])
    network = ba.simulate(tomllib.loads(data.two_node))
    assert network.node.values.tolist() == ["large", "rest", "medium"]
    assert network.ledger.sel(field="glucose", entry="initial")[0] == pytest.approx(1.5 * 10240**2)


def test_the_fit_recovers_a_known_rate():
    tables = tomllib.loads(ba.compare(ba.load_scenario("two_node", {"time.end": 30}), p=0).two_node)
    parents, times = np.arange(2), np.linspace(0, 30, 16)
    target = network_biomass(scaled(tables, {("product", "exchange"): 0.1}), parents, 0, times)
    factors = fit_rates(tables, parents, 0, times, target)
    assert factors["product", "exchange"] == pytest.approx(0.1, rel=0.05)


def test_the_fit_sees_only_the_scenarios_own_regime():
    scenario = ba.load_scenario("film", {"grid.spacing": 32, "time.save_every": 4})
    both, alone = (ba.compare(scenario, p=p, fit=True) for p in (["elitist", "nash"], ["nash"]))
    assert both.fitted == alone.fitted != both.two_node
    errors = both.error.max("compartment")
    assert errors.loc["fitted", "nash"] < errors.loc["2 nodes", "nash"] / 3
    assert "(fitted to this run)" in next(
        line for line in both.verdict.splitlines() if "nash:" in line and "before" in line
    )


def test_differences_within_the_solvers_error_are_not_findings():
    data = ba.compare("two_node")
    text = verdict(data.assign(solver_error=data.solver_error * 0 + 0.1))
    assert "far: no order" in text and "far: lattice undecided" in text
    text = ba.compare(ba.load_scenario("two_node", {"control.law": "unregulated"})).verdict
    assert "takes no notice of p" in text and " > " not in text and "yes" not in text


def test_the_verdict_finds_a_failure_and_a_changed_order():
    data = ba.compare("two_node").copy(deep=True)
    data.biomass.loc["2 nodes", "elitist", "far", 40:] *= 2
    text = verdict(data)
    assert "far fails from 40 h" in text and "far: does not survive (3 of 6 pairs kept)" in text


@pytest.mark.parametrize(
    ("overrides", "arguments", "message"),
    [
        (
            {"changes": [{"at": at, "supply": {"oxygen": {"rate": at}}} for at in range(1, 14)]},
            {},
            "more than 12 different sets",
        ),
        ({"control.range": 1}, {}, "control.range"),
        ({"species.microbe.p": 1}, {}, "p of its own"),
        ({"metabolites.oxygen.boundary": {"top": {"flux": 1}}}, {}, "constant flux"),
        ({"network": {"nodes": {"lower": {}}}, "regions": None}, {}, "network already"),
        ({"metabolites.glucose.initial": 10}, {}, "same access to glucose"),
        ({"species.microbe.initial": 0}, {}, "no biomass"),
        ({"species.microbe.initial": {"lower": 1}}, {"regions": "lower"}, "whole colony"),
        ({}, {"regions": ["lower", "lower"]}, "holds none"),
        ({}, {"regions": ["lowr"]}, "lower"),
        ({}, {"nutrient": "product"}, "nutrient"),
        ({}, {"nodes": [1]}, "from 2 to"),
        ({}, {"nodes": [2.5]}, "whole numbers"),
        ({}, {"p": []}, "from 1 to"),
        ({}, {"p": ["nsah"]}, "nash"),
    ],
)
def test_what_cannot_be_reduced_is_refused(overrides, arguments, message):
    scenario = ba.load_scenario("two_node", overrides)
    with pytest.raises(ba.InputError, match=message):
        ba.compare(scenario, **arguments)
