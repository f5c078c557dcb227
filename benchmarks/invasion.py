"""Who invades whom: two strains with the paper's metabolism that differ only in p. Part of `benchmarks.questions`."""

import copy
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, SymLogNorm
from matplotlib.figure import Figure

import biofilm_abm as ba
from benchmarks.squares import draw_squares
from biofilm_abm.analysis.refine import halved, why_not_finer
from biofilm_abm.render.style import house_style, write_figure
from biofilm_abm.scenario.schema import Scenario

P = (-100, -10, 0, 1, 10, 100)
RARE = 0.04  # the invader's share at the start
WIDE = 1000  # um, half the width of the inoculum
PLACES = ("a mixed flask", "the paper's two nodes", "a colony, mixed in", "a colony, in a patch")


def meeting(place: str) -> Scenario:
    """At the coarser spacing, if it has one."""
    if "colony" in place:
        settings: dict[str, Any] = {
            "grid.size": {"x": WIDE + 200, "y": 300},
            "grid.spacing": {"x": 20, "y": 10},
            "regions.inoculum.box.x": [0, WIDE],
            "regions.patch": {"box": {"x": [0, RARE * WIDE], "y": [100, 110]}},
            "time": {"end": 24, "save_every": 24},
        }
        tables, where, density = ba.load_scenario("colony", settings).to_dict(), "inoculum", 25.0
    else:
        settings = {"control": {"sigma": 2}, "grid.shape": {"x": 1, "y": 1 if "flask" in place else 2}}
        tables = ba.load_scenario("two_node", settings | {"solver.tolerance": 1e-8}).to_dict()
        where, density = "everywhere", 0.1
    starts = [{where: (1 - RARE) * density}, {where: RARE * density}]
    if "patch" in place:
        starts = [{where: density, "patch": 0}, {"patch": density}]
    microbe = tables["species"].pop("microbe")
    for name, initial in zip(("resident", "invader"), starts, strict=True):
        tables["species"][name] = copy.deepcopy(microbe) | {"initial": initial}
    return ba.load_scenario(tables, {"output.fields": ["biomass"]})


def gain(scenario: Scenario, resident: float, invader: float) -> float:
    """How much more often the invader has doubled than the resident, over the doublings of both together."""
    run = ba.simulate(
        ba.load_scenario(scenario, {"species.resident.p": resident, "species.invader.p": invader})
    )
    start, end = ba.measure(run).amount.values[[0, -1]]
    return float(np.diff(np.log(end / start))[0] / np.log(end.sum() / start.sum()))


def survey(place: str) -> np.ndarray:
    """(spacing, invader, resident) in per cent, less what an invader with the resident's own p gains from its place."""
    coarse = meeting(place)
    scenarios = [coarse] if why_not_finer(coarse) else [coarse, halved(coarse)]
    gains = np.array(
        [[[gain(one, resident, invader) for resident in P] for invader in P] for one in scenarios]
    )
    return 100 * (gains - np.diagonal(gains, axis1=1, axis2=2)[:, None])


@house_style()
def draw(gains: dict[str, np.ndarray], path: Path) -> None:
    figure = Figure((10, 8.4), 110, layout="constrained")
    colours = LinearSegmentedColormap.from_list("", ["#6fb0dc", "#f7f7f7", "#e8a25e"])
    for axes, (place, values) in zip(figure.subplots(2, 2).flat, gains.items(), strict=True):
        draw_squares(axes, values, 1, colours, SymLogNorm(1, vmin=-60, vmax=60))
        names = [str(p).replace("-", "−") for p in P]
        axes.set_xticks(range(len(P)), names)
        axes.set_yticks(range(len(P)), names)
        axes.set(title=place, xlabel="p of the resident", ylabel="p of the invader")
    title = "Extra doublings of a rare strain, per 100 of the whole. Orange invades, and blue is driven back."
    figure.suptitle(title, x=0.01, ha="left", weight="bold", size=11)
    write_figure(figure, path)
