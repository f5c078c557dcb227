"""The views that a page is given: for each kind of space, after an error, and in a notebook."""

import time
from functools import partial
from queue import Queue

import ipywidgets
import pytest
from small_runs import load, patch

import biofilm_abm as ba
from biofilm_abm.render.live.colony import LiveColony
from biofilm_abm.render.live.player import Player

pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.errors.ScenarioWarning")


@pytest.fixture
def start(request):
    """Start a player, and return it with a function that waits for its next view."""

    def started(scenario, agent_class=ba.Site):
        views = Queue()
        player = Player(partial(LiveColony, scenario, agent_class), views.put)
        request.addfinalizer(player.close)
        player.start()
        return player, partial(views.get, timeout=60)

    return started


def elsewhere(**tables):
    microbe = patch()["species"]["microbe"] | {"initial": 0.5}
    metabolites = {name: {"diffusivity": 100, "initial": 1} for name in ("glucose", "oxygen", "product")}
    if "network" in tables:
        metabolites = {name: {"exchange_rate": 1, "initial": 1} for name in metabolites}
    usual = {"metabolites": metabolites, "species": {"a": microbe, "b": microbe}}
    return {"time": {"end": 1, "save_every": 1}} | usual | tables


SPACES = {
    "3D": elsewhere(grid={"shape": {"x": 3, "y": 4, "z": 2}}),
    "rings": elsewhere(grid={"shape": {"x": 3, "y": 4}, "axial": True}),
    "network": elsewhere(network={"nodes": {"u": {}, "v": {}}, "edges": [{"from": "u", "to": "v"}]}),
    "no cells": elsewhere(grid={"shape": {"x": 3, "y": 4}}, species={}),
}


@pytest.mark.parametrize("space", SPACES)
def test_each_kind_of_space_is_drawn_with_the_ledgers_totals(start, space):
    scenario = load(SPACES[space])
    player, next_view = start(scenario)
    first = next_view()
    player.play(True)
    last = next_view()
    assert not first.errors and not last.errors
    assert (last.hours, last.running, last.playing) == (1, False, False)
    assert last.picture.startswith(b"\x89PNG") and last.picture != first.picture
    glucose = ba.simulate(scenario).ledger.sel(field="glucose", entry="final", time=1).item()
    assert dict(last.totals)["glucose"] == f"{glucose:.4g} fg"


def test_an_error_stops_the_run_and_shows_until_reset(start):
    class Failing(ba.Site):
        def allocate(self, signal):
            if self.model.hours > 0.2:
                raise ba.RunError("it cannot go on")
            return super().allocate(signal)

    player, next_view = start(load(patch(3, 3)), Failing)
    next_view()
    player.play(True)
    view = next_view()
    assert (view.errors, view.hours, view.running, view.playing) == (["it cannot go on"], 0, False, False)
    player.reset()
    view = next_view()
    assert view.running and not view.errors


def test_the_runs_warnings_show_when_it_ends(start):
    player, next_view = start(load(patch(), metabolites__glucose__initial=0, time__save_every=6))
    next_view()
    player.step()
    assert any("hardly grew" in text for text in next_view().warnings)


def within(widget):
    yield widget
    for child in getattr(widget, "children", None) or ():
        yield from within(child)


def wait_for(widget, text):
    """All the widgets and texts on the page, once one of them has this text."""
    deadline = time.monotonic() + 30
    while not any(isinstance(part, str) and text in part for part in within(widget)):
        assert time.monotonic() < deadline, text
        time.sleep(0.05)
    return list(within(widget))


def press_step(parts):
    next(part for part in parts if "Step" in (getattr(part, "children", None) or ())).click()


def test_errors_and_warnings_reach_the_page(monkeypatch):
    def fail(_):
        raise ba.RunError("the solver cannot go on")

    monkeypatch.setattr(ba.ColonyModel, "step", fail)
    monkeypatch.setattr(LiveColony, "warnings", lambda _: ["it is doubtful"])
    widget = ba.live(load(patch()))
    press_step(wait_for(widget, "0 of 6 h"))
    parts = wait_for(widget, "cannot go on")
    assert "Error: the solver cannot go on" in parts
    assert "Warning: it is doubtful" in wait_for(widget, "doubtful")


def test_a_notebook_gets_a_widget_that_reports_to_nobody(monkeypatch):
    reports = []
    monkeypatch.setattr("solara.server.telemetry.jupyter_start", lambda: reports.append("use"))
    monkeypatch.setattr("solara.checks.should_perform_jupyter_check", lambda: reports.append("check"))
    widget = ba.live(load(patch(), control__law="unregulated"))
    assert "application/vnd.jupyter.widget-view+json" in widget._repr_mimebundle_()
    press_step(wait_for(widget, "0 of 6 h"))
    wait_for(widget, "no effect")
    parts = wait_for(widget, "2 of 6 h")
    assert sum(isinstance(part, ipywidgets.Image) for part in parts) == 2
    assert [part.disabled for part in parts if type(part).__name__ == "Slider"] == [True, True]
    assert 'p and sigma have no effect on the cells: control.law = "unregulated" uses neither.' in parts
    assert not reports
