"""Running a scenario, in memory or into a folder."""

import json
import os
import secrets
from collections.abc import Callable
from numbers import Integral
from typing import Any

import xarray as xr

from biofilm_abm.agents import Site
from biofilm_abm.compiled.build import compile_all
from biofilm_abm.errors import InputError, RunError
from biofilm_abm.model import ColonyModel
from biofilm_abm.results.files import reporting_failed_writes
from biofilm_abm.results.folder import Folder
from biofilm_abm.results.recorder import Recorder
from biofilm_abm.results.run_folder import MOVIE, REPORT, agent_record, can_go_on, frames_to_come, run_folder
from biofilm_abm.results.store import open_run
from biofilm_abm.scenario.load import Source, load_scenario
from biofilm_abm.scenario.schema import Scenario


def simulate(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    agent_class: type[Site] = Site,
    rng: Any = 0,
) -> xr.Dataset:
    """Run a scenario, or anything that `load_scenario` takes, and return its dataset.

    Without `out` all frames are kept in memory. With it they are written to that folder as the run goes, and
    read back lazily. `resume` goes on with the run in the folder, and `force` replaces it. If the solver
    cannot go on, the RunError has the frames so far as `.data`. `agent_class` and `rng` are as for `ColonyModel`.
    """
    scenario = load_scenario(scenario)
    if out is not None:
        with run_folder(out) as folder:
            return run_into(
                folder,
                scenario,
                resume=resume,
                force=force,
                threads=threads,
                agent_class=agent_class,
                rng=rng,
            )
    if resume or force:
        raise InputError("resume and force act on a folder. Give it as `out`.")
    model = ColonyModel(scenario, agent_class, threads=threads, rng=rng)
    try:
        model.run_model()
    except RunError as error:
        error.data = model.to_dataset(copy=False).assign_attrs(failure=str(error))
        raise
    return model.to_dataset(copy=False)


def run_into(
    folder: Folder,
    scenario: Scenario,
    *,
    resume: bool,
    force: bool,
    threads: int | None,
    agent_class: type[Site],
    rng: Any,
    on_compile: Callable[[], None] = lambda: None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> xr.Dataset:
    """Run into a folder that the caller has locked."""
    if rng is None:
        rng = ((folder.record() or {}) if resume else {}).get("seed", secrets.randbits(32))
    if not isinstance(rng, Integral):
        raise InputError(
            f"rng must be a whole number or None for a run in a folder, which records it, not {rng!r}"
        )
    agents = agent_record(agent_class, int(rng))
    going_on = can_go_on(folder, scenario, agents, resume=resume, force=force)
    compile_all(on_compile)
    # It may refuse, so nothing is removed yet.
    model = ColonyModel(scenario, agent_class, threads=threads, rng=rng)
    with reporting_failed_writes(folder.path, "The frames so far are kept. Mend that, then add --resume."):
        if not going_on:
            folder.clear()
        elif frames_to_come(scenario, float(open_run(folder.path).time[-1])).size:
            folder.remove(MOVIE)  # they would end before the data does
            folder.remove(REPORT)
        folder.describe(scenario, **agents, **(folder.beginning() if going_on else {}))
        Recorder(model.simulation, scenario, folder.path).record(on_progress)
    data = open_run(folder.path)
    model.simulation.announce(
        [one for one in json.loads(data.attrs["warnings"]) if one not in scenario.warnings]
    )
    return data
