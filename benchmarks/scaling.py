"""How time and memory grow with sites, threads, pathways and the costlier laws, and what a start costs."""

import json
import math
import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

import biofilm_abm as ba
from benchmarks.speed import timed
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine
from biofilm_abm.compiled.struct import F1, F2, Struct
from biofilm_abm.compiled.team import BLOCK, aligned
from biofilm_abm.space.geometry import Lattice
from biofilm_abm.space.laplacian import laplacian
from biofilm_abm.space.mesh import COUNT, Mesh, lattice_mesh, level_block

# Peak memory of a run into a folder, less that of the same process after a tiny run. Linux only:
# getrusage would report the parent's peak.
_MEMORY = """
import json, re, sys, tempfile
import biofilm_abm as ba
def peak(*scenario):
    with tempfile.TemporaryDirectory() as folder:
        ba.simulate(ba.load_scenario(*scenario), folder)
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak("dish", {"time.end": 0.1})
print(before, peak("dish", json.loads(sys.argv[1])))
"""
_COMPILE = """
import time
import biofilm_abm.model
from biofilm_abm.compiled.build import compile_all
start = time.perf_counter()
compile_all()
print(time.perf_counter() - start)
"""


def _python(code: str, *arguments: str, **environment: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", code, *arguments], env=os.environ | environment)
    return [float(word) for word in output.split()]


def seconds(name: str, overrides: dict, threads: int = 1, repeats: int = 3) -> float:
    return timed(partial(ba.simulate, ba.load_scenario(name, overrides), threads=threads), repeats, 20)[0]


def sites(threads: int) -> dict[int, float]:
    """Seconds for `film`, by its number of sites."""
    return {int(1024 * 256 / h**2): seconds("film", {"grid.spacing": h}, threads) for h in (8, 4, 2, 1)}


def effort(spacing: float) -> tuple[int, float]:
    """How often `film` evaluates its equations, and the linear iterations for each time."""
    model = ba.ColonyModel(ba.load_scenario("film", {"grid.spacing": spacing, "time.save_every": 24}))
    model.run_model()
    counts = model.simulation.integrator.statistics
    return counts["evaluations"], counts["linear_iterations"] / counts["evaluations"]


def large_colony() -> tuple[tuple[int, ...], float]:
    """The shape of `colony_3d` at half its spacing, and the seconds that it takes into a folder on all cores."""
    scenario = ba.load_scenario("colony_3d", {"grid.spacing": ba.load_scenario("colony_3d").spacing / 2})
    with TemporaryDirectory() as folder:
        return scenario.shape, timed(partial(ba.simulate, scenario, folder), 1)[0]


def thread_gain() -> float:
    """`dish` on 512 x 512 sites."""
    overrides = {"grid.spacing": 20, "time.end": 12, "time.save_every": 4}
    return seconds("dish", overrides, 1) / seconds("dish", overrides, 2)


def memory(overrides: dict) -> tuple[float, float]:
    """Bytes that `dish` with these overrides adds to the process at its peak, and the peak itself."""
    before, after = _python(_MEMORY, json.dumps(overrides))
    return after - before, after


def memory_at_a_million_sites() -> tuple[float, float]:
    """Bytes per site, with biomass on every site, which is the worst case."""
    crowded = {"everywhere": 0.05, "large": 0.5}
    added, peak = memory({"grid.spacing": 10, "time.end": 3, "species.microbe.initial": crowded})
    return added / 1024**2, peak / 1024**2


def pathways() -> dict[int, tuple[float, float]]:
    """Seconds and added bytes for `dish` with its pathways repeated, so that the solution stays the same."""
    own = list(ba.load_scenario("dish").to_dict()["species"]["microbe"]["pathways"].values())
    results = {}
    for count in (3, 12, 24, 51):
        overrides = {"species.microbe.pathways": {f"k{k}": own[k % 3] for k in range(count)}}
        results[count] = seconds("dish", overrides), memory(overrides)[0]
    return results


def costly_laws() -> dict[str, float]:
    """Times relative to the greedy law with a broadcast signal, for the first 10 h of `dish`."""
    results = {}
    for side, key, value in (
        (64, "horizon", 1),
        (64, "update", "agents"),
        (128, "range", 800),
        (256, "range", 800),
    ):
        plain = {"grid.spacing": 10240 / side, "time.end": 10}
        cost = seconds("dish", plain | {f"control.{key}": value}, repeats=1)
        results[f"`control.{key} = {json.dumps(value)}`, {side} x {side}"] = (
            cost / seconds("dish", plain),
            cost,
        )
    return results


class _Nash(ba.Site):
    @ba.jit
    def allocate(self, signal: float) -> tuple[float, float, float]:
        steepness, returns = signal / self.sigma, self.returns
        a, b, c = (
            math.exp(steepness * returns[0]),
            math.exp(steepness * returns[1]),
            math.exp(steepness * returns[2]),
        )
        return a / (a + b + c), b / (a + b + c), c / (a + b + c)


def compiled_rule() -> tuple[float, float]:
    """For `dish`: the time of the Nash law as a rule over that of the built-in one, and that of compiling."""
    own, built_in = (partial(ba.simulate, "dish", agent_class=kind, threads=1) for kind in (_Nash, ba.Site))
    base, first, later = timed(built_in, 3, 20)[0], timed(own, 1)[0], timed(own, 3, 20)[0]
    return later / base, first - later


def compiling() -> dict[str, float]:
    """Seconds with an empty cache on one core and on all, and with the cache filled."""
    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        return {
            "one core": _python(_COMPILE, NUMBA_CACHE_DIR=first, NUMBA_NUM_THREADS="1")[0],
            "all cores": _python(_COMPILE, NUMBA_CACHE_DIR=second)[0],
            "cached": _python(_COMPILE, NUMBA_CACHE_DIR=second)[0],
        }


def loaded_by_help() -> int:
    """How many of Numba, Mesa and matplotlib `biofilm-abm --help` imports."""
    command = [sys.executable, "-X", "importtime", "-c", "from biofilm_abm.cli import main; main()", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return len({line.split()[-1] for line in log.splitlines()} & {"numba", "mesa", "matplotlib"})


class _Stencil(Struct):
    mesh: Mesh
    faces: F2
    links: F1
    values: F1
    out: F1


@Routine
def _apply(stencil: _Stencil) -> None:
    mesh = stencil.mesh
    for block in range((mesh.levels[0, COUNT] + BLOCK - 1) // BLOCK):
        site = level_block(mesh, 0, block)[0]
        laplacian(
            mesh, stencil.faces, stencil.links, 0, block, at(stencil.values, site), at(stencil.out, site)
        )


def bandwidth() -> tuple[float, float]:
    """GB/s of the Laplacian (values, two conductances and the result) and of a copy, far beyond the cache."""
    mesh = lattice_mesh(Lattice({"x": 4096, "y": 4096}, {"x": 1.0, "y": 1.0}))
    arrays = aligned((4, mesh.width))
    arrays[:] = 1.0
    stencil = _Stencil(mesh=mesh, faces=arrays[:2], links=np.zeros(0), values=arrays[2], out=arrays[3])
    _apply(stencil)
    size = 8 * 4096**2 / 1e9
    return 4 * size / timed(partial(_apply, stencil), 9)[0], 2 * size / timed(
        partial(np.copyto, *arrays[2:]), 9
    )[0]
