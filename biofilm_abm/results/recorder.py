"""Advancing a model through its frames while writing them, with checkpoints, into a folder."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from time import monotonic

import numpy as np

from biofilm_abm.engine.frames import build_dataset
from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.errors import InputError, RunError
from biofilm_abm.results.files import replacing, sync
from biofilm_abm.results.run_folder import CHECKPOINT, TOTALS, frames_to_come
from biofilm_abm.results.signals import HeldSignals
from biofilm_abm.results.store import STORE, StoreWriter, create_store, open_run
from biofilm_abm.results.tables import Totals
from biofilm_abm.scenario.schema import Scenario

SECONDS_BETWEEN_PUBLISHING = 1.0
SECONDS_BETWEEN_CHECKPOINTS = 15.0
SOLVING_PER_SAVING = 30  # on a slow disk, wait this many times as long as the last save took


class Recorder:
    """Writes a run into a folder that is locked and described, going on from the frames it already holds.

    Frames reach the disk before each checkpoint, so a checkpoint is never ahead of the store. It may be
    behind it, or missing: the model then covers the same ground again, to the same bits, without writing.
    """

    def __init__(self, simulation: Simulation, scenario: Scenario, folder: Path) -> None:
        self._simulation, self._scenario, self._folder = simulation, scenario, folder
        if not (folder / STORE).exists():
            create_store(
                folder / STORE,
                build_dataset(scenario, [0.0], [simulation.frame_at(0.0)], (), simulation.behaviour),
            )
        elif (folder / CHECKPOINT).exists():
            simulation.restore(_read_checkpoint(folder / CHECKPOINT))
        stored = open_run(folder)
        self._time = float(stored.time[-1])
        self._store, self._times = StoreWriter(folder / STORE), frames_to_come(scenario, self._time).tolist()
        if self._times:
            self._store.describe(build_dataset(scenario, [], []).attrs)
        self._totals = Totals(folder / TOTALS, stored)
        self._publish_at = monotonic() + SECONDS_BETWEEN_PUBLISHING
        self._checkpoint_at = monotonic() + SECONDS_BETWEEN_CHECKPOINTS

    def record(self, on_progress: Callable[[float], None]) -> None:
        """Run to the end. Ctrl-C and SIGTERM take effect once everything so far is saved."""
        with HeldSignals() as signals:

            def pause(time: float) -> None:
                if signals.waiting:
                    self._save()
                    signals.deliver()
                elif monotonic() >= self._checkpoint_at:
                    self._save()
                elif monotonic() >= self._publish_at:
                    self._publish()
                on_progress(time)

            on_progress(self._time)
            try:
                for time in self._times:
                    frame = self._simulation.frame_at(time, pause, borrow=True)
                    self._store.append(time, frame)
                    self._totals.append(time, frame)
                    if time == self._times[-1]:
                        findings = self._simulation.findings()
                        self._store.describe(build_dataset(self._scenario, [], [], findings).attrs)
                    pause(time)
            except RunError as error:
                self._store.describe({"failure": str(error)})
                self._publish()
                error.data = open_run(self._folder)
                raise
            except Exception as error:
                if not isinstance(error, OSError):  # a fault in an agent must not cost the frames before it
                    self._publish()
                raise
            self._save()

    def _publish(self) -> None:
        start = monotonic()
        self._store.publish()
        self._totals.publish()
        self._publish_at = _next_time(start, SECONDS_BETWEEN_PUBLISHING)

    def _save(self) -> None:
        self._publish()
        start = monotonic()
        if saved := self._simulation.checkpoint():
            with replacing(self._folder / CHECKPOINT) as temporary, temporary.open("wb") as file:
                np.savez(file, **saved)  # type: ignore[arg-type]
        sync(self._folder)
        self._checkpoint_at = _next_time(start, SECONDS_BETWEEN_CHECKPOINTS)


def _next_time(start: float, seconds: float) -> float:
    """When to repeat a write that began at `start` and has just ended."""
    now = monotonic()
    return now + max(seconds, SOLVING_PER_SAVING * (now - start))


def _read_checkpoint(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged. Delete it and resume: the stored frames stay, and the solver starts from 0."
        ) from error
