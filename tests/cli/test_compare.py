"""`biofilm-abm compare`, its files and its pictures."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.render.comparison import trajectory_charts
from biofilm_abm.render.figures.sigmoid import sigmoid_charts


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_derived_network_runs_and_gives_the_table(tmp_path, capsys):
    small = ["--set", "grid.spacing=32", "--set", "time.end=2"]
    assert main(["compare", "film", *small, "--p", "-3,nash", "--nodes", "2,4", "--fit", "--out", "c"]) == 0
    assert (tmp_path / "c/verdict.txt").read_text() in capsys.readouterr().out
    table = pd.read_csv("c/comparison.csv")
    assert table.model.unique().tolist() == ["lattice", "2 nodes", "4 nodes", "fitted"]
    assert table.p.unique().tolist() == [-3, 0]
    for model, name in (("2 nodes", "two_node"), ("fitted", "fitted")):
        assert main(["run", f"c/{name}.toml", "--no-movie"]) == 0
        run = ba.open_run(f"runs/{name}").sel(node="far", species="microbe")
        rows = table.query(f"model == '{model}' and regime == 'nash' and compartment == 'far'")
        np.testing.assert_allclose(rows["biomass [fg]"], run.biomass * run.volume, rtol=1e-10)
    assert len(pd.read_csv("c/errors.csv")) == 3 * 2 * 3
    assert np.asarray(Image.open("c/comparison.png")).std() > 0
    assert "Do fitted rates carry over?" in (tmp_path / "c/report.html").read_text(encoding="utf-8")


def test_results_are_replaced_only_by_force_and_only_by_new_ones(tmp_path):
    ba.compare("two_node", "c", p=[0])
    before = (tmp_path / "c/comparison.csv").read_bytes()
    assert main(["compare", "two_node", "--out", "c"]) == 2
    assert main(["compare", "two_node", "--out", "c", "--force", "--regions", "lower,lower"]) == 2
    assert (tmp_path / "c/comparison.csv").read_bytes() == before
    ba.compare("two_node", "c", p=[1], force=True)
    assert set(pd.read_csv("c/comparison.csv").regime) == {"utilitarian"}


def test_a_users_own_two_node_file_is_safe(tmp_path):
    (tmp_path / "two_node.toml").write_text("mine")
    with pytest.raises(ba.InputError, match="would be lost"):
        ba.compare("two_node", ".", force=True)
    assert (tmp_path / "two_node.toml").read_text() == "mine"


def test_the_figure_of_two_nodes_shows_x2():
    chart = trajectory_charts(ba.compare("two_node"))[0][1]
    run = ba.simulate(ba.load_scenario("two_node", {"control.p": "elitist"}))
    assert chart.title == "far: biomass (g/L)"
    curve = next(curve for curve in chart.curves if curve.name == "elitist, lattice")
    np.testing.assert_allclose(curve.y, run.biomass[:, 0, 1, 0], rtol=1e-10)


def test_the_sigmoid_is_the_papers():
    for p, chart in zip((-100, 3), sigmoid_charts((-100, 3)), strict=True):
        x, drawn = chart.curves[0].x[500:], chart.curves[0].y[500:]
        np.testing.assert_allclose(drawn, x**p / (x**p + 1), rtol=1e-10)
    ba.save_sigmoid("sigmoid.png")
    assert np.asarray(Image.open("sigmoid.png")).std() > 0
    with pytest.raises(ba.InputError, match="finite numbers"):
        ba.save_sigmoid("sigmoid.png", p=[np.inf])
