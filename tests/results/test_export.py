"""Exports, read back without the code that wrote them."""

import subprocess
import sys
from base64 import b64decode
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stored_runs import small

import biofilm_abm as ba

NETWORK = {
    "network": {"nodes": {"-a": {}, "b": {"volume": 2}}, "edges": [{"from": "-a", "to": "b"}]},
    "metabolites": {"m": {"initial": {"-a": 1}, "exchange_rate": 1}},
    "time": {"end": 1, "save_every": 1},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("export")
    ba.simulate(small(path), path / "run")
    return path / "run"


def test_netcdf_holds_the_whole_dataset(folder, tmp_path):
    for number, data in enumerate([ba.open_run(folder), ba.simulate(NETWORK)]):
        ba.export(data, tmp_path / f"{number}.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / f"{number}.nc"), data)


FILL_THE_DISK = """
import os, resource, sys
from biofilm_abm.cli import main

export = ["export", sys.argv[1], "--out", "run.nc", "--force"]
main(export)
size = os.path.getsize("run.nc")
for room in (0, size // 2, size - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, size))
    print(main(export))
"""


def test_a_full_disk_gives_our_message_and_keeps_the_old_netcdf_file(folder, tmp_path):
    pytest.importorskip("resource")
    command = [sys.executable, "-c", FILL_THE_DISK, folder]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[-3:]) == (0, ["1"] * 3)
    assert done.stderr.splitlines() == ["Error: run.nc: could not write (File too large)."] * 3
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), ba.open_run(folder))


def test_csv_has_a_row_for_each_time_and_site(folder, tmp_path):
    ba.export(folder, tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv", float_precision="round_trip")
    cube, data = table.set_index(["time [h]", "y [um]", "x [um]"]).to_xarray(), ba.open_run(folder)
    np.testing.assert_array_equal(cube["'=sugar concentration [g/L]"], data.concentration[:, 0])
    np.testing.assert_array_equal(cube["acétate, free exchange [mM/h]"], data.exchange[:, 1])
    np.testing.assert_array_equal(cube["respire allocation [1]"], data.allocation[:, 1])
    np.testing.assert_array_equal(cube["x [um]"], [1, 3, 5, 7, 9])


def test_a_selection_exports_only_what_was_selected(folder, tmp_path):
    data = ba.open_run(folder)[["concentration"]].sel(time=2, metabolite="=sugar", y=3)
    ba.export(data, tmp_path / "part.csv")
    table = pd.read_csv(tmp_path / "part.csv", float_precision="round_trip")
    assert list(table) == ["time [h]", "y [um]", "x [um]", "'=sugar concentration [g/L]"]
    np.testing.assert_array_equal(table.iloc[:, -1], data.concentration)


def test_node_names_stay_text(tmp_path):
    ba.export(ba.simulate(NETWORK), tmp_path / "nodes.csv")
    table = pd.read_csv(tmp_path / "nodes.csv")
    assert list(table.node) == ["'-a", "b"] * 2
    assert list(table["volume [um^3]"]) == [1, 2] * 2


def test_vtk_cells_run_along_x_first(folder, tmp_path):
    ba.export(folder, tmp_path / "my run.pvd")
    entries = ElementTree.parse(tmp_path / "my run.pvd").findall("Collection/DataSet")
    data = ba.open_run(folder)
    assert [float(entry.get("timestep")) for entry in entries] == list(data.time.values)
    image = ElementTree.parse(tmp_path / entries[-1].get("file")).find("ImageData")
    assert image.attrib == {"WholeExtent": "0 5 0 3 0 0", "Origin": "0.0 0.0 0.0", "Spacing": "2.0 2.0 2.0"}
    content = b64decode(image.find(".//CellData/DataArray[@Name='E. coli biomass [g/L]']").text)
    assert int.from_bytes(content[:8], "little") == 15 * 8
    assert np.frombuffer(content[8:], "<f8")[3 + 5 * 2] == data.biomass.sel(x=7, y=5)[-1, 0]


def test_what_cannot_be_exported_is_refused(folder, tmp_path):
    with pytest.raises(ba.InputError, match=r"\.nc.*\.csv.*\.pvd"):
        ba.export(folder, tmp_path / "run.xlsx")
    with pytest.raises(ba.InputError, match="--force"):
        ba.export(folder, folder / "totals.csv")
    with pytest.raises(ba.InputError, match="network"):
        ba.export(ba.simulate(NETWORK), tmp_path / "run.pvd")
    with pytest.raises(ba.InputError, match="skips"):
        ba.export(ba.open_run(folder).isel(x=[0, 2]), tmp_path / "run.pvd")
    assert not list(tmp_path.iterdir())
