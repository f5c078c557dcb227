"""Least squares over runs of a scenario."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from biofilm_abm import __version__
from biofilm_abm.analysis.fit.data import read_measurements
from biofilm_abm.analysis.fit.parameters import parameters_of
from biofilm_abm.analysis.fit.uncertainty import judge
from biofilm_abm.analysis.workers import Workers, check_version, open_workers
from biofilm_abm.compiled.build import compile_all
from biofilm_abm.engine.frames import build_dataset
from biofilm_abm.errors import InputError, RunError, ScenarioWarning
from biofilm_abm.model import ColonyModel
from biofilm_abm.results.files import reporting_failed_writes, write_bytes
from biofilm_abm.results.folder import Folder
from biofilm_abm.results.tables import csv_lines, total_columns
from biofilm_abm.scenario.load import Source, load_quietly, load_scenario, resolved
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.size import estimate

FITTED, PARAMETERS, POINTS, PLOT = "fitted.toml", "parameters.csv", "residuals.csv", "fit.png"
NOISE_FLOOR = 0.03  # of a quantity's largest value
_MOST_ROUNDS, _USUAL_ROUNDS = 40, 12
_SLOWEST = 30  # a trial is given up after so many times the steps of the first
_CURVE_POINTS = 100


class Fitted(NamedTuple):
    scenario: Scenario  # with the fitted values
    parameters: pd.DataFrame  # by key: value, uncertainty, start, low, high
    points: pd.DataFrame  # time, quantity, measured, model, residual
    curves: pd.DataFrame  # the model, by time
    notes: list[str]


class Trial(NamedTuple):
    values: pd.DataFrame
    steps: int
    findings: list[str]


def fit(
    scenario: Source,
    data: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Fitted:
    """Fit the keys in the scenario's `[fit]` table, and those in `vary`, to a table of measurements.

    `vary` maps dotted keys to (low, high). The result has the fitted `scenario`, its `parameters` with their
    uncertainties, and the `points` with their residuals; its `notes` are also raised as warnings. With `out`,
    these are written to that folder. `workers` and `scheduler` are as for `sweep`.
    """
    plan = Fitting(scenario, data, vary or {})
    if out is None:
        return plan.run(workers, scheduler)
    with fit_folder(out) as folder:
        return plan.run_into(folder, workers, scheduler, force)


def fit_folder(path: str | os.PathLike[str]) -> Folder:
    return Folder(path, "fit", (FITTED, PARAMETERS, POINTS, PLOT))


def trial(
    scenario: Scenario, times: list[float], headings: list[str], most_steps: float, version: str
) -> Trial:
    """What a worker executes: one run, read at these times."""
    check_version(version)
    simulation, columns = (
        ColonyModel(scenario, threads=1).simulation,
        total_columns(build_dataset(scenario, [], [])),
    )

    def give_up_if_slow(_: float) -> None:
        if simulation.integrator.statistics["steps"] > most_steps:
            raise RunError("it took too many steps")

    rows = []
    for time in times:
        frame = simulation.frame_at(time, give_up_if_slow)
        rows.append([float(frame[name][index]) for name, index in map(columns.__getitem__, headings)])
        give_up_if_slow(time)
    return Trial(
        pd.DataFrame(rows, times, headings), simulation.integrator.statistics["steps"], simulation.findings()
    )


class Fitting:
    """A checked request. Nothing runs until `run`."""

    def __init__(
        self, source: Source, data: str | os.PathLike[str] | pd.DataFrame, vary: Mapping[str, Sequence[Any]]
    ) -> None:
        self.scenario = load_scenario(source)
        self.parameters = parameters_of(self.scenario, vary)
        headings = total_columns(build_dataset(self.scenario, [], []))
        self.points, self._skipped = read_measurements(
            data if isinstance(data, pd.DataFrame) else Path(data), headings
        )
        for note in self._skipped:
            warnings.warn(note, ScenarioWarning, stacklevel=3)
        end, size = float(self.points.time.max()), self.points.measured.abs()
        self._settings = {"time.end": end, "time.save_every": end, "output.fields": []}
        self._times = np.union1d(self.points.time, np.linspace(0, end, _CURVE_POINTS + 1)).tolist()
        self._scale = np.hypot(
            size, NOISE_FLOOR * size.groupby(self.points.quantity).transform("max")
        ).to_numpy()
        if not self._scale.all():
            raise InputError(
                f"every value of {self.points.quantity[self._scale.argmin()]} is 0, which gives no scale for its errors"
            )
        self.expected_runs = _USUAL_ROUNDS * (len(self.parameters) + 1)

    def _at(self, places: np.ndarray, **settings: Any) -> Scenario:
        values = {one.key: one.value(place) for one, place in zip(self.parameters, places, strict=True)}
        return load_quietly(resolved(self.scenario), values | settings)

    def _model(self, one: Trial) -> np.ndarray:
        return one.values.to_numpy()[
            one.values.index.get_indexer(self.points.time),
            one.values.columns.get_indexer(self.points.quantity),
        ]

    def _residuals(self, one: Trial | None) -> np.ndarray:
        """Not finite for a run that failed, which makes SciPy try a shorter step."""
        return (
            (self._model(one) - self.points.measured.to_numpy()) / self._scale
            if one
            else np.full(len(self.points), np.inf)
        )

    def _try(self, pool: Workers, candidates: Sequence[np.ndarray]) -> list[Trial | None]:
        """Run them side by side, unless they have been run."""
        jobs: dict[Future[Trial], bytes] = {}
        headings = list(self.points.quantity.unique())

        def collect() -> None:
            for job in wait(jobs, return_when=FIRST_COMPLETED).done:
                key = jobs.pop(job)
                try:
                    self._trials[key] = job.result()
                except (RunError, InputError, BrokenExecutor) as error:
                    self._trials[key], self._failure = None, str(error)
                self._on_progress(len(self._trials))

        for places in candidates:
            while len(jobs) >= pool.capacity():
                collect()
            try:
                if places.tobytes() not in self._trials:
                    scenario = self._at(places, **self._settings)
                    jobs[
                        pool.submit(trial, scenario, self._times, headings, self._most_steps, __version__)
                    ] = places.tobytes()
            except InputError as error:
                self._trials[places.tobytes()], self._failure = None, str(error)
        while jobs:
            collect()
        return [self._trials[places.tobytes()] for places in candidates]

    def _slopes(self, pool: Workers, places: np.ndarray) -> np.ndarray:
        """By differences of about 2%, since SciPy's own are so small that they would measure the solver's error."""
        steps = np.array(
            [min(0.02 / abs(one.span), 0.01) if one.logarithmic else 0.005 for one in self.parameters]
        )
        steps *= np.where(places + steps > 1, -1, 1)
        here, *nearby = self._try(pool, [places, *(places + np.diag(steps))])
        slopes = np.zeros((len(self.points), len(places)))
        for number, (one, step) in enumerate(zip(nearby, np.diag(steps), strict=True)):
            if not one and 0 <= (places - step)[number] <= 1:
                one, step = self._try(pool, [places - step])[0], -step
            if one:
                slopes[:, number] = (self._residuals(one) - self._residuals(here)) / step[number]
        return slopes

    def run(
        self,
        workers: int | None,
        scheduler: str | None,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> Fitted:
        """`on_progress` is told how many runs are done."""
        self._trials: dict[bytes, Trial | None] = {}
        self._on_progress, self._most_steps, self._failure = on_progress, np.inf, ""
        start = np.clip([one.place(one.start) for one in self.parameters], 1e-3, 1 - 1e-3)
        if not scheduler:
            compile_all()  # here and once, or every process would
        with closing(open_workers(workers, scheduler, estimate(self.scenario).memory)) as pool:
            on_progress(0)
            if not (first := self._try(pool, [start])[0]):
                raise RunError(f"The run at the starting values failed: {self._failure}")
            self._most_steps = _SLOWEST * first.steps + 10_000
            # SciPy's first step is as long as the start is far from 0, so the places are counted from the start.
            result = least_squares(
                lambda moved: self._residuals(self._try(pool, [start + moved / 5])[0]),
                np.zeros(len(start)),
                lambda moved: self._slopes(pool, start + moved / 5) / 5,
                (-5 * start, 5 * (1 - start)),
                ftol=1e-3,
                xtol=1e-4,
                gtol=None,
                max_nfev=_MOST_ROUNDS,
            )
        places = start + result.x / 5
        best = self._trials[places.tobytes()]
        assert best
        points = self.points.assign(model=self._model(best), residual=self._residuals(best))
        table, notes = judge(self.parameters, places, 5 * result.jac, points, self.scenario.solver.tolerance)
        notes += [f"the fit had not settled after {len(self._trials)} runs; fit again from its result"] * (
            not result.success
        )
        if failed := list(self._trials.values()).count(None):
            notes.append(
                f"{failed} of {len(self._trials)} trial runs failed and were passed over, the last as: {self._failure}"
            )
        notes += [f"at the fitted values, {finding}" for finding in best.findings]
        for note in notes:
            warnings.warn(note, ScenarioWarning, stacklevel=3)
        return Fitted(self._at(places), table, points, best.values.rename_axis("time"), self._skipped + notes)

    def run_into(
        self,
        folder: Folder,
        workers: int | None,
        scheduler: str | None,
        force: bool,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> Fitted:
        """Run, and write to a folder that the caller has locked. Earlier results stay until there are new ones."""
        folder.refuse_foreign_files(self.scenario)
        if (folder.path / FITTED).exists() and not force:
            raise InputError(
                f"{folder.path} already holds a fit. Add --force to replace it, or choose another folder."
            )
        found = self.run(workers, scheduler, on_progress)
        with reporting_failed_writes(folder.path):
            folder.clear()
            folder.describe(self.scenario)
            for name, table in (
                (PARAMETERS, found.parameters.reset_index()),
                (POINTS, found.points.rename(columns={"time": "time [h]"})),
            ):
                write_bytes(
                    folder.path / name, csv_lines([table.columns, *table.astype(object).to_numpy().tolist()])
                )
            head = "".join(
                f"# {line}\n"
                for line in ("Fitted:", *summary(found), *(" ".join(note.split()) for note in found.notes))
            )
            write_bytes(folder.path / FITTED, (head + found.scenario.to_toml()).encode())
        return found


def summary(found: Fitted) -> list[str]:
    """A line for each parameter, and for each quantity."""
    lines = [f"{key} = {one.value:.4g} +- {one.uncertainty:.2g}" for key, one in found.parameters.iterrows()]
    groups = found.points.groupby("quantity").residual
    return lines + [
        f"{name}: {np.sqrt((one**2).mean()):.1%} RMS error in {len(one)} values" for name, one in groups
    ]
