"""The files of a run, and whether a folder may be started, resumed or replaced."""

import os
from typing import Any

import numpy as np

from biofilm_abm.agents import Site
from biofilm_abm.community import check_class
from biofilm_abm.engine.user_code import fingerprint
from biofilm_abm.errors import InputError
from biofilm_abm.results.folder import Folder
from biofilm_abm.results.store import STORE
from biofilm_abm.scenario.schema import ROUNDING, Scenario

TOTALS, CHECKPOINT, MOVIE, REPORT = "totals.csv", "checkpoint.npz", "movie.mp4", "report.html"


def run_folder(path: str | os.PathLike[str]) -> Folder:
    # The checkpoint goes first when the folder is cleared, so that it never outlives its store.
    return Folder(path, "run", (CHECKPOINT, STORE, TOTALS, MOVIE, REPORT))


def agent_record(kind: type[Site], seed: int) -> dict[str, str | int]:
    """What tells the runs of one class and seed from those of another. It is never used to load anything."""
    check_class(kind)
    return {} if kind is Site else {"agent": kind.__name__, "agent_checksum": fingerprint(kind), "seed": seed}


def _other_agents(record: dict[str, Any], agents: dict[str, str | int]) -> str | None:
    for key, absent in (("agent", "the built-in one"), ("seed", None)):
        if record.get(key) != agents.get(key):
            return f"the {key} was {record.get(key, absent)} and is now {agents.get(key, absent)}"
    if record.get("agent_checksum") != agents.get("agent_checksum"):
        return f"the code of {agents['agent']}, or a constant that it uses, has changed"
    return None


def can_go_on(
    folder: Folder, scenario: Scenario, agents: dict[str, str | int], *, resume: bool, force: bool
) -> bool:
    """True to go on from the stored frames, False to start afresh. Raises if results would be lost."""
    if resume and force:
        raise InputError("--resume keeps the earlier results and --force replaces them. Give only one.")
    folder.refuse_foreign_files(scenario)
    if force or not (folder.path / STORE).exists():
        return False
    if not resume:
        raise InputError(
            f"{folder.path} already holds a run. Add --resume to go on with it or --force to replace it, "
            "or choose another folder."
        )
    if difference := folder.difference(scenario, ignore="time.end") or _other_agents(
        folder.record() or {}, agents
    ):
        raise InputError(
            f"Cannot resume {folder.path}: {difference}. Only time.end may change. "
            "Choose another folder, or replace the run with --force."
        )
    planned = folder.recorded_scenario()["time"]["end"]
    if scenario.time.end < planned:
        raise InputError(
            f"Cannot resume {folder.path}: time.end was {planned:g} h and is now {scenario.time.end:g} h. "
            "It may only be the same or later."
        )
    return True


def frames_to_come(scenario: Scenario, last: float) -> np.ndarray:
    """The saved times after `last`, which may be an earlier end that differs from one by rounding."""
    times = scenario.frame_times()
    return times[times > last * (1 + ROUNDING)]
