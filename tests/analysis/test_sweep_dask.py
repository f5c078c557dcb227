"""A sweep on a real Dask scheduler with two worker processes, all on the loopback address."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest
from stored_runs import small

import biofilm_abm as ba

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# The doomed worker finishes one run and stalls in its second, so that the kill is sure to land in a run.
STALL = """
import itertools, pathlib, time
from biofilm_abm.engine.simulation import Simulation
frame_at, calls = Simulation.frame_at, itertools.count()
def stalling(*arguments):
    if next(calls):
        pathlib.Path("stalled").touch()
        time.sleep(600)
    return frame_at(*arguments)
Simulation.frame_at = stalling
"""


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_worker_killed_midway_costs_no_row(tmp_path):
    scenario, vary = small(tmp_path), {"control.p": "-2:2:5", "control.sigma": [0.5, 1, 2]}
    serial = ba.sweep(scenario, vary, workers=1)
    (tmp_path / "my seed.csv").unlink()  # the workers get it from the sweep, or not at all
    node = tmp_path / "node"
    node.mkdir()
    (node / "stall.py").write_text(STALL)

    with ThreadPoolExecutor(1) as background, ExitStack() as stack:

        def start(program, *options):
            module = f"distributed.cli.dask_{program}"
            command = [sys.executable, "-m", module, "--scheduler-file", "address.json", *LOOPBACK, *options]
            process = stack.enter_context(subprocess.Popen(command, cwd=node))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]
        doomed = start(*worker, "--preload", "stall.py")
        start(*worker)
        wait_until((node / "address.json").exists)
        with distributed.Client(scheduler_file=str(node / "address.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            address = client.scheduler.address

        job = background.submit(ba.sweep, scenario, vary, tmp_path / "sweep", scheduler=address)
        wait_until(lambda: job.done() or (node / "stalled").exists())
        assert not job.done(), job.result()
        doomed.kill()
        table = job.result(300)

    assert set(table.status) == {"ok"}
    pd.testing.assert_frame_equal(table, serial, check_exact=True)
