"""NUMBA_BOUNDSCHECK=1 checks every access. It is read at import, so these run in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROBES = """
import numpy as np
from biofilm_abm.compiled.chunks import chunk_at
from biofilm_abm.compiled.pointers import at, flat
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.struct import F2, Struct, Structs

class Table(Struct):
    values: F2

class Tables(Struct):
    all: Structs[Table]

@kernel
def poke(pointer, i):
    pointer[i] = 1.0

@Routine
def probe(tables: Tables, way: int, row: int, i: int) -> None:
    values = tables.all[0].values
    if way == 0:
        poke(at(values, row, 2), i)
    elif way == 1:
        values[0, 0] = at(values, row, 2)[i]
    elif way == 2:
        values[row, i] = 1.0
    elif way == 3:
        flat(values)[i] = 1.0
    elif way == 5:
        flat(tables.all[1].values)[chunk_at(i)] = 1.0
    else:
        tables.all[i].values[0, 0] = 1.0

tables = Tables(all=Structs(Table, 2))
tables.all[1] = Table(values=np.zeros((2, 10)))
tables.all[0] = Table(values=np.zeros((3, 5)))
inside = [(0, 1, -2), (0, 2, 2), (1, 1, 2), (2, 2, 4), (3, 0, 14), (4, 0, 0), (5, 0, 4)]
outside = [(0, 1, -3), (0, 1, 3), (0, 3, 0), (0, -1, 0), (1, 1, 3), (2, 1, 5), (3, 0, 15), (4, 0, 2)]
outside += [(5, 0, 5), (5, 0, -1)]
for case in inside:
    probe(tables, *case)
for case in outside:
    try:
        probe(tables, *case)
    except IndexError as error:
        print(error)
"""
COLONIES = """
import biofilm_abm as ba
from random_scenarios import odd_scenario, random_scenario
from small_runs import load
from biofilm_abm.compiled.options import CHECKED

assert CHECKED
for seed in range(1100, 1200):
    assert ba.simulate(load(random_scenario(seed))).imbalance.max() < 1e-6, seed
for seed in range(1000, 1060):
    assert ba.simulate(load(odd_scenario(seed)), threads=1 + seed % 2).imbalance.max() < 1e-6, seed
ba.compare(load("colony", grid__spacing=10, time__end=2), p=[0])
"""


def checked(code, tmp_path):
    (tmp_path / "script.py").write_text(code)
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_an_access_out_of_bounds_is_caught(tmp_path):
    caught = checked(PROBES, tmp_path)
    assert len(caught) == 10 and all("out of bounds" in line for line in caught)
    assert caught[0].endswith("poke")


@pytest.mark.study
def test_the_solver_stays_within_its_arrays(tmp_path):
    assert not checked(COLONIES, tmp_path)
