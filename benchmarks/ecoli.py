"""Measure `ecoli_colony` on several levels of glucose, for docs/ecoli.md.

python -m benchmarks.ecoli    # about three minutes
"""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import biofilm_abm as ba
from biofilm_abm.analysis.refine import halved
from biofilm_abm.render.style import INK, distinct_colours, house_style, write_figure
from biofilm_abm.scenario.schema import Scenario

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "ecoli.png"
ANOXIC = 0.0026  # mM: 1% of the oxygen at the surface
AGAR = 20  # um of the lattice
GLUCOSE = (11, 5.5, 20, 33)  # mM
# Warren et al. 2019, eLife 41093: um/h from 14 to 24 h, on 11 mM glucose.
WARREN = {"radius": 42.8, "height": 12.2}


def on_glucose(level: float) -> Scenario:
    return ba.load_scenario("ecoli_colony", {"metabolites.glucose.initial": {"agar": level}})


def figures(data: xr.Dataset) -> dict[str, float]:
    """Speeds from 14 to 24 h, sizes at 24 h, and how far below the top the axis turns anoxic at 18 h."""
    late, oxygen = (
        data.sel(time=slice(14, 24)),
        data.concentration.sel(metabolite="oxygen", time=18).isel(x=0),
    )
    crossing = oxygen[np.flatnonzero(oxygen < ANOXIC)[-1] :][:2]
    return (
        {f"{name} speed": np.polyfit(late.time, late[name], 1)[0] for name in WARREN}
        | {name: data[name].sel(time=24).item() for name in WARREN}
        | {"oxygen depth": AGAR + data.height.sel(time=18).item() - np.interp(ANOXIC, crossing, crossing.y)}
    )


@house_style()
def draw(runs: dict[float, xr.Dataset]) -> None:
    """The model in colour, and the published figures in black."""
    figure, levels = Figure((9, 5.6), 100, layout="constrained"), sorted(runs)
    for (over_time, by_level), name in zip(figure.subplots(2, 2).T, WARREN, strict=True):
        for level, colour in zip(levels, distinct_colours(len(levels)), strict=True):
            over_time.plot(runs[level].time, runs[level][name], color=colour, label=f"{level:g} mM")
        over_time.set(title=f"{name.capitalize()} (µm)", xlabel="Time (h)", xlim=(0, 24), ylim=(0, None))
        smooth = np.linspace(0, levels[-1])
        law = WARREN[name] * (smooth / 11) ** (0.5 if name == "height" else 0)
        by_level.plot(smooth, law, "--", color=INK, label="Warren et al.: their law, through 11 mM")
        by_level.plot(levels, [figures(runs[level])[f"{name} speed"] for level in levels], "o", label="model")
        by_level.set(
            title="Its speed from 14 to 24 h (µm/h)",
            xlabel="Glucose (mM)",
            xlim=(0, None),
            ylim=(0, 1.3 * law.max()),
        )
    figure.axes[0].legend()
    figure.axes[2].legend()
    write_figure(figure, FIGURE)


def main() -> None:
    runs = {level: ba.simulate(on_glucose(level)) for level in GLUCOSE}
    draw(runs)
    rows = {f"{level:g} mM": figures(data) for level, data in runs.items()}
    rows |= {
        f"{level} mM, half the spacing": figures(ba.simulate(halved(on_glucose(level)))) for level in (11, 20)
    }
    for name, row in rows.items():
        print(name, ", ".join(f"{key} {value:.1f}" for key, value in row.items()))
    print(
        "exponent of the vertical speed:",
        np.polyfit(np.log(GLUCOSE), np.log([figures(runs[one])["height speed"] for one in GLUCOSE]), 1)[0],
    )


if __name__ == "__main__":
    main()
