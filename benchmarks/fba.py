"""iJO1366 as a species: its errors, and a colony beside one linear programme (LP) for each site and step.

Needs the `sbml` extra. Times are CPU seconds on one thread.

python -m benchmarks.fba
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from scipy.linalg import expm

import biofilm_abm as ba
from biofilm_abm.pathways.fba.optimum import Optimiser
from biofilm_abm.pathways.sbml import read_network

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for the flask and the colony that the tests use
from flux_balance import (
    FOLLOW,
    HALF_SATURATION,
    KEEP,
    TIE_WIDTH,
    UPTAKE,
    dynamic_fba,
    flask,
    packed_colony,
    shipped,
)

USUAL = {"follow": FOLLOW, "uptake": UPTAKE, "half_saturation": HALF_SATURATION}
SPACING, DENSITY = 10.0, 150.0  # um and g/L
OCCUPIED = 1.0  # g/L; a peer is charged for no site with less
# A column through the colony: diffusivity in um^2/h, the side that feeds it, and the level there in mM.
COLUMN = {
    "glucose": (110 * 3600, "bottom", 2.0),
    "oxygen": (375 * 3600, "top", 0.26),
    "acetate": (165 * 3600, "bottom", 2.0),
}
SITES, HOURS, STEPS = 8, 0.01, (5, 10, 20, 40, 80, 160, 320)

Rows = Iterator[tuple[str, str]]


def colony(species: Path) -> tuple[float, float]:
    """Seconds for the packed colony, and its occupied sites times hours."""
    scenario, start = packed_colony(species), process_time()
    biomass = ba.simulate(scenario, threads=1).biomass
    return process_time() - start, float((biomass > OCCUPIED).sum(["species", "x", "y"]).integrate("time"))


def our_column(species: Path) -> float:
    """The biomass that the column gains, in g/L."""
    scenario = {
        "grid": {"shape": {"x": 1, "y": SITES}, "spacing": SPACING},
        "time": {"end": HOURS, "save_every": HOURS},
        "control": {"law": "dfba", "tie_width": TIE_WIDTH},
        "metabolites": {
            name: {"unit": "mM", "diffusivity": diffusivity, "boundary": {side: {"fixed": level}}}
            for name, (diffusivity, side, level) in COLUMN.items()
        },
        "species": {"ecoli": {"include": str(species), "initial": DENSITY}},
    }
    return float(ba.simulate(scenario).biomass[-1].mean()) - DENSITY


def peer_column(solvers: list[Optimiser], steps: int) -> float:
    """The same by turns of exact diffusion and an LP at each site."""
    step, spreads = HOURS / steps, []
    for diffusivity, side, _ in COLUMN.values():
        matrix = np.eye(SITES, k=1) + np.eye(SITES, k=-1)
        matrix -= np.diag(matrix.sum(axis=1) + 2 * np.eye(SITES)[0 if side == "bottom" else -1])
        spreads.append(expm(step * diffusivity / SPACING**2 * matrix))
    outside = np.array([level for *_, level in COLUMN.values()])
    top, constant = np.array([list(UPTAKE.values()), list(HALF_SATURATION.values())])
    cells, level = np.full(SITES, DENSITY), np.zeros((SITES, 3))
    for _ in range(steps):
        level = (outside + np.einsum("mij,jm->im", spreads, level - outside)).clip(min=0)
        bounds = np.minimum(top * level / (constant + level), level / (step * cells[:, None]))
        for site, solver in enumerate(solvers):
            if optimum := solver.solve(bounds[site]):
                level[site] += step * cells[site] * optimum.exchange
                cells[site] *= 1 + step * optimum.growth
    return cells.mean() - DENSITY


def percentages(errors: np.ndarray) -> str:
    return ", ".join(f"{error:+.1%}" for error in errors)


def measure(folder: Path) -> Rows:
    start = process_time()
    model = shipped("iJO1366")
    ba.save_species(model, usual := folder / "usual.toml", **USUAL)
    yield "reading iJO1366 and writing its species file", f"{process_time() - start:.0f} s"
    ba.save_species(model, few := folder / "few.toml", **USUAL, keep=KEEP)
    worst = 0.0
    for aeration in (200, 10):
        expected = dynamic_fba(model, aeration, 10, 0.025)
        label = f"flask, oxygen at {aeration}/h: glucose gone, acetate peak, biomass"
        yield label, f"{expected.round(3)}: {percentages(flask(usual, aeration, 10) / expected - 1)}"
        errors = flask(few, aeration, 10, tie_width=TIE_WIDTH) / expected - 1
        yield "the same, with the colony's settings", percentages(errors)
        worst = max(worst, *np.abs(errors))

    seconds, site_hours = colony(few)
    yield f"colony, 24 h, {KEEP} pathways", f"{seconds:.0f} s, for {site_hours:,.0f} occupied site-hours"

    network = read_network(model, FOLLOW, UPTAKE)
    solvers = [Optimiser(network) for _ in range(SITES)]
    gains = []
    for steps in STEPS:
        start = process_time()
        gains.append(peer_column(solvers, steps))
        each = (process_time() - start) / (steps * SITES)
    yield "one LP with HiGHS, from the site's own last basis", f"{1e3 * each:.2f} ms"
    exact = 2 * gains[-1] - gains[-2]  # the method is of first order
    errors, ours = np.abs(np.array(gains) / exact - 1), abs(our_column(few) / exact - 1)
    yield "error in a column's growth, ours", f"{ours:.1%}"
    listed = (
        f"{error:.1%} at {3600 * HOURS / steps:.2g} s" for error, steps in zip(errors, STEPS, strict=True)
    )
    yield "the same with LPs, by step", ", ".join(listed)
    # The last step that is still worse than our worst error anywhere above, which flatters the LPs.
    step = HOURS / max(
        (steps for steps, error in zip(STEPS, errors, strict=True) if error > max(ours, worst)),
        default=STEPS[0],
    )
    for label, one in (
        (f"at equal error, a step of {3600 * step:.2g} s", step),
        ("at a step of 0.01 h", 0.01),
    ):
        peer = site_hours / one * each
        yield f"colony by LPs {label} (extrapolated)", f"{peer:,.0f} s: {peer / seconds:,.0f} times ours"


if __name__ == "__main__":
    warnings.simplefilter("ignore", ba.ScenarioWarning)
    print("| what | measured |\n|---|---|")
    with TemporaryDirectory() as name:
        for what, measured in measure(Path(name)):
            print(f"| {what} | {measured} |", flush=True)
