"""How time and memory grow with sites, threads, pathways and the costlier settings."""

import json
import math
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import biofilm_abm as ba
from benchmarks.speed import timed

# Peak memory of a run into a folder, less that of the same process after a tiny run. Linux only:
# getrusage would report the parent's peak.
_MEMORY = """
import json, re, sys, tempfile, time
import biofilm_abm as ba
def peak(*scenario):
    with tempfile.TemporaryDirectory() as folder:
        ba.simulate(ba.load_scenario(*scenario), folder)
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, start = peak("dish", {"time.end": 0.1}), time.perf_counter()
print(before, peak(sys.argv[1], json.loads(sys.argv[2])), time.perf_counter() - start)
"""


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


def halvings(name: str, count: int) -> dict[float, tuple[int, float]]:
    """Sites and seconds, by the spacing: twice the scenario's own, and so many halvings of that."""
    spacings = [2 * ba.load_scenario(name).spacing / 2**level for level in range(count + 1)]
    settings = {spacing: {"grid.spacing": spacing} for spacing in spacings}
    return {
        h: (math.prod(ba.load_scenario(name, one).shape), seconds(name, one)) for h, one in settings.items()
    }


def thread_gain() -> float:
    """`dish` on 512 x 512 sites."""
    overrides = {"grid.spacing": 20, "time.end": 12, "time.save_every": 4}
    return seconds("dish", overrides, 1) / seconds("dish", overrides, 2)


def memory(name: str, overrides: dict) -> tuple[float, float, float]:
    """For a run into a folder on all cores: the bytes that it adds at its peak, the peak itself, and the seconds."""
    output = subprocess.check_output([sys.executable, "-c", _MEMORY, name, json.dumps(overrides)])
    before, after, seconds = map(float, output.split())
    return after - before, after, seconds


def memory_at_a_million_sites() -> tuple[float, float]:
    """Bytes per site, with biomass on every site, which is the worst case."""
    crowded = {"everywhere": 0.05, "large": 0.5}
    added, peak, _ = memory("dish", {"grid.spacing": 10, "time.end": 3, "species.microbe.initial": crowded})
    return added / 1024**2, peak / 1024**2


def large_colony() -> tuple[int, float, float, float]:
    """`colony_3d` on two million sites: their number, and then as `memory`, with bytes for each site."""
    settings = {"grid.spacing": {"x": 560 / 184, "y": 220 / 72, "z": 480 / 156}, "time.save_every": 6}
    count = math.prod(ba.load_scenario("colony_3d", settings).shape)
    added, peak, seconds = memory("colony_3d", settings)
    return count, added / count, peak / count, seconds


def pathways() -> dict[int, tuple[float, float]]:
    """Seconds and added bytes for `dish` with its pathways repeated, so that the solution stays the same."""
    own = list(ba.load_scenario("dish").to_dict()["species"]["microbe"]["pathways"].values())
    results = {}
    for count in (3, 12, 24, 51):
        overrides = {"species.microbe.pathways": {f"k{k}": own[k % 3] for k in range(count)}}
        results[count] = seconds("dish", overrides), memory("dish", overrides)[0]
    return results


def costly_settings() -> Iterator[tuple[str, float, float]]:
    """Each with its seconds, and those of the same scenario without it."""
    coarse, short = {"grid.spacing": 160}, {"time.end": 10}
    constants = [
        f"species.microbe.pathways.{name}.half_saturation.glucose"
        for name in ("fermentation", "glucose_oxidation")
    ]
    for label, name, plain, setting in (
        ("`control.horizon = 1`, 10 h of `dish` at 160 um", "dish", coarse | short, {"control.horizon": 1}),
        ("the same at 80 um", "dish", short, {"control.horizon": 1}),
        (
            '`control.update = "agents"`, the same at 160 um',
            "dish",
            coarse | short,
            {"control.update": "agents"},
        ),
        ("`control.range = 800`, the same at 80 um", "dish", short, {"control.range": 800}),
        ("glucose's K at 1e-6 g/L, `dish` at 160 um", "dish", coarse, dict.fromkeys(constants, 1e-6)),
        ("glucose's K at 1e-8 g/L, the same", "dish", coarse, dict.fromkeys(constants, 1e-8)),
        ("a hundredth of sigma, `colony`", "colony", {}, {"control.sigma": 0.02}),
    ):
        yield label, seconds(name, plain | setting), seconds(name, plain)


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


def loaded_by_help() -> int:
    """How many of Numba, Mesa and matplotlib `biofilm-abm --help` imports."""
    command = [sys.executable, "-X", "importtime", "-c", "from biofilm_abm.cli import main; main()", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return len({line.split()[-1] for line in log.splitlines()} & {"numba", "mesa", "matplotlib"})
