"""Print the tables of docs/open-question.md, and draw its pictures.

python -m benchmarks.questions    # about 15 minutes on one core

Every figure is found twice: at twice the spacing, and then at the spacing that is reported.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

import biofilm_abm as ba
from benchmarks import invasion
from benchmarks.squares import draw_squares
from biofilm_abm.analysis.compare.verdict import HOLDS, NEARLY, nash_ratio, pairs_kept
from biofilm_abm.analysis.refine import halved
from biofilm_abm.render.figures.comparison import save_comparison_plot
from biofilm_abm.render.style import INK, house_style, write_figure
from biofilm_abm.scenario.schema import Scenario

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
NODES = (2, 4, 8, 16, 32)
MAPPED = ("egalitarian", "nash", "utilitarian")  # the elitist regime needs a finer lattice than the maps have
SIGMAS = (0.03, 0.1, 0.3, 1, 3)  # times the paper's, each over the return of the system's own cells
TOP_GROWTH, HALF_SATURATION = 0.35, 0.01  # 1/h, and g/L of glucose: the paper's


def slab(share: float) -> Scenario:
    """The paper's two nodes as a continuum, with glucose in this share of the depth. Two layers give the paper."""
    return ba.load_scenario(
        "two_node",
        {
            "grid": {"shape": {"x": 1, "y": 16}, "spacing": 1 / 8},
            "control": {"p": "nash", "sigma": 2},
            "regions.lower.box.y": [0, 2 * share],
            "metabolites.glucose.diffusivity": 0,
            "metabolites.oxygen.diffusivity": 10,
            "metabolites.product.diffusivity": 0.5,
            "solver.tolerance": 1e-6,
        },
    )


def film(ease: float) -> Scenario:
    """With glucose diffusing so many times as fast among the cells."""
    diffusivity = {"everywhere": f"{ease * 150} um^2/s", "base": "600 um^2/s"}
    return ba.load_scenario("film", {"grid.spacing": 8, "metabolites.glucose.diffusivity": diffusivity})


def colony(ease: float) -> Scenario:
    """Likewise, for one half of the colony, which is symmetric."""
    half = {"grid.size": {"x": 360, "y": 360}, "grid.spacing": 10, "regions.inoculum.box.x": [0, 40]}
    return ba.load_scenario(
        "colony", half | {"metabolites.glucose.filled.diffusivity": f"{ease * 150} um^2/s"}
    )


# Each with its rows, and the one among them that is the system as it comes.
SYSTEMS: dict[str, tuple[Callable[[float], Scenario], tuple[float, ...], float]] = {
    "the paper's slab": (slab, (1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8), 1 / 2),
    "film": (film, (1 / 16, 1 / 4, 1, 8, 64), 1),
    "colony": (colony, (1 / 64, 1 / 16, 1 / 4, 1), 1),
}


SHIPPED: dict[str, tuple[str, dict[str, Any]]] = {
    "`film`": ("film", {}),
    "`colony`": ("colony", {}),
    "`colony`, threshold 50 g/L": ("colony", {"control.occupancy_threshold": 50}),
}


class Map(NamedTuple):
    """The first axis is the spacing: coarse, then fine."""

    reach: np.ndarray  # (2, row)
    ratio: np.ndarray  # (2, row, sigma); NaN if the solver cannot tell the regimes apart
    error: np.ndarray  # of two nodes, in the worst regime that they predict
    ordered: np.ndarray  # whether they keep the order of the regimes in `far`


def both(coarse: Scenario) -> tuple[Scenario, Scenario]:
    return coarse, halved(coarse)


def reach_and_return(scenario: Scenario) -> tuple[float, float]:
    """The share of the colony that glucose feeds, and the top growth rate times the final density, in g/L/h.

    With s the saturation by glucose, that share is mean(s)^2 / mean(s^2). Times count by their uptake.
    """
    run = ba.simulate(scenario)
    space, biomass = ("y", "x"), run.biomass.sum("species")
    room = np.minimum(biomass / scenario.occupancy_threshold, 1)
    glucose = run.concentration.sel(metabolite="glucose")
    fed = glucose / (HALF_SATURATION + glucose)
    share = (room * fed).sum(space) ** 2 / (room.sum(space) * (room * fed**2).sum(space))
    reach = share.fillna(0).weighted((biomass * fed).sum(space)).mean()
    return float(reach), TOP_GROWTH * float(biomass[-1].sum() / room[-1].sum())


def papers_point() -> tuple[float, float]:
    """Its reach, and its sigma over its return."""
    reach, gain = reach_and_return(ba.load_scenario("two_node", {"control": {"p": "nash", "sigma": 2}}))
    return reach, 2 / gain


def far_ratio(data: xr.Dataset) -> float:
    return nash_ratio(data, 0, 1)[0]


def survey(name: str) -> Map:
    build, rows, own = SYSTEMS[name]
    unit = papers_point()[1] * reach_and_return(halved(build(own)))[1]
    reach, found = np.zeros((2, len(rows))), np.zeros((3, 2, len(rows), len(SIGMAS)))
    for row, value in enumerate(rows):
        for level, scenario in enumerate(both(build(value))):
            reach[level, row] = reach_and_return(scenario)[0]
            for column, sigma in enumerate(SIGMAS):
                data = ba.compare(ba.load_scenario(scenario, {"control.sigma": sigma * unit}), p=MAPPED)
                kept, pairs = pairs_kept(data, 1, 1)
                error = float(data.error[1].drop_sel(regime="nash").max())
                found[:, level, row, column] = far_ratio(data), error, kept == pairs
    return Map(reach, *found)


