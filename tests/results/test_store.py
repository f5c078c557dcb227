"""What a run's folder holds, and how it reads back."""

import json
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stored_runs import assert_finished, read_totals, small, whole_frames

import biofilm_abm as ba

STORED = Path(__file__).with_name("format_1")
LEAK = {"diffusivity": 1, "initial": 1, "boundary": {"left": {"fixed": 0}}}
CELLS = {"initial": 1, "pathways": {"grow": {"stoichiometry": {}, "biomass_yield": 0.1, "vmax": 1}}}
TIME = {"end": 1, "save_every": 0.3}
KINDS = {
    "no species": {"grid": {"shape": {"x": 3, "y": 2}}, "metabolites": {"m": LEAK}},
    "no metabolites": {"grid": {"shape": {"x": 1, "y": 1}}, "species": {"s": CELLS}},
    "large frames": {
        "grid": {"shape": {"x": 30, "y": 20, "z": 15}},
        "metabolites": {"m": LEAK, "n": LEAK | {"initial": 2}},
    },
    "local quorum": {"grid": {"shape": {"x": 3, "y": 2}}, "species": {"s": CELLS}, "control": {"range": 2}},
    "chosen fields": {
        "grid": {"shape": {"x": 3, "y": 2}},
        "species": {"s": CELLS},
        "output": {"fields": ["biomass"]},
    },
    "network": {
        "network": {"nodes": {"a": {}, "b": {"volume": 2}}, "edges": [{"from": "a", "to": "b"}]},
        "metabolites": {"m": {"initial": {"a": 1}, "exchange_rate": 1}},
    },
}


def test_a_folder_holds_the_dataset_of_a_run_in_memory(tmp_path):
    scenario = small(tmp_path)
    reference = ba.simulate(scenario)
    ba.simulate(scenario, tmp_path / "a run")
    assert whole_frames(tmp_path / "a run", reference) == 9
    assert_finished(tmp_path / "a run", reference)
    for options in ({}, {"consolidated": False}):
        xr.testing.assert_equal(xr.open_zarr(tmp_path / "a run/data.zarr", **options), reference)


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_run_is_stored_and_extended(kind, tmp_path):
    scenario = ba.load_scenario(KINDS[kind] | {"time": TIME})
    ba.simulate(ba.load_scenario(scenario, {"time.end": 0.6}), tmp_path)
    xr.testing.assert_identical(ba.simulate(scenario, tmp_path, resume=True), ba.simulate(scenario))


def test_totals_are_the_sums_of_the_fields_and_names_stay_text(tmp_path):
    data = ba.simulate(small(tmp_path), tmp_path / "run")
    totals = read_totals(tmp_path / "run")
    amounts = data.concentration.sum(["x", "y"]).values * 2 * 2
    np.testing.assert_allclose(totals["'=sugar total [fg]"], amounts[:, 0], rtol=1e-12)
    np.testing.assert_allclose(totals["acétate, free total [amol]"], amounts[:, 1], rtol=1e-12)
    np.testing.assert_allclose(
        totals["acétate, free released [amol]"], data.cross_feeding[:, 1].sel(measure="released")
    )
    assert not any(heading.startswith("=") or not heading.endswith("]") for heading in totals)


def test_a_folder_repeats_its_run_without_the_original_files(tmp_path):
    (tmp_path / "own").mkdir()
    data = ba.simulate(small(tmp_path / "own"), tmp_path / "run")
    shutil.rmtree(tmp_path / "own")
    xr.testing.assert_equal(ba.simulate(tmp_path / "run/scenario.toml"), data)
    assert json.loads((tmp_path / "run/run.json").read_text())["versions"]["numpy"] == np.__version__


def test_memory_does_not_grow_with_the_frames(tmp_path):
    def peak(frames):
        time = {"end": 1, "save_every": 1 / frames}
        scenario = ba.load_scenario(
            {"grid": {"shape": {"x": 128, "y": 128}}, "metabolites": {"m": LEAK}, "time": time}
        )
        tracemalloc.start()
        try:
            ba.simulate(scenario, tmp_path, force=True).concentration[-1].load()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(100) < peak(10) + 10 * 128 * 128 * 8


def test_the_first_format_still_opens_without_the_solver():
    data = ba.open_run(STORED)
    assert data.biomass.dims == ("time", "species", "y", "x")
    assert list(data.time.values) == [0, 25, 50]
    # The paper's two nodes, at p = 1.
    np.testing.assert_allclose(data.biomass[-1].sum(), 7.2, rtol=1e-4)
    np.testing.assert_allclose(data.biomass[-1, 0, 1, 0], 1.89085, rtol=1e-3)
    code = "import sys, biofilm_abm; sys.modules.update(numba=None)\n"
    code += "biofilm_abm.open_run(sys.argv[1]).load()"
    assert ba.open_run(STORED).biomass.chunks is None  # so it needs no dask
    subprocess.run([sys.executable, "-c", code, STORED], check=True)


def test_a_run_of_the_first_release_can_be_extended(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    longer = ba.load_scenario(folder / "scenario.toml", {"time.end": 75})
    data = ba.simulate(longer, folder, resume=True)
    xr.testing.assert_equal(data.biomass[:3], ba.open_run(STORED).biomass)
    np.testing.assert_allclose(data.biomass, ba.simulate(longer).biomass, rtol=1e-3)
    assert data.imbalance.max() < 1e-6
    assert json.loads((folder / "run.json").read_text())["begun_by"] == "0.1.0"


@pytest.mark.filterwarnings("ignore:.*(Zarr V3|Zarr format 3)")
@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}])
def test_xarray_can_write_an_opened_run_elsewhere(tmp_path, options):
    for name, data in (("old", ba.open_run(STORED)), ("new", ba.simulate(small(tmp_path), tmp_path / "run"))):
        data.to_zarr(tmp_path / name, **options)
        xr.testing.assert_identical(xr.open_zarr(tmp_path / name, chunks=None), data)


def test_newer_damaged_and_missing_stores_are_refused(tmp_path):
    with pytest.raises(ba.InputError, match=r"holds no data\.zarr"):
        ba.open_run(tmp_path)
    store = shutil.copytree(STORED / "data.zarr", tmp_path / "data.zarr")
    (store / ".zmetadata").write_text("{")
    with pytest.raises(ba.InputError, match="damaged"):
        ba.open_run(tmp_path)
    (store / ".zattrs").write_text('{"format": 2}')
    with pytest.raises(ba.InputError, match=r"format 2.*Upgrade"):
        ba.open_run(tmp_path)
