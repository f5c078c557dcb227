"""Runs that are killed, interrupted or cannot write, and are then resumed."""

import errno
import itertools
import os
import random
import signal
import sys
import time

import pytest
from stored_runs import assert_finished, read_totals, small, whole_frames

import biofilm_abm as ba
from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.results import recorder

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    scenario = small(tmp_path_factory.mktemp("scenario"), time__end=4, time__save_every=0.1)
    return scenario, ba.simulate(scenario)


def start(*arguments, **options):
    import doomed_runs

    return doomed_runs.start(*arguments, **options)


def wait_for_frames(process, folder, count):
    totals = folder / "totals.csv"
    while process.is_alive() and not (totals.exists() and totals.read_bytes().count(b"\n") > count):
        time.sleep(0.002)


@posix
def test_runs_killed_at_random_moments_resume_to_the_same_bits(long_run, tmp_path):
    scenario, reference = long_run
    chance, cut_at = random.Random(1), []
    for attempt in range(30):
        folder, shown = tmp_path / str(attempt), 0
        for kills in itertools.count():
            process = start(scenario, folder)
            if kills < 2 or chance.random() < 0.2:  # while it makes the folder, or takes it up again
                process.join(chance.uniform(0, 0.3))
            else:
                wait_for_frames(process, folder, shown + chance.randint(1, 4))
                process.join(chance.uniform(0, 0.02))
            if chance.random() < 0.8:
                process.kill()
            else:
                process.terminate()
            process.join()
            if process.exitcode == 0:
                break
            assert process.exitcode in (-signal.SIGKILL, -signal.SIGTERM)
            before, shown = shown, whole_frames(folder, reference)
            assert shown >= before
            cut_at.append(shown)
            if shown == reference.sizes["time"]:
                ba.simulate(scenario, folder, resume=True)
                break
        assert_finished(folder, reference)
        if len(cut_at) >= 25 and len(set(cut_at)) >= 10:
            return
    pytest.fail(f"The kills did not spread over the run: {cut_at}")


@posix
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)])
def test_a_signal_saves_the_run_before_it_acts(tmp_path, number, code):
    scenario, folder = small(tmp_path, time__end=1e4, time__save_every=0.04), tmp_path / "run"
    process = start(scenario, folder, checkpoints=1e9)
    wait_for_frames(process, folder, 3)
    with pytest.raises(ba.InputError, match="Another process is writing"):
        ba.simulate(scenario, folder, force=True)
    os.kill(process.pid, number)
    process.join()
    assert process.exitcode == code
    assert (folder / "checkpoint.npz").exists()
    assert len(read_totals(folder)) == ba.open_run(folder).sizes["time"] >= 3


@posix
def test_a_write_that_the_system_cuts_short_leaves_whole_rows_and_frames(long_run, tmp_path):
    scenario, reference = long_run
    process = start(scenario, tmp_path, file_size=16_000)
    process.join()
    assert process.exitcode == 3
    totals = read_totals(tmp_path)
    assert 1 < len(totals) <= whole_frames(tmp_path, reference) < reference.sizes["time"]
    assert totals.iloc[-1, -1] == reference.radius[len(totals) - 1]
    ba.simulate(scenario, tmp_path, resume=True)
    assert_finished(tmp_path, reference)


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    scenario = small(tmp_path, time__end=0.5)
    reference, replace = ba.simulate(scenario), os.replace
    monkeypatch.setattr(recorder, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(recorder, "SOLVING_PER_SAVING", 0)
    for room in itertools.count(0, 5):
        folder, writes = tmp_path / str(room), itertools.count()

        def replace_if_room(source, target, room=room, writes=writes):
            if ".zarr.part" not in str(target) and next(writes) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", replace_if_room)
            try:
                ba.simulate(scenario, folder)
                break
            except ba.RunError as error:
                assert os.strerror(errno.ENOSPC) in str(error)
        whole_frames(folder, reference)
        ba.simulate(scenario, folder, resume=True)
        assert_finished(folder, reference)
    assert room > 40


def test_a_solver_that_fails_leaves_its_frames(tmp_path, monkeypatch):
    scenario = small(tmp_path)
    reference, record = ba.simulate(scenario), Simulation.record

    def fail_after_an_hour(simulation, time, *rest):
        if time > 1:
            raise ba.RunError("the step became too small")
        record(simulation, time, *rest)

    monkeypatch.setattr(Simulation, "record", fail_after_an_hour)
    for out in (None, tmp_path / "run"):
        with pytest.raises(ba.RunError, match="too small") as caught:
            ba.simulate(scenario, out)
        assert caught.value.data.equals(reference.isel(time=slice(5)))
    assert whole_frames(tmp_path / "run", reference) == 5
