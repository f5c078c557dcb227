"""Sweeps in local processes."""

import os
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from stored_runs import small

import biofilm_abm as ba
from biofilm_abm.analysis.sweep.summary import gini, summarise
from biofilm_abm.analysis.workers import LocalWorkers
from biofilm_abm.cli import main


def test_a_sweep_of_p_gives_the_paper_s_inequality():
    table = ba.sweep(
        "two_node", {"control.p": np.array([-100, 1, 100])}, workers=2, overrides={"solver.tolerance": 1e-8}
    )
    upper = np.array([2.03658, 1.89085, 1.73761])
    np.testing.assert_allclose(table["biomass [fg]"], 7.2, rtol=1e-4)
    np.testing.assert_allclose(table["Gini of biomass [1]"], (7.2 - 2 * upper) / (2 * 7.2), atol=2e-5)
    assert list(table["control.p"]) == [-100, 1, 100]


def test_a_row_holds_the_last_frame_of_the_same_run(tmp_path):
    row, last = summarise(small(tmp_path), ba.__version__), ba.simulate(small(tmp_path)).isel(time=-1)
    assert row["biomass [fg]"] == pytest.approx(4 * last.biomass.sum().item(), rel=1e-12)
    assert row["acétate, free cross_fed [amol]"] == last.cross_feeding[1].sel(measure="cross_fed")
    with pytest.raises(ba.RunError, match="The worker has"):
        summarise(small(tmp_path), "0.0.1")


def test_gini_is_half_the_relative_mean_difference():
    values, weights = np.random.default_rng(1).random((2, 30))
    differences = weights @ abs(values[:, None] - values) @ weights
    assert gini(values, weights) == pytest.approx(differences / (2 * weights.sum() * (weights @ values)))
    assert gini(np.full(3, 0.1), np.ones(3)) == 0


def test_failures_do_not_stop_the_rest_and_a_second_sweep_does_only_what_is_missing(tmp_path, capsys):
    command = ["sweep", "two_node", "--out", str(tmp_path), "--workers", "1", "--vary", "control.p=nash,1"]
    assert main([*command, "--vary", "control.sigma=1,-1"]) == 1
    assert "Failed with control.p=nash, control.sigma=-1" in capsys.readouterr().err
    first = pd.read_csv(tmp_path / "summary.csv")
    assert list(first.status) == ["ok", "failed"] * 2
    assert "control.sigma" in first.error[1] and first["biomass [fg]"].isna()[1]

    assert main([*command, "--vary", "control.sigma=1:2:2"]) == 0
    printed = capsys.readouterr().out
    assert "2 made, 2 already there, 0 failed" in printed
    assert printed.splitlines()[1].split() == ["nash", "1", "7.2"]
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "summary.csv").drop(columns="error")[::2], first.drop(columns="error")[::2]
    )
    assert (tmp_path / "sweep.png").exists() and (tmp_path / "report.html").exists()

    with pytest.raises(ba.InputError, match=r"time\.end was 50"):
        ba.sweep("two_node", {"control.p": [1]}, tmp_path, overrides={"time.end": 1})


def test_a_misspelt_key_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ba.InputError, match="did you mean 'sigma'"):
        ba.sweep("two_node", {"control.sigam": [1, 2]}, tmp_path / "sweep")
    assert not list(tmp_path.iterdir())


def test_a_process_that_dies_fails_only_its_own_run(tmp_path):
    def wait_for(path):
        import time

        while not path.exists():
            time.sleep(0.01)
        return os.environ["OPENBLAS_NUM_THREADS"]

    with closing(LocalWorkers(2)) as workers:
        patient, doomed = workers.submit(wait_for, tmp_path / "go"), workers.submit(os._exit, 1)
        assert doomed.exception() is not None
        assert workers.submit(abs, -2).result() == 2
        (tmp_path / "go").touch()
        assert patient.result() == "1"
