"""What the sliders do to the numbers, and what the saved scenario holds."""

import numpy as np
import pytest
import xarray as xr
from small_runs import error, fields, load, patch

import biofilm_abm as ba
from biofilm_abm.render.live.colony import LiveColony
from biofilm_abm.render.live.saving import save_scenario
from biofilm_abm.render.live.traits import set_trait, stops, why_no_effect

pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.errors.ScenarioWarning")


def pair():
    tables = patch()
    tables["species"]["E. coli"] = tables["species"]["microbe"] | {"p": 1, "sigma": 0.3}
    return tables


def finished(colony):
    while colony.running:
        colony.step()
    return colony.data


@pytest.mark.parametrize("control", [{}, {"range": 20}, {"horizon": 0.5, "interval": 1}], ids=str)
def test_traits_set_before_the_first_step_equal_the_scenario_with_them(control):
    tables = patch()
    tables["control"] |= control
    model = ba.ColonyModel(load(tables))
    set_trait(model.simulation, "p", "microbe", 3.0)
    set_trait(model.simulation, "sigma", "microbe", 0.5)
    model.run_model()
    found, expected = model.to_dataset(), ba.simulate(load(tables, control__p=3, control__sigma=0.5))
    assert error(fields(found), fields(expected)) < 1e-9
    np.testing.assert_allclose(found.quorum, expected.quorum, rtol=1e-9)
    assert error(fields(found), fields(ba.simulate(load(tables)))) > 0.01


def test_sliders_moved_at_time_0_equal_the_scenario_with_their_values():
    colony = LiveColony(load(pair()))
    colony.choose("p", ["microbe", "E. coli"], -5.0)
    colony.choose("sigma", ["E. coli"], 2.0)
    values = {"control.p": -5, 'species."E. coli".p': -5, 'species."E. coli".sigma': 2}
    xr.testing.assert_identical(finished(colony), ba.simulate(load(pair(), **values)))
    assert colony.history() == []


def test_a_move_in_mid_run_equals_a_new_run_from_that_state(tmp_path):
    first = load(patch(), solver__tolerance=1e-8)
    ba.simulate(first, out=tmp_path / "first")
    colony = LiveColony(first)
    colony.step()
    for value in (1.0, 3.0):
        colony.choose("p", ["microbe"], value)
    colony.choose("sigma", ["microbe"], 0.5)
    found = finished(colony).isel(time=[2, 3])
    later = {"start": {"run": str(tmp_path / "first"), "time": 2}, "time.end": 4}
    expected = ba.simulate(load(first, control__p=3, control__sigma=0.5, **later)).isel(time=[1, 2])
    assert error(fields(found), fields(expected)) < 1e-5
    np.testing.assert_allclose(found.quorum, expected.quorum, rtol=1e-5)
    assert colony.history() == ["At 2 h, p went from -2 to 3.", "At 2 h, sigma went from 0.2 to 0.5."]
    assert colony.model._grid is None  # no agent was made


def test_the_saved_scenario_has_its_inputs_says_what_it_holds_and_replaces_nothing(tmp_path):
    np.save(tmp_path / "start.npy", np.linspace(0.1, 1, 35).reshape(5, 7))
    tables = pair()
    tables["species"]["microbe"]["initial"] = {"file": str(tmp_path / "start.npy")}
    colony = LiveColony(load(tables))
    (tmp_path / "start.npy").unlink()
    untouched = save_scenario(colony, tmp_path)
    colony.step()
    colony.choose("p", ["E. coli"], 0.0)
    steered = save_scenario(colony, tmp_path)

    assert (untouched.parent.name, steered.parent.name) == ("scenario-live", "scenario-live-2")
    assert load(untouched) == colony.scenario and "does not repeat" not in untouched.read_text("utf-8")
    assert "# It does not repeat the run on the page" in steered.read_text("utf-8")
    assert "# At 2 h, p of E. coli went from 1 to 0." in steered.read_text("utf-8")
    colony.reset()
    xr.testing.assert_equal(finished(colony), ba.simulate(load(steered)))
    colony.choose("p", ["microbe"], 1.0)
    assert "moved after it ended" in save_scenario(colony, tmp_path).read_text("utf-8")


def test_agents_keep_their_own_traits_until_a_slider_moves(tmp_path):
    class Varied(ba.Site):
        def __init__(self, model, cell):
            super().__init__(model, cell)
            self.p = cell.coordinate[0]

    colony = LiveColony(load(patch()), Varied)
    assert colony.traits() == {("p", "microbe"): None, ("sigma", "microbe"): 0.2}
    colony.choose("p", ["microbe"], 1.0)
    assert {site.p for site in colony.model.agents} == {1.0}
    assert "does not hold the agent Varied" in save_scenario(colony, tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (("sigma", ["microbe"], 0.0), "above 0"),
        (("p", ["microbe"], np.nan), "finite"),
        (("p", ["yeast"], 1.0), "no species 'yeast'"),
    ],
)
def test_bad_values_are_refused(choice, message):
    with pytest.raises(ba.InputError, match=message):
        LiveColony(load(patch())).choose(*choice)


def test_sliders_stop_at_the_scenarios_values_and_know_when_they_are_idle():
    scenario = load(pair(), control__p=-2.7)
    assert {-100, -2.7, 0, 1, 100} <= set(stops(scenario, "p"))
    assert {0.001, 0.2, 0.3, 100} <= set(stops(scenario, "sigma"))
    assert not why_no_effect(scenario, ["microbe"])
    assert "dfba" in why_no_effect(load(patch(), control__law="dfba"), ["microbe"])
