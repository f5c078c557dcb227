"""Runs in processes of their own, to be killed. They fork from a server that has loaded the solver."""

import multiprocessing
import os
import sys
from unittest import mock

import biofilm_abm as ba
from biofilm_abm.compiled.build import compile_all
from biofilm_abm.results import recorder, run, store

compile_all(lambda: None)


def start(scenario, folder, *, file_size=None, checkpoints=0.05):
    """Start or resume a run, and return its process once the run begins."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "zarr", "dask.array"])
    ready = context.Event()
    process = context.Process(
        target=_run, args=(scenario, folder, ready, file_size, checkpoints), daemon=True
    )
    # The server does not inherit sys.path, and without this would silently preload nothing.
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
        process.start()
    assert ready.wait(300)
    return process


def _run(scenario, folder, ready, file_size, checkpoints):
    import resource

    recorder.SECONDS_BETWEEN_PUBLISHING = 0.01
    recorder.SECONDS_BETWEEN_CHECKPOINTS = checkpoints
    recorder.SOLVING_PER_SAVING = 0
    store.CHUNK_BYTES = 230  # so that there are chunks of one field, and chunks of several frames
    if file_size:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))
    ready.set()
    try:
        run.simulate(scenario, folder, resume=True)
    except ba.RunError as error:
        sys.exit(3 if "could not write" in str(error) else 4)
    except KeyboardInterrupt:
        sys.exit(130)
