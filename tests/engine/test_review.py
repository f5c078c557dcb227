"""What a run says about itself."""

import json
import warnings

import pytest
from small_runs import load, patch

import biofilm_abm as ba
from biofilm_abm.cli import main

GROWTH = {"stoichiometry": {"food": -2}, "biomass_yield": 1, "vmax": 0.2, "half_saturation": {"food": 0.01}}
FILM = {
    "grid": {"shape": {"x": 3, "y": 12}, "spacing": 10},
    "time": {"end": 4, "save_every": 2},
    "regions": {"floor": {"box": {"y": [0, 10]}}},
    "metabolites": {"food": {"diffusivity": 3e6, "boundary": {"top": {"fixed": 1}}}},
    "species": {
        "m": {
            "initial": {"floor": 50},
            "spreading": {"diffusivity": 1000, "density": 50, "exponent": 4},
            "pathways": {"g": GROWTH},
        }
    },
}
WALL = {"box": {"y": [80, 90]}, "blocks": "everything"}
DOTS = {"random": {"count": 3, "radius": 2}}
CASES = {
    "met the top side of": (FILM, {"time__end": 20}),
    "hardly grew, by 0.00% of its inoculum: it lacked food": (FILM, {"regions__wall": WALL}),
    "was held back by food": (FILM, {"species__m__pathways__g__inhibition": {"food": 1e-4}}),
    "regions.floor: its sites hold 1.43 times": (FILM, {"regions__floor__box__y": [0, 7]}),
    "regions.floor: its sites hold 7.96 times": (
        FILM,
        {"regions__floor": DOTS, "grid__periodic": ["x"], "species__m__spreading": None},
    ),
    "50% of the inoculum fell on blocked": (
        FILM,
        {"regions__floor__box__y": [0, 20], "regions__agar": {"box": {"y": [0, 10]}, "blocks": "biomass"}},
    ),
    "never left equal shares": (patch(), {"control__sigma": 100}),
}


def said(scenario, out=None, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = ba.simulate(scenario, out, **options)
    raised = [str(one.message) for one in caught if one.category is ba.ScenarioWarning]
    assert json.loads(data.attrs["warnings"]) == scenario.warnings + raised
    return raised


@pytest.mark.parametrize("text", CASES)
def test_each_doubt_is_raised_and_kept(text, tmp_path):
    tables, settings = CASES[text]
    scenario = load(tables, output__fields=[], **settings)
    (message,) = said(scenario)
    assert text in message
    assert said(scenario, tmp_path) == said(scenario, tmp_path, resume=True) == [message]


@pytest.mark.parametrize(
    "tables, settings",
    [
        (FILM, {}),
        (FILM, {"time__end": 0.01}),
        (FILM, {"regions__floor__box__y": [0, 7], "regions__floor__partial": True}),
        (FILM, {"regions__wall": WALL | {"box": {"x": [0, 10]}}, "species__m__initial": 1, "time__end": 1}),
        (patch(), {}),
        ("two_node", {}),
    ],
)
def test_a_sound_run_says_nothing(tables, settings):
    assert not said(load(tables, **settings))


def test_a_warning_is_printed_and_in_the_report_and_the_sweep(tmp_path, capsys):
    (tmp_path / "film.toml").write_text(load(FILM, time__end=20).to_toml())
    assert main(["run", str(tmp_path / "film.toml"), "--out", str(tmp_path / "run"), "--no-movie"]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("Warning: grid.size: the colony met the top side") == 1
    assert "height 120 um, radius 15 um" in printed.out
    assert "the colony met the top side" in (tmp_path / "run/report.html").read_text("utf-8")
    with pytest.warns(ba.ScenarioWarning, match="With time.end=20: grid.size"):
        table = ba.sweep(FILM, {"time.end": [2, 20]}, workers=1)
    assert list(table.warnings.isna()) == [True, False] and table["height [um]"][1] == 120


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"control__sigma": 1e-5}, "raise control.sigma"),
        ({"control__law": "dfba"}, "raise control.tie_width"),
        (
            {"species__microbe__pathways__glucose_oxidation__half_saturation__oxygen": 1e-9},
            "half saturation of oxygen",
        ),
    ],
)
def test_a_crawl_is_named_once_with_its_cause(settings, cause, monkeypatch):
    monkeypatch.setattr("biofilm_abm.engine.simulation.expected_steps", lambda *_: 20)
    (message,) = said(load(patch(end=1), **settings))
    assert "crawling" in message and cause in message


@pytest.mark.parametrize(
    "settings, told",
    [
        ({}, True),
        ({"control__occupancy_threshold": 1e-3}, False),
        ({"control__occupancy_threshold": "full"}, False),
        ({"control__p": 1}, False),
        ({"control__law": "unregulated"}, False),
    ],
)
def test_a_front_that_the_signal_hears_is_told_to_set_the_threshold(settings, told):
    scenario = load(
        patch(), species__microbe__spreading={"diffusivity": 1, "density": 3, "exponent": 2}, **settings
    )
    assert any('set it to "full"' in message for message in scenario.warnings) == told
    assert scenario.occupancy_threshold == (1.5 if "full" in settings.values() else 1e-3)
