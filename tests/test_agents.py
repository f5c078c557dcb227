"""The Mesa model and its agents."""

import mesa
import networkx as nx
import numpy as np
import pytest
from mesa.discrete_space import FixedAgent
from scipy.special import softmax
from small_runs import error, fields, load, patch, run

import biofilm_abm as ba


def finished(model):
    model.run_model()
    return model.to_dataset()


def test_every_site_is_an_agent_that_sees_its_own_state():
    model = ba.ColonyModel(load(patch(), grid__periodic=["x"]))
    model.step()
    data = model.to_dataset().isel(time=-1)
    assert isinstance(model, mesa.Model) and len(model.agents) == 35 and model.hours == 2
    assert model.quorum == data.quorum.item()
    for site in model.agents:
        here = data.isel(x=site.cell.coordinate[0], y=site.cell.coordinate[1])
        assert isinstance(site, FixedAgent) and site.biomass == here.biomass.item()
        assert site.concentration == here.concentration.to_series().to_dict()
        assert site.allocation == here.allocation.to_series().to_dict()
        np.testing.assert_allclose(site.allocate(model.quorum), here.allocation, rtol=1e-12)
    assert {cell.coordinate for cell in model.grid[0, 0].neighborhood} == {(1, 0), (6, 0), (0, 1)}


def test_nodes_of_a_networkx_graph_are_agents_too():
    graph = nx.Graph([("a", "b"), ("b", "c")])
    tables = {
        "time": {"end": 1, "save_every": 1},
        "metabolites": {"m": {"initial": {"a": 3}, "exchange_rate": 1e3}},
    }
    model = ba.ColonyModel(load(tables, network=graph))
    assert [site.concentration["m"] for site in model.agents] == [3, 0, 0]
    assert {cell.coordinate for cell in model.grid["b"].neighborhood} == {"a", "c"}
    np.testing.assert_allclose(finished(model).concentration[-1], 1, rtol=1e-4)


def test_agents_stepped_in_python_converge_to_the_compiled_run():
    tables = patch(4, 3, end=3)
    compiled = fields(run(tables, solver__tolerance=1e-7))
    errors = [
        error(
            fields(run(tables, solver__tolerance=1e-7, control__update="agents", control__interval=h)),
            compiled,
        )
        for h in (0.1, 0.025, 0.00625)
    ]
    assert errors[0] > 3 * errors[1] > 9 * errors[2] and errors[2] < 2e-3


@pytest.mark.parametrize("setting", [{"control__update": "agents"}, {"control__horizon": 0.5}])
def test_hundreds_of_restarts_keep_the_default_error_bound(setting):
    tight = run("two_node", solver__tolerance=1e-7, **setting)
    assert error(fields(run("two_node", **setting)), fields(tight)) < 1e-3


class Fermenter(ba.Site):
    def allocate(self, signal):
        return [1, 0, 0]


def test_a_subclass_that_only_ferments_changes_the_outcome():
    data = finished(ba.ColonyModel(load("two_node", time__end=150, control__interval=5), Fermenter))
    # All 10 g/L of glucose end as product, at 0.01 g of biomass for each 0.5 g.
    np.testing.assert_allclose(data.biomass[-1].squeeze(), [0.1 + 0.02 * 10, 0.1], atol=1e-6)
    assert (data.allocation.sel(pathway="fermentation") == 1).all()


def test_updates_are_synchronous():
    class Copier(ba.Site):
        def allocate(self, signal):
            return np.mean(
                [list(other.allocation.values()) for other in self.cell.neighborhood.agents], axis=0
            )

    runs = []
    for shuffle in (False, True):
        model = ba.ColonyModel(load(patch(end=0.3)), Copier)
        if shuffle:
            model.agents.shuffle(inplace=True)
        runs.append(finished(model))
    assert runs[0].identical(runs[1])


def test_the_compiled_solver_honours_a_trait_of_one_agent():
    model = ba.ColonyModel(load(patch(), control__p=0))
    site = model.grid[1, 0].agents[0]
    site.p, site.sigma = 1, 0.05
    data = finished(model)
    here = data.isel(time=-1, x=1, y=0)
    glucose, oxygen, product = (
        m / (k + m) for m, k in zip(here.concentration.values, (0.01, 0.001, 0.01), strict=True)
    )
    growth = np.array([0.01 * glucose, 0.34 * product * oxygen, 0.35 * glucose * oxygen])
    np.testing.assert_allclose(here.allocation, softmax(here.biomass.item() * growth / 0.05))
    assert error(fields(data), fields(run(patch(), control__p=0))) > 0.01


