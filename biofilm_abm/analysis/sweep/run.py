"""Running one scenario for every combination of some values, and tabulating how each run ends."""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from biofilm_abm import __version__
from biofilm_abm.agents import Site
from biofilm_abm.analysis.sweep.summary import summarise
from biofilm_abm.analysis.sweep.values import MOST_RUNS, parse_values
from biofilm_abm.analysis.workers import Workers, open_workers
from biofilm_abm.compiled.build import compile_all
from biofilm_abm.errors import InputError, RunError, ScenarioWarning
from biofilm_abm.results.files import reporting_failed_writes, write_bytes, write_json
from biofilm_abm.results.folder import Folder, digests
from biofilm_abm.results.run_folder import REPORT, agent_record
from biofilm_abm.results.tables import csv_lines
from biofilm_abm.scenario.load import Source, load_quietly
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.size import estimate

SUMMARY, PLOT, ROWS = "summary.csv", "sweep.png", "rows"
SEED, MEAN, SPREAD = "seed", "mean of ", "sd of "
Row = dict[str, Any]


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any] | str],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    agent_class: type[Site] = Site,
) -> pd.DataFrame:
    """Run every combination of the values in `vary`, and return a table with a row for each run.

    A run that fails has the status "failed" and its cause under "error". With `out`, the table is written to
    that folder, and runs that the folder already holds are not made again unless `force` is given. Runs
    execute in `workers` local processes, or on the Dask cluster whose `scheduler` has the given address.
    With an `agent_class`, the key "seed" may be varied too, and the table then has means and standard deviations.
    """
    plan = Sweep(scenario, vary, overrides or {}, agent_class)
    if out is None:
        table = plan.run(None, workers, scheduler, force)
    else:
        with sweep_folder(out) as folder:
            table = plan.run(folder, workers, scheduler, force)
    if failed := (table.status != "ok").sum():
        warnings.warn(f"{failed} of {len(table)} runs failed; see the column 'error'.", RuntimeWarning, 2)
    return table


def sweep_folder(path: str | os.PathLike[str]) -> Folder:
    return Folder(path, "sweep", (ROWS, SUMMARY, PLOT, REPORT))


