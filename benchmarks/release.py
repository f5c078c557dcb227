"""Against release 0.1.0, installed from the clone's history in an environment of its own, on its own scenarios."""

import json
import os
import subprocess
import sys
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.speed import Point, error

COMMIT = "57c5270"
CASES = {"dish": "40 um", "colony": "2.5 um", "colony_3d": "10 um"}
_DEFAULT, _TIGHT = 5e-4, 1e-6
_LADDER = (_DEFAULT, 4e-4, 3e-4, 2e-4, 1e-4)
_RUN = """
import json, sys, time, warnings
import numpy as np
import biofilm_abm as ba, biofilm_abm.model
warnings.simplefilter("ignore")
def timed(*source):
    scenario, start = ba.load_scenario(*source), time.perf_counter()
    return ba.simulate(scenario, threads=1), time.perf_counter() - start
data, seconds = timed("two_node", {"time.end": 1})
if sys.argv[1:]:
    data, seconds = timed(sys.argv[1], json.loads(sys.argv[2]))
    np.save("fields.npy", np.concatenate([data.concentration, data.biomass], axis=1))
print(seconds)
"""


class Release(NamedTuple):
    folder: Path
    python: Path

    def seconds(self, old: bool, *arguments: str, **environment: str) -> float:
        command = [self.python if old else sys.executable, "-I", "-c", _RUN, *arguments]
        return float(subprocess.check_output(command, cwd=self.folder, env=os.environ | environment))

    def run(self, old: bool, name: str, tolerance: float) -> tuple[float, np.ndarray]:
        settings = json.dumps({"grid.spacing": CASES[name], "solver.tolerance": tolerance})
        seconds = self.seconds(old, f"source/scenarios/{name}.toml", settings)
        return seconds, np.load(self.folder / "fields.npy")

    def at_equal_error(self, name: str) -> tuple[Point, Point]:
        """The release at its default, and we at the first tolerance from ours down that is as accurate."""
        tight = self.run(False, name, _TIGHT)[1]

        def point(old: bool, tolerance: float) -> Point:
            seconds, found = self.run(old, name, tolerance)
            print("   ", name, old, one := Point(tolerance, error(found, tight), seconds), file=sys.stderr)
            return one

        theirs = point(True, _DEFAULT)
        ladder = (point(False, tolerance) for tolerance in _LADDER)
        ours = next(one for one in ladder if one.error <= theirs.error)
        again, seconds = (point(True, _DEFAULT), point(False, ours.tolerance)), attrgetter("seconds")
        return min(theirs, again[0], key=seconds), min(ours, again[1], key=seconds)

    def compiling(self, old: bool, cores: int) -> float:
        """Seconds for the first run of a tiny scenario."""
        with TemporaryDirectory() as cache:
            return self.seconds(old, NUMBA_CACHE_DIR=cache, NUMBA_NUM_THREADS=str(cores))


@contextmanager
def installed() -> Iterator[Release]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["git", "clone", "-qn", Path(__file__).parents[1], folder / "source"], check=True)
        subprocess.run(["git", "checkout", "-q", COMMIT], cwd=folder / "source", check=True)
        venv.create(folder / "venv", with_pip=True)
        python = folder / "venv" / "bin" / "python"
        subprocess.run([python, "-m", "pip", "install", "-q", folder / "source"], check=True)
        yield Release(folder, python)
