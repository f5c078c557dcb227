"""Fit `plate` to the first hours of Bravo et al.'s colonies, and judge it on two weeks of others, for docs/plate.md.

python -m benchmarks.plate    # about five minutes on two cores
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import biofilm_abm as ba
from biofilm_abm.analysis.refine import halved
from biofilm_abm.render.style import FAINT, INK, distinct_colours, house_style, write_figure
from biofilm_abm.scenario.schema import Scenario

HERE = Path(__file__).parent
EARLY, LATE = (pd.read_csv(HERE / "bravo2023" / f"ecoli_{name}.csv") for name in ("first_48h", "14_days"))
MEASURES = ("height", "radius")


def predicted(scenario: Scenario) -> pd.DataFrame:
    return ba.simulate(ba.load_scenario(scenario, {"output.fields": [], "time.save_every": 1}))[
        list(MEASURES)
    ].to_pandas()


def errors(curves: pd.DataFrame) -> list[str]:
    """The RMS of the relative error in the later colonies."""
    ratios = (
        np.interp(LATE["time [h]"], curves.index, curves[name]) / LATE[f"{name} [um]"] for name in MEASURES
    )
    return [f"{np.sqrt(((ratio - 1) ** 2).mean()):.1%}" for ratio in ratios]


@house_style()
def draw(curves: dict[int, pd.DataFrame]) -> None:
    figure = Figure((9, 3.6), 100, layout="constrained")
    for panel, name in zip(figure.subplots(1, 2), MEASURES, strict=True):
        panel.plot(
            EARLY["time [h]"],
            EARLY[f"{name} [um]"],
            ".",
            color=FAINT,
            markersize=3,
            label="colonies fitted to",
        )
        panel.plot(
            LATE["time [h]"], LATE[f"{name} [um]"], "o", color=INK, markersize=4, label="other colonies"
        )
        for (hours, curve), colour in zip(curves.items(), distinct_colours(len(curves)), strict=True):
            panel.plot(curve[name], color=colour, label=f"model, from the first {hours} h")
        panel.set(title=f"{name.capitalize()} (µm)", xlabel="Time (h)", xlim=(0, None), ylim=(0, None))
    panel.legend()
    write_figure(figure, HERE.parent / "docs" / "images" / "plate.png")


def main() -> None:
    curves = {}
    for hours in (48, 36, 24):
        found = ba.fit("plate", EARLY[EARLY["time [h]"] <= hours].drop(columns="replicate"))
        curves[hours] = predicted(found.scenario)
        values = [f"{one.value:.3g} ± {one.uncertainty:.2g}" for _, one in found.parameters.iterrows()]
        cells = [
            f"{hours} h",
            *values,
            *errors(curves[hours]),
            ", ".join(errors(predicted(halved(found.scenario)))),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    draw(curves)


if __name__ == "__main__":
    main()
