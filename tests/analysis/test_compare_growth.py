"""The reduction of colonies that spread, and of experiments: it tends to the lattice, and says where it may not."""

import tomllib

import numpy as np
import pytest

import biofilm_abm as ba

pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")

HALF_COLONY = {
    "grid.size": {"x": 200, "y": 220},
    "grid.spacing": 10,
    "regions.inoculum.box.x": [0, 40],
    "time": {"end": 14, "save_every": 2},
}


def worst(data, regime):
    return data.error.sel(regime=regime).max("compartment").values[1:]


@pytest.fixture(scope="module")
def colony():
    return ba.compare(ba.load_scenario("colony", HALF_COLONY), p=["nash", "egalitarian"], nodes=[4, 16])


def test_more_nodes_predict_a_regime_that_they_have_not_seen(colony):
    final = colony.biomass[0, ..., -1].sum("compartment")
    assert final.sel(regime="egalitarian") < 0.5 * final.sel(regime="nash")
    two, four, sixteen = worst(colony, "egalitarian")
    assert two > four > sixteen and sixteen < 0.1
    assert worst(colony, "nash").max() < 0.1
    assert "learned from the nash run" in colony.verdict and "may not remove" not in colony.verdict


def test_the_file_runs_by_itself_and_its_nodes_grow_with_the_colony(colony):
    run = ba.simulate(ba.load_scenario(tomllib.loads(colony.two_node), {"control.p": "egalitarian"}))
    amounts = (run.biomass * run.volume).sum("species").T
    np.testing.assert_allclose(amounts, colony.biomass.loc["2 nodes", "egalitarian"], rtol=1e-10)
    assert run.volume[0].sum() == pytest.approx(40 * 10) and run.imbalance.max() < 1e-6
    nash = ba.simulate(tomllib.loads(colony.two_node))
    np.testing.assert_allclose(nash.volume[-1], colony.volume, rtol=0.1)


def test_the_network_takes_nothing_from_the_other_regimes(colony):
    assert ba.compare(ba.load_scenario("colony", HALF_COLONY), p="nash").two_node == colony.two_node


def test_a_regime_that_outgrows_the_stages_is_pointed_out():
    scenario = ba.load_scenario("colony", HALF_COLONY | {"time.end": 8, "control.p": "elitist"})
    assert "a regime outgrows the last shape" in ba.compare(scenario, p=["elitist", "nash"]).assumptions


def test_rings_and_surroundings():
    """The agar is a store, which the colony drains far beyond the lattice."""
    small = {"grid.size": {"x": 3000, "y": 200}, "grid.spacing": {"x": 100, "y": 20}, "time.end": 30}
    scenario = ba.load_scenario("plate", small)
    data = ba.compare(scenario, p=0, nodes=4)
    assert worst(data, "nash").max() < 0.05
    ledgers = [
        ba.simulate(one).ledger.sel(entry="initial")[0] for one in (scenario, tomllib.loads(data.two_node))
    ]
    np.testing.assert_allclose(*ledgers, rtol=1e-9)


def test_a_store_that_the_colony_grows_into_is_handed_over_at_the_level_of_the_border():
    """At the mean level of the medium, the colony would be fed 20% too fast."""
    settings = {"grid.spacing": 100, "time.save_every": 8, "species.cooperator.p": None}
    assert worst(ba.compare(ba.load_scenario("cheaters", settings), p=0), "nash")[0] < 0.05


def test_a_dose_washes_out_of_a_growing_film():
    """What is left of the drug on the lattice is the solver's error, from which no rate may be learned."""
    strip = {
        "grid.size": {"x": 10, "y": 360},
        "grid.spacing": 10,
        "regions.large": None,
        "regions.small": None,
    }
    scenario = ba.load_scenario("antibiotic_film", strip | {"species.cells.initial": {"floor": 50}})
    data = ba.compare(scenario, p=0, nodes=8)
    assert worst(data, "nash")[-1] < 0.1
    drug = ba.simulate(tomllib.loads(data.two_node)).concentration.sel(metabolite="drug")
    np.testing.assert_allclose(drug.sel(time=27), 0.01, rtol=1e-3)
    assert drug.sel(time=slice(29, None)).max() < 1e-8


def test_a_tank_processes_and_detachment_are_exact_with_a_node_for_each_layer():
    layers = {"grid.spacing": {"x": 100, "y": 62.5}, "time.end": "10 d", "solver.tolerance": 1e-8}
    data = ba.compare(ba.load_scenario("nitrifying_film", layers), p=0, nodes=[4, 8])
    two, four, eight = worst(data, "nash")
    assert two > four > eight and eight < 1e-5
    assert list(tomllib.loads(data.two_node)["network"]["nodes"]) == ["near", "far", "tank"]


@pytest.mark.parametrize(
    "change",
    [
        {"add": {"glucose": {"lower": 3}, "microbe": 0.1}},
        {"set": {"product": 1, "microbe": 0.05}, "region": "lower"},
        {"mix": ["glucose", "microbe"], "multiply": {"microbe": 0.1}},
        {"supply": {"oxygen": {"rate": {"lower": 1}}}},
        {"boundary": {"oxygen": {"top": {"fixed": 0}}, "product": {"bottom": {"transfer": 2, "bulk": 1}}}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_timed_changes_are_exact_on_two_layers(change):
    back = {"at": 5, "every": 4, "supply": {"oxygen": {"rate": 30}}}
    settings = {
        "grid.shape": {"x": 3, "y": 2},
        "time.end": 12,
        "solver.tolerance": 1e-9,
        "control.sigma": 0.1,
    }
    plain = ba.load_scenario("two_node", settings)
    changed = ba.load_scenario(plain, {"changes": [change | {"at": 2, "every": 4, "until": 7}, back]})
    data, without = (ba.compare(one, p=[0, -100], regions="lower") for one in (changed, plain))
    assert data.error.max() < 1e-5
    assert np.abs(data.biomass / without.biomass - 1).max() > 0.01


def test_a_change_to_the_biomass_of_a_growing_colony_is_made_and_pointed_out():
    dilution = [{"at": 4, "multiply": {"microbe": 0.5}}]
    data = ba.compare(ba.load_scenario("colony", HALF_COLONY | {"time.end": 8, "changes": dilution}), p=0)
    assert worst(data, "nash")[0] < 0.1
    assert "a timed change alters the biomass" in data.assumptions and "loses 50%" in data.assumptions


def test_a_colony_that_arrives_later_is_refused():
    late = {"species.microbe.initial": 0, "changes": [{"at": 1, "add": {"microbe": {"inoculum": 25}}}]}
    with pytest.raises(ba.InputError, match="no biomass that spreads is there at the start"):
        ba.compare(ba.load_scenario("colony", HALF_COLONY | late), p=0)


@pytest.mark.study
@pytest.mark.parametrize("name", ["film", "colony"])
def test_the_error_falls_with_the_nodes_in_the_bundled_scenarios(name):
    data = ba.compare(name, p=["nash", "utilitarian", "egalitarian"], nodes=[4, 8, 16, 32])
    assert data.nodes.values[1:].tolist() == [2, 4, 8, 16, 32]
    for regime in data.regime.values:
        errors = worst(data, regime)
        assert np.diff(errors).max() <= 0.02 and errors[3] <= 0.1, regime


@pytest.mark.study
def test_a_stiff_colony_from_one_cell():
    """After a restart, Newton's method may stray so far that its growth rate would leave no step to take."""
    assert ba.compare("ecoli_colony", p=[1, 100], nodes=4).error.sel(regime="utilitarian").max() < 0.1