def test_a_trait_set_during_a_run_takes_effect_at_that_time():
    pathways = {
        name: {"stoichiometry": {}, "vmax": 1, "biomass_yield": c} for name, c in (("idle", 0), ("grow", 0.2))
    }
    tables = {
        "grid": {"shape": {"x": 1, "y": 1}},
        "time": {"end": 2, "save_every": 1},
        "control": {"sigma": 1e9},
    }
    model = ba.ColonyModel(
        load(tables, species={"s": {"initial": 1, "pathways": pathways}}, solver__tolerance=1e-7)
    )
    model.step()
    model.agents.set("sigma", 1e-9)
    data = finished(model)
    np.testing.assert_allclose(data.biomass.squeeze(), np.exp([0, 0.1, 0.3]), rtol=1e-5)
    assert data.imbalance.max() < 1e-12


def test_each_species_hears_its_own_mean():
    tables = patch(end=0.3)
    tables["species"]["other"] = tables["species"]["microbe"] | {"p": 1, "initial": {"corner": 3}}
    community, own = (ba.ColonyModel(load(tables, control__quorum=kind)) for kind in ("community", "species"))
    x = np.array([0.2] * 11 + [4.0] * 8)  # the sites of `left` outside `corner`, and those of `corner`
    np.testing.assert_allclose(community.quorum, [np.mean(x**-2) ** -0.5, x.mean()])
    np.testing.assert_allclose(own.quorum, [np.mean(np.minimum(x, 1) ** -2) ** -0.5, 3])
    stepped = run(tables, control__update="agents").allocation[0]
    np.testing.assert_allclose(stepped, run(tables).allocation[0], rtol=1e-12)


@pytest.mark.parametrize(
    "answer", [[0.5, 0.5], [0.5, 0.6, 0], [1.5, -0.5, 0], [np.nan, 0, 1], None, {"a": 1}]
)
def test_a_bad_allocation_is_refused_by_name(answer):
    class Careless(ba.Site):
        def allocate(self, signal):
            return answer

    with pytest.raises(
        ba.InputError, match=r"Careless.allocate returned .* at site \(0, 0\), t = 0 h; expected"
    ):
        ba.ColonyModel(load("two_node"), Careless).step()


@pytest.mark.parametrize(
    "trait, value", [("sigma", 0), ("sigma", np.inf), ("p", np.nan), ("p", "nash"), ("p", [1, 2])]
)
def test_a_bad_trait_is_refused(trait, value):
    with pytest.raises(ba.InputError, match=f"a site's {trait} must be"):
        setattr(ba.ColonyModel(load("two_node")).grid[0, 0].agents[0], trait, value)


def test_stepping_past_the_end_is_refused():
    model = ba.ColonyModel(load("two_node", time__end=0.5))
    model.step()
    assert not model.running
    for _ in range(3):  # Mesa must go on stepping after an error
        with pytest.raises(ba.InputError, match=r"reached time\.end"):
            model.step()


def test_an_agent_that_fails_does_not_make_a_change_happen_twice():
    failures = [ZeroDivisionError()]

    class Flaky(ba.Site):
        def allocate(self, signal):
            if self.model.hours == 0.5 and failures:
                raise failures.pop()
            return super().allocate(signal)

    model = ba.ColonyModel(load("two_node", time__end=1, changes=[{"at": 0.5, "add": {"glucose": 5}}]), Flaky)
    with pytest.raises(ZeroDivisionError):
        model.run_model()
    assert finished(model).ledger[-1].loc["glucose", "supplied"] == 10


def test_a_trait_set_after_an_interrupted_step_is_refused():
    class Impatient(ba.Site):
        def allocate(self, signal):
            if self.model.hours > 0:
                raise KeyboardInterrupt
            return super().allocate(signal)

    model = ba.ColonyModel(load("two_node"), Impatient)
    with pytest.raises(KeyboardInterrupt):
        model.step()
    model.grid[0, 0].agents[0].p = 5
    with pytest.raises(ba.InputError, match="after a step was interrupted"):
        model.step()


def test_an_agent_placed_by_hand_counts_or_is_refused():
    def with_a_fermenter(**settings):
        model = ba.ColonyModel(load("two_node", time__end=1, **settings))
        model.grid[0, 0].agents[0].remove()
        Fermenter(model, model.grid[0, 0])
        return finished(model).allocation.sel(pathway="fermentation").isel(time=-1).values.ravel()

    lower, upper = with_a_fermenter(control__update="agents")
    assert lower == 1 and upper < 0.5
    with pytest.raises(ba.InputError, match="Fermenter decides in Python"):
        with_a_fermenter()


def test_changing_a_dataset_leaves_the_model_alone():
    model = ba.ColonyModel(load("two_node"))
    model.to_dataset().biomass.values[:] = 7
    assert (model.to_dataset().biomass == 0.1).all()
