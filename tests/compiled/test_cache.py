"""Nothing that happens to the cache stops a run, or changes its numbers."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core import config

from biofilm_abm.compiled import build, cache, routine
from biofilm_abm.compiled.routine import Routine
from biofilm_abm.compiled.struct import F1, Struct


class Box(Struct):
    values: F1


def double(box: Box) -> None:
    box.values[0] *= 2


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that does what a new process would, and returns whether that had to compile."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    translate, compiled = routine.translate, []
    monkeypatch.setattr(routine, "translate", lambda *given: compiled.append(1) or translate(*given))

    def start(threads=1):
        compiled.clear()
        fresh = Routine(double)
        monkeypatch.setattr(build, "ROUTINES", [fresh])

        def use(_):
            build.compile_all()
            fresh(box := Box(values=np.array([21.0])))
            return box.values[0]

        with ThreadPoolExecutor(threads) as pool:
            assert set(pool.map(use, range(threads))) == {42}
        return len(compiled)

    return start


def flipped(content):
    return content[:200] + bytes([content[200] ^ 1]) + content[201:]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], flipped])
def test_a_damaged_cache_is_rebuilt_with_one_line(start, tmp_path, capsys, damage):
    assert (start(), start()) == (1, 0)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert (start(), start()) == (1, 0)
    assert capsys.readouterr().err == "The cache of the compiled solver was damaged, and is being rebuilt.\n"


def test_a_failed_write_costs_only_time(start, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert (start(), start()) == (1, 1)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_threads_that_meet_a_cold_cache_compile_once(start):
    assert start(threads=4) == 1


def test_code_is_not_stored_under_the_name_of_an_upgrade(start, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_package_digest", lambda: "upgraded")
    assert start() == 1 and not list(tmp_path.rglob("*.nbc"))


def test_new_sources_are_compiled_and_replace_the_old_code(start, tmp_path, monkeypatch):
    start()
    monkeypatch.setattr(cache, "_package_digest", lambda: "upgraded")
    monkeypatch.setattr(cache, "_AT_IMPORT", "upgraded")
    assert (start(), start()) == (1, 0) and len(list(tmp_path.rglob("*.nbc"))) == 1


@pytest.mark.study
def test_two_threads_on_a_cold_cache_get_the_bits_of_later_runs(tmp_path):
    code = """
import hashlib, biofilm_abm as ba
from concurrent.futures import ThreadPoolExecutor
simulate = ba.simulate
print(*ThreadPoolExecutor(2).map(lambda name: hashlib.md5(simulate(name).biomass.values).hexdigest(), ["film"] * 2))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = b"".join(
        subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2)
    )
    assert len(printed.split()) == 4 and len(set(printed.split())) == 1
