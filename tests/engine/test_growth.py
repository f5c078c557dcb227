"""Networks that carry biomass by pressure and grow through stages: exact solutions, and every use of a run."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from random_scenarios import pressed_network
from small_runs import load, run

import biofilm_abm as ba
from biofilm_abm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")


def pair(exponent=0, growth=0.0, initial=None):
    """Two nodes of 2 and 6 um^3 with an inert dye, and cells that grow at a constant rate."""
    return {
        "time": {"end": 2, "save_every": 0.25},
        "network": {"nodes": {"a": {"volume": 2}, "b": {"volume": 6}}},
        "metabolites": {"dye": {"initial": {"a": 1}}},
        "species": {
            "cells": {
                "initial": initial or 1,
                "spreading": {"diffusivity": 3, "density": 1, "exponent": exponent},
                "pathways": {"growth": {"stoichiometry": {}, "biomass_yield": 1, "vmax": growth}},
            }
        },
    }


def staged(growth=0.5, exponent=2):
    """The stages are those of cells that grow at 0.5/h, and `a` gains 1 um^3 in each of their hours."""
    later = [{"at": at, "biomass": 8 * np.exp(0.5 * at), "volume": {"a": 2 + at}} for at in (1, 3)]
    return pair(exponent, growth) | {"stages": [{"biomass": 8}, *later]}


def test_an_opening_evens_out_two_nodes_as_diffusion_does():
    edges = [{"from": "a", "to": "b", "opening": 0.5}]
    data = run(pair(initial={"a": 4}), network__edges=edges, solver__tolerance=1e-8)
    expected = 1 + 3 * np.exp(-3 * 0.5 * (1 / 2 + 1 / 6) * data.time)
    np.testing.assert_allclose(data.biomass.sel(node="a", species="cells"), expected, rtol=1e-6)


def test_an_outlet_lets_go_only_what_is_above_the_packed_density():
    tables = pair(initial={"a": 4, "b": 0.5})
    data = run(tables, network__nodes__a__outlet=1, network__nodes__b__outlet=1, solver__tolerance=1e-8)
    np.testing.assert_allclose(data.biomass[:, 0, 0], 1 + 3 * np.exp(-3 / 2 * data.time), rtol=1e-6)
    np.testing.assert_allclose(data.biomass[:, 0, 1], 0.5)
    lost = data.ledger.sel(field="cells", entry="sides")
    np.testing.assert_allclose(lost, 2 * (data.biomass[:, 0, 0] - 4), atol=1e-6)


@pytest.mark.parametrize("growth", [0.1, 0.5, 1.5])
def test_the_pace_is_the_ratio_of_the_pressures(growth):
    """(e^(q 0.5 s) - 1) / 0.5 = (e^(q growth t) - 1) / growth, until the last stage."""
    data = run(staged(growth), solver__tolerance=1e-6)
    place = np.log1p(0.5 / growth * np.expm1(3 * growth * data.time)) / (3 * 0.5)
    np.testing.assert_allclose(data.volume.sel(node="a"), 2 + np.minimum(place, 3), rtol=1e-3)
    np.testing.assert_allclose(ba.measure(data).amount[:, 0], 8 * np.exp(growth * data.time), rtol=1e-4)
    np.testing.assert_allclose(data.concentration[:, 0, 0] * data.volume[:, 0], 2, rtol=1e-12)


def test_a_handover_takes_the_contents_of_a_volume_that_is_growing_meanwhile():
    """dA/ds = -3 A / (2 + s) over the first hour."""
    data = run(staged(), stages__1__edges=[{"from": "a", "to": "b", "handover": {"dye": 3}}])
    amounts = (data.concentration * data.volume).isel(time=-1, metabolite=0)
    np.testing.assert_allclose(amounts, [2 * (2 / 3) ** 3, 2 - 2 * (2 / 3) ** 3], rtol=1e-9)


def test_a_change_goes_over_to_another_series():
    joined = {"series": "joined", "edges": [{"from": "a", "to": "b", "exchange": {"dye": 0.75}}]}
    tables = pair() | {"stages": [{}, joined | {"supply": {"dye": {"rate": 2, "level": 0}}}]}
    changes = [{"at": 0.5, "series": "joined"}, {"at": 1.5, "series": "first"}]
    data = run(tables, species__cells__spreading=None, changes=changes, solver__tolerance=1e-9)
    hours = np.clip(data.time - 0.5, 0, 1)
    expected = (0.25 + 0.75 * np.exp(-hours)) * np.exp(-2 * hours)
    np.testing.assert_allclose(data.concentration[:, 0, 0], expected, rtol=1e-6)
    assert data.volume.dims == ("node",) and data.imbalance.max() < 1e-9


def test_a_restored_network_goes_on_bit_for_bit_whatever_is_saved():
    tables = pressed_network(1, stages=2)
    tables["stages"] += [one | {"series": "cut off", "edges": []} for one in tables["stages"]]
    scenario = load(tables, changes=[{"at": 0.4, "series": "cut off"}, {"at": 1, "series": "first"}])
    first, second, third = (ba.ColonyModel(scenario).simulation for _ in range(3))
    before = first.frame_at(0.7)["volume"]
    second.restore({name: values.copy() for name, values in first.checkpoint().items()})
    expected = first.frame_at(3)
    assert (expected["volume"] != before).all()
    for found in (second.frame_at(3), third.frame_at(3)):
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name], values, err_msg=name)


def test_the_folder_its_exports_and_its_pictures_have_the_growing_volumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grows.toml").write_text(load(staged()).to_toml())
    assert main(["run", "grows.toml", "--out", "r", "--no-movie"]) == 0
    data = ba.open_run("r")
    xr.testing.assert_equal(data.volume, run(staged()).volume)
    totals = pd.read_csv("r/totals.csv").filter(like="cells").iloc[:, 0]
    np.testing.assert_allclose(totals, 8 * np.exp(0.5 * data.time), rtol=1e-3)
    assert main(["export", "r", "--out", "sites.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("sites.csv")["volume [um^3]"], data.volume.values.ravel())
    ba.save_figure(data, "figure.png")
    assert np.asarray(Image.open("figure.png")).std() > 0
    with pytest.raises(ba.InputError, match="its nodes have grown"):
        load(staged(), start={"run": "r"})


def test_regions_of_a_network_with_outlets_are_measured():
    data = run(staged(), network__nodes__b__outlet=1e-9, regions={"one": {"nodes": ["a"]}})
    np.testing.assert_allclose(
        ba.measure(data).region_amount[:, 0, 0], 2 * np.exp(0.5 * data.time), rtol=1e-3
    )


HANDOVER = {"from": "a", "to": "b", "handover": {"dye": 1}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"grid": {"shape": {"x": 1, "y": 2}}}, r"stages: needs a \[network\]"),
        ({"stages.0.at": 0.5}, "to begin at 0"),
        ({"stages.2.at": 1}, "must be later"),
        ({"stages.2.biomass": 1}, "no less biomass"),
        ({"stages.1.biomass": None}, "stages.1.biomass: is needed"),
        ({"stages.0.volume": {"a": 1}}, "those of network.nodes"),
        ({"stages.1.volume": {"c": 1}}, "stages.1.volume: unknown node 'c'"),
        ({"stages.1.volume": {"a": 0}}, "greater than 0"),
        ({"stages.1.supply": {"dye": {"rate": {"c": 1}, "level": 1}}}, "unknown region 'c'"),
        ({"stages.1.supply": {"die": {"rate": 1, "level": 1}}}, "did you mean 'dye'"),
        ({"stages.0.edges": [HANDOVER]}, "belongs to a later one"),
        ({"stages.1.edges": [HANDOVER | {"to": "c"}]}, "stages.1.edges.0.to: unknown node"),
        ({"stages.1.edges": [HANDOVER | {"handover": {"cell": 1}}]}, "did you mean 'cells'"),
        ({"network.edges": [HANDOVER]}, "unknown key 'handover'"),
        ({"stages.1.edges": [HANDOVER | {"flow": {"cells": 1}}]}, "cannot be combined with a flow"),
        ({"stages.2.series": "other"}, "the series 'other' must have"),
        ({"changes": [{"at": 1, "series": "frist"}]}, "did you mean 'first'"),
        (
            {
                "stages.1.supply": {"dye": {"rate": 1, "level": 1}},
                "changes": [{"at": 1, "supply": {"dye": {"rate": 2, "level": 1}}}],
            },
            "the stages give this supply",
        ),
        ({"species.cells.spreading": None}, "whose pressure sets the pace"),
        ({"species.cells.spreading": None, "network.nodes.a.outlet": 1}, "needs a species with spreading"),
        ({"species.cells.spreading.wetting": 1}, "a network has no surface"),
        ({"biomass.roughness": {"amplitude": 1, "length": 1}}, "biomass.roughness: needs a"),
        ({"stages": None}, "whose edges have an opening"),
        ({"network.nodes": {"a": {}} | {f"n{i}": {} for i in range(256)}}, "the limit is 256 nodes"),
    ],
)
def test_impossible_stages_are_refused(overrides, message):
    with pytest.raises(ba.InputError, match=message):
        ba.load_scenario(staged(), overrides)
