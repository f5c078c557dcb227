"""Heights, radii and amounts of colonies whose shape is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_runs import load, run

import biofilm_abm as ba

AGAR = {"box": {"y": [0, 20]}, "blocks": "biomass"}
DROP = {"box": {"x": [0, 133], "y": [20, 20.3]}}


def colony(grid, drop, end=1e-9, diffusivity=100, **regions):
    growth = {"stoichiometry": {}, "biomass_yield": 1, "vmax": 0.1}
    spreading = {"diffusivity": diffusivity, "density": 50, "exponent": 8}
    return {
        "grid": grid,
        "time": {"end": end, "save_every": end / 100},
        "regions": regions | {"drop": drop | {"partial": True}},
        "species": {"m": {"initial": {"drop": 50}, "spreading": spreading, "pathways": {"g": growth}}},
    }


@pytest.mark.parametrize("spacing", [20, 5])
@pytest.mark.parametrize(
    "grid, drop, agar, height, radius, volume",
    [
        ({"axial": True}, DROP, True, 0.3, 133, np.pi * 133**2 * 0.3),
        ({}, {"box": {"x": [47, 133], "y": [20, 20.3]}}, True, 0.3, 43, 86 * 0.3),
        ({}, {"box": {"x": [40, 140], "y": [0, 47]}}, False, 47, 50, 4700),
        ({}, {"disc": {"center": {"x": 101, "y": 97}, "radius": 53}}, False, np.nan, 53, np.pi * 53**2),
        (
            {"size": {"x": 200, "y": 60, "z": 100}},
            {"box": DROP["box"] | {"z": [20, 60]}},
            True,
            0.3,
            np.sqrt(133 * 40 / np.pi),
            133 * 12,
        ),
    ],
)
def test_known_shapes(grid, drop, agar, height, radius, volume, spacing):
    grid = {"size": {"x": 200, "y": 200}, "spacing": spacing} | grid
    found = ba.measure(run(colony(grid, drop, **{"agar": AGAR} if agar else {})).isel(time=[0])).squeeze()
    np.testing.assert_allclose(
        [found.height, found.radius, found.volume, found.amount],
        [height, radius, volume, 50 * volume],
        rtol=1e-6,
    )


@pytest.mark.parametrize("view, measure", [("side", "height"), ("above", "radius")])
def test_a_measure_moves_smoothly_and_is_the_same_everywhere(view, measure, tmp_path):
    grid = {"size": {"x": 10 if view == "side" else 300, "y": 300}, "spacing": 10}
    drop = (
        {"box": {"y": [0, 50]}}
        if view == "side"
        else {"disc": {"center": {"x": 150, "y": 150}, "radius": 40}}
    )
    data = ba.simulate(load(colony(grid, drop, end=15, diffusivity=1000)), tmp_path)
    found = ba.measure(data)
    growth = np.diff(np.log(found[measure][10:])) / 0.15 / (0.1 if view == "side" else 0.05)
    assert found.attrs["view"] == view and growth.min() > 0.3 and growth.max() < 2
    np.testing.assert_allclose(found[measure], data[measure], rtol=1e-12)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "totals.csv")[f"{measure} [um]"], data[measure])
    assert ba.measure(data.isel(time=-1))[measure] == found[measure][-1]


def test_amounts_by_region_include_those_from_files(tmp_path):
    (tmp_path / "mask.csv").write_text("0,0,0\n1,1,0\n")
    regions = {"file_": {"mask": tmp_path / "mask.csv"}, "one": {"random": {"count": 1, "within": "file_"}}}
    data = run(
        colony({"shape": {"x": 3, "y": 2}, "spacing": 2}, {"box": {"x": [0, 3]}}, **regions),
        species__m__initial=5,
    )
    amounts = ba.measure(data).region_amount[0, :, 0].to_series().to_dict()
    assert amounts == pytest.approx({"file_": 40, "one": 20, "drop": 60})


def test_a_run_of_the_first_release_and_a_network():
    old = ba.measure(ba.open_run(Path(__file__).parents[1] / "results/format_1"))
    assert old.amount[-1].item() == pytest.approx(7.2, rel=1e-4)
    nodes = {"network": {"nodes": {"a": {"volume": 3}, "b": {}}}, "time": {"end": 1, "save_every": 1}}
    found = ba.measure(run(nodes, species={"s": {"initial": 2}}, regions={"r": {"nodes": ["a"]}}))
    assert "height" not in found and (found.amount[0].item(), found.region_amount[0].item()) == (8, 6)
    with pytest.raises(ba.InputError, match=r"output\.fields"):
        ba.measure(run("two_node", output__fields=[]))