class Sweep:
    """The runs of a sweep. Each scenario is loaded when its turn comes, as it may carry large files."""

    def __init__(
        self,
        source: Source,
        vary: Mapping[str, Iterable[Any] | str],
        overrides: Mapping[str, Any],
        kind: type[Site],
    ) -> None:
        self.keys, self._kind, self._agents = list(vary), kind, agent_record(kind, 0)
        lists = [_as_list(key, values) for key, values in vary.items()]
        if not lists or math.prod(map(len, lists)) > MOST_RUNS:
            raise InputError(f"A sweep needs at least one key to vary, and at most {MOST_RUNS:,} runs.")
        if both := sorted(set(vary) & set(overrides)):
            raise InputError(f"{both[0]} is both set and varied. Leave one out.")
        for seed in lists[self.keys.index(SEED)] if SEED in vary else ():
            if kind is Site:
                raise InputError(
                    "seed: is for your own agent_class. The built-in one draws no random numbers."
                )
            if not (type(seed) is int and seed >= 0):
                raise InputError(f"seed: expected whole numbers from 0, not {seed!r}.")
        self.points = list(product(*lists))
        # The file is read once, so that editing it meanwhile cannot mix two scenarios in one table.
        self.base = load_quietly(source, overrides)
        self.reused = 0
        self._warned: set[str] = set()
        self._check_keys()

    def label(self, index: int) -> str:
        return ", ".join(f"{key}={value}" for key, value in zip(self.keys, self.points[index], strict=True))

    def run(
        self,
        folder: Folder | None,
        workers: int | None,
        scheduler: str | None,
        force: bool,
        on_compile: Callable[[], None] = lambda: None,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> pd.DataFrame:
        """Make the missing runs, and return the table. `folder` is locked by the caller."""
        if folder and not force and folder.record() and (difference := folder.difference(self.base)):
            raise InputError(
                f"{folder.path} holds a sweep of another scenario: {difference}. "
                "Choose another folder, or replace it with --force."
            )
        if folder:
            folder.refuse_foreign_files(self.base)
        if not scheduler:
            compile_all(on_compile)  # here and once, or every process would
        place = folder.path if folder else Path()
        with (
            closing(open_workers(workers, scheduler, estimate(self.base).memory)) as pool,
            reporting_failed_writes(place, "The finished runs are kept. Mend that, then sweep again."),
        ):
            if folder:
                self._prepare(folder, force)
            rows = {}
            on_progress(0)
            for index, row in self._rows(pool, place / ROWS if folder else None):
                rows[index] = row
                self._warn(index, row["warnings"].split(" | ") if "warnings" in row else [])
                on_progress(len(rows))
            table = self._table(rows)
            if folder:
                cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
                write_bytes(place / SUMMARY, csv_lines([table.columns, *cells]))
                folder.remove(PLOT)  # they show the earlier table
                folder.remove(REPORT)
        return table

    def _prepare(self, folder: Folder, force: bool) -> None:
        if force:
            folder.clear()
        folder.describe(self.base, **{key: one for key, one in self._agents.items() if key != SEED})
        (folder.path / ROWS).mkdir(exist_ok=True)

    def _rows(self, pool: Workers, saved: Path | None) -> Iterator[tuple[int, Row]]:
        """Each point's index and row, as they finish."""
        running: dict[Future[Row], tuple[int, Path | None]] = {}

        def finished() -> Iterator[tuple[int, Row]]:
            for job in wait(running, return_when=FIRST_COMPLETED).done:
                index, path = running.pop(job)
                try:
                    row = {"status": "ok", "error": "", **job.result()}
                except Exception as error:
                    row = _failure(error)
                if path and row["status"] == "ok":
                    write_json(path, {"settings": self.label(index), "row": row})
                yield index, row

        for index in range(len(self.points)):
            try:
                scenario = self._load(index)
            except InputError as error:
                yield index, _failure(error)
                continue
            self._warn(index, scenario.warnings)
            seed = self._settings(index).get(SEED, 0)
            path = (
                saved
                and saved / f"{_fingerprint(scenario, self._agents and self._agents | {SEED: seed})}.json"
            )
            if path and (row := _saved_row(path)):
                self.reused += 1
                yield index, row
                continue
            while len(running) >= pool.capacity():
                yield from finished()
            running[pool.submit(summarise, scenario, __version__, self._kind, seed)] = index, path
        while running:
            yield from finished()

    def _settings(self, index: int) -> dict[str, Any]:
        return dict(zip(self.keys, self.points[index], strict=True))

    def _load(self, index: int) -> Scenario:
        settings = {key: value for key, value in self._settings(index).items() if key != SEED}
        return load_quietly(self.base, settings | {"output.fields": ["biomass"]})

    def _check_keys(self) -> None:
        """A sweep in which nothing can run, as with a misspelt key, is bad input."""
        first = None
        for index in range(0, len(self.points), len(self.points) // 200 + 1):
            try:
                self._load(index)
                return
            except InputError as error:
                first = first or error
        raise InputError(f"With {self.label(0)}: {first}") from first

    def _warn(self, index: int, messages: list[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(f"With {self.label(index)}: {message}", ScenarioWarning, 2)

    def _table(self, rows: Mapping[int, Row]) -> pd.DataFrame:
        settings = [
            {
                key: v if isinstance(v, int | float | str) else str(v)
                for key, v in zip(self.keys, point, strict=True)
            }
            for point in self.points
        ]
        table = pd.DataFrame([setting | rows[index] for index, setting in enumerate(settings)])
        if SEED in self.keys:
            others = [str([value for key, value in setting.items() if key != SEED]) for setting in settings]
            groups = table.drop(columns=self.keys).select_dtypes("number").groupby(np.array(others))
            table = table.join(groups.transform("mean").add_prefix(MEAN)).join(
                groups.transform("std").add_prefix(SPREAD)
            )
        return table


def _as_list(key: str, values: Iterable[Any] | str) -> list[Any]:
    if isinstance(values, str):
        return parse_values(key, values)
    if isinstance(values, Mapping) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"{key}: expected a list of one or more values to sweep.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _fingerprint(scenario: Scenario, agents: Mapping[str, Any]) -> str:
    """A name for everything that decides a run's numbers."""
    return hashlib.sha256(
        json.dumps([__version__, scenario.to_toml(), digests(scenario), *agents.values()]).encode()
    ).hexdigest()[:20]


def _saved_row(path: Path) -> Row | None:
    try:
        return json.loads(path.read_bytes())["row"]
    except (FileNotFoundError, ValueError):
        return None


def _failure(error: Exception) -> Row:
    if isinstance(error, BrokenExecutor):
        cause = "The process was killed, perhaps for lack of memory. Try fewer workers."
    else:
        cause = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": " ".join(cause.split())}