def converging(fine: Scenario) -> list[xr.Dataset]:
    coarse = ba.load_scenario(fine, {"grid.spacing": 2 * fine.lattice.step("x")})
    return [ba.compare(one, nodes=NODES) for one in (coarse, fine)]


def changed(values: Any, digits: int, unit: str = "", sign: str = "") -> str:
    """The finer figure, and in brackets how far halving the spacing has moved it."""
    coarse, fine = map(float, values)
    return f"{fine:{sign}.{digits}f}{unit} ({round(fine - coarse, digits) + 0.0:+.{digits}f})".replace(
        "-", "−"
    )


def table(heads: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows))


def shipped_tables(runs: dict[str, list[xr.Dataset]]) -> Iterator[str]:
    others, rows = ("egalitarian", "utilitarian", "elitist"), []
    for name, pair in runs.items():
        totals = xr.concat(
            [one.biomass[0, ..., -1].sum("compartment").reset_coords(drop=True) for one in pair], "h"
        )
        gains = [100 * (totals.sel(regime=one) / totals.sel(regime="nash") - 1) for one in others]
        rows.append([name, changed(map(far_ratio, pair), 2), *(changed(one, 2, "%", "+") for one in gains)])
    yield table(["", "Nash ratio", *others], rows)
    rows = []
    for name, pair in list(runs.items())[:2]:
        for regime in ("nash", *others):
            errors = np.array([100 * one.error.sel(regime=regime).max("compartment")[1:] for one in pair])
            label = "Nash (learned from)" if regime == "nash" else regime
            rows.append([f"{name}, {label}", *(changed(one, 1) for one in errors.T)])
    yield table(["error (%) with", *(f"{count} nodes" for count in NODES)], rows)


def map_table(maps: dict[str, Map]) -> str:
    rows = []
    for name, one in maps.items():
        marks = one.ratio <= NEARLY, one.error <= HOLDS, one.ordered > 0
        counts = [changed(mark.sum(axis=(1, 2)), 0) for mark in marks]
        rows.append([name, str(one.ratio[0].size), *counts])
    return table(
        ["", "cases", "Nash is nearly egalitarian", "two nodes hold", "they keep the order in `far`"], rows
    )


@house_style()
def draw_maps(maps: dict[str, Map], paper: tuple[float, float], what: str, path: Path) -> None:
    title, scale, digits, bounds = {
        "ratio": (
            f"Nash ratio in the far half: up to {NEARLY:g} is nearly egalitarian",
            1,
            2,
            [0, NEARLY, 0.5, 0.8],
        ),
        "error": (
            f"Error of two nodes (%) in the regimes they predict: up to {HOLDS:.0%} holds",
            100,
            0,
            [0, 10, 25, 50],
        ),
    }[what]
    colours = ListedColormap(["#8fc1e3", "#f3eee2", "#f2cf94", "#e59f5c"]).with_extremes(bad="#ffffff")
    figure = Figure((12, 4.6), 110, layout="constrained")
    for axes, (name, one) in zip(figure.subplots(1, len(maps)), maps.items(), strict=True):
        norm = BoundaryNorm([*bounds, 1e9], colours.N)
        draw_squares(axes, scale * getattr(one, what), digits, colours, norm)
        axes.set_xticks(range(len(SIGMAS)), [f"{sigma * paper[1]:.2g}" for sigma in SIGMAS])
        axes.set_yticks(
            range(one.reach.shape[1]), [changed(row, 2).replace(" ", "\n") for row in one.reach.T]
        )
        axes.set(title=name, xlabel="sigma over the return of the cells")
        row = np.interp(paper[0], one.reach[1], range(one.reach.shape[1]))
        axes.plot(SIGMAS.index(1) + 0.39, row, "*", color=INK, markersize=11)
    figure.axes[0].set_ylabel("reach: the share that glucose feeds")
    figure.suptitle(f"{title}. The star is the paper's point.", x=0.01, ha="left", weight="bold", size=11)
    write_figure(figure, path)


def main() -> None:
    warnings.simplefilter("ignore", ba.ScenarioWarning)
    warnings.filterwarnings("error", "grid.size: the colony met")
    paper, maps = papers_point(), {name: survey(name) for name in SYSTEMS}
    ratio = far_ratio(ba.compare("two_node"))
    print(f"The paper has the ratio {ratio:.2f}, at the reach {paper[0]:.2f} and sigma {paper[1]:.2g}.\n")
    draw_maps(maps, paper, "ratio", IMAGES / "nash-map.png")
    draw_maps(maps, paper, "error", IMAGES / "two-node-map.png")
    runs = {name: converging(ba.load_scenario(*source)) for name, source in SHIPPED.items()}
    print(map_table(maps), *shipped_tables(runs), sep="\n\n")
    for name in ("film", "colony"):
        reach, gain = reach_and_return(scenario := ba.load_scenario(name))
        print(f"\n`{name}` has the reach {reach:.2f} and sigma {scenario.control.sigma / gain:.2g}.")
        save_comparison_plot(runs[f"`{name}`"][1], IMAGES / f"compare-{name}.png")
    invasion.draw({name: invasion.survey(name) for name in invasion.PLACES}, IMAGES / "invasion.png")


if __name__ == "__main__":
    main()
