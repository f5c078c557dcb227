"""Whether a scenario's figures belong to its model, or to the lattice and the solver."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from biofilm_abm.analysis.headline import biomass_figures, product_figures, size_figures, tank_figures
from biofilm_abm.analysis.refine import halved, why_not_finer
from biofilm_abm.engine.frames import build_dataset
from biofilm_abm.errors import InputError
from biofilm_abm.model import ColonyModel
from biofilm_abm.scenario.load import Source, load_quietly, load_scenario
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.size import estimate

QUOTABLE, ROUGH = 0.03, 0.1
EVERY_FRAME = "biomass in the worst frame [fg]"
_NEGLIGIBLE = 1e-9  # of the largest figure in the same unit, for what cells release


class Outcome(NamedTuple):
    figures: dict[str, float]
    biomass: np.ndarray  # (frame)


def verify(scenario: Source, *, levels: int = 2, threads: int | None = None) -> pd.DataFrame:
    """Run a scenario again at half the spacing and at a tenth of the tolerance.

    The table has a row for each headline figure: its `value`, its relative `spacing_change` and `tolerance_change`,
    whether it is `quotable`, and the `verdict` in words. With `levels=3` the spacing is halved twice, which gives
    the observed `order` and an `extrapolated` value.
    """
    return Verification(scenario, levels).run(threads)


class Verification:
    """A checked request. Nothing runs until `run`."""

    def __init__(self, source: Source, levels: int) -> None:
        if levels not in (2, 3):
            raise InputError(f"levels: expected 2 or 3, not {levels!r}")
        base = load_quietly(load_scenario(source), {"output.fields": []})
        tolerance, self.skipped = base.solver.tolerance, why_not_finer(base)
        other = tolerance / 10 if tolerance >= 1e-11 else tolerance * 10
        self.runs = {
            "as given": base,
            f"tolerance {other:g}": load_quietly(base, {"solver.tolerance": other}),
        }
        for _ in range(0 if self.skipped else levels - 1):
            try:
                base = halved(base)
            except InputError as error:
                raise InputError(
                    f"cannot halve the spacing: {str(error).partition('.toml: ')[2] or error}"
                ) from None
            self.runs[f"spacing {base.lattice.describe()}"] = base

    def costs(self) -> list[float]:
        """The time of each run over that of the first, roughly. A front needs steps in proportion to its sites."""
        base, *_ = scenarios = list(self.runs.values())
        steps = 2.0 if any(one.spreading for one in base.species.values()) else 1.3
        return [1.0, 1.6] + [
            one.geometry.count / base.geometry.count * steps**n for n, one in enumerate(scenarios[2:], 1)
        ]

    def plan(self) -> str:
        lines = [
            f"  {name}: {one.geometry.count:,} sites, {math.ceil(estimate(one).memory / 1e6):,} MB, time x {cost:.2g}"
            for (name, one), cost in zip(self.runs.items(), self.costs(), strict=True)
        ]
        head = f"{len(lines)} runs, which will cost about {sum(self.costs()):.0f} times as much as one:"
        return "\n".join(
            [head, *lines] + [f"Only the tolerance is checked: {self.skipped}."] * bool(self.skipped)
        )

    def run(
        self, threads: int | None = None, on_progress: Callable[[float], None] = lambda _: None
    ) -> pd.DataFrame:
        """`on_progress` is told how much of the sum of `costs` is done."""
        outcomes, ends = list[Outcome](), np.cumsum([0.0, *self.costs()])
        for scenario, (begun, done) in zip(self.runs.values(), pairwise(ends), strict=True):
            report = partial(_report, on_progress, begun, done)
            outcomes.append(outcome(scenario, threads, not outcomes, report))
        base = outcomes[0]
        rows = {name: _judged([one.figures[name] for one in outcomes]) for name in base.figures}
        if base.biomass.any():
            frame = int(
                np.abs([change(base.biomass, one.biomass) for one in outcomes[1:3]]).max(axis=0).argmax()
            )
            rows[EVERY_FRAME] = _judged([one.biomass[frame] for one in outcomes])
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("figure")


def _report(on_progress: Callable[[float], None], begun: float, done: float, part: float) -> None:
    on_progress(begun + part * (done - begun))


def outcome(
    scenario: Scenario,
    threads: int | None = None,
    judge: bool = False,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Run a scenario. If it is to `judge` itself, what it finds is raised as warnings."""
    simulation, times = ColonyModel(scenario, threads=threads).simulation, scenario.frame_times().tolist()
    frames = []
    for time in times:
        frame = simulation.frame_at(time)
        frames.append(
            {name: frame[name] for name in frame if name != "quorum" and name not in scenario.output.fields}
        )
        on_progress(time / times[-1])
    if judge:
        simulation.announce(simulation.findings())
    data = build_dataset(scenario, times, frames)
    last, released = data.isel(time=-1), product_figures(scenario, data.isel(time=-1))
    least = _NEGLIGIBLE * float(np.abs(last.ledger).max())
    figures = biomass_figures(last) if scenario.species else {}
    figures |= size_figures(last) | tank_figures(scenario, last) | released
    for name in () if scenario.species else scenario.metabolites:
        figures[f"{name} total [{last.field_unit.loc[name].item()}]"] = last.ledger.loc[name, "final"].item()
    figures |= {name: 0.0 for name in released if released[name] < least}
    return Outcome(figures, data.ledger.sel(entry="final", field=list(scenario.species)).values.sum(axis=1))


def change(value: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Relative to `value`; 100% if that is 0 and the other is not."""
    return (other - value) / np.where(value != 0, np.abs(value), np.maximum(np.abs(other), 1e-300))


def _judged(values: list[float]) -> dict[str, object]:
    """`values` are as given, at the other tolerance, and at each finer spacing."""
    value, in_time, *finer = values
    tolerance, spacing = (
        float(change(np.array(value), np.array(other))) for other in (in_time, *finer, math.nan)[:2]
    )
    row: dict[str, object] = {"value": value, "spacing_change": spacing, "tolerance_change": tolerance}
    in_space, converges = abs(spacing) if finer else 0.0, True
    if finer[1:]:
        first, second = finer[0] - value, finer[1] - finer[0]
        converges = first * second > 0 and abs(second) < abs(first)
        order = math.log2(first / second) if converges else math.nan
        limit = finer[1] + second / (2**order - 1)
        row |= {"order": order, "extrapolated": limit}
        furthest = [limit] if converges else finer
        in_space = max(in_space, *(abs(float(change(np.array(value), np.array(one)))) for one in furthest))
    error = in_space + abs(tolerance)
    cure = (
        "lower solver.tolerance"
        if abs(tolerance) > in_space
        else "halve grid.spacing"
        if converges
        else "it does not converge"
    )
    if error <= QUOTABLE:
        words = f"can be quoted, to about {max(math.ceil(1000 * error), 1) / 10:g}%"
    else:
        words = f"only roughly, to {error:.0%}: {cure}" if error <= ROUGH else f"cannot be quoted: {cure}"
    return row | {"quotable": error <= QUOTABLE, "verdict": words}
