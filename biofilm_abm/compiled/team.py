"""Threads that run the same routine together, each on its own blocks of sites.

They meet at `barrier`, which spins, because a step needs hundreds of meetings a few microseconds apart.
Sums are taken per block and then added in a fixed order, so the number of threads never changes a bit.
Every thread must reach every barrier: branch only on values that all threads share.
"""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.compiled.lanes import LANES
from biofilm_abm.compiled.memory import aligned
from biofilm_abm.compiled.pointers import Pointer, at, cached, element
from biofilm_abm.compiled.routine import inline, kernel
from biofilm_abm.compiled.struct import F1, F2, I2, Struct

_SPINS = 2000  # before a waiting thread offers its core to another
_GONE = 2**62  # in `meetings`: nobody waits for this thread any more
_FIRST = ir.IntType(64)(0)


class Team(Struct):
    """One thread's view of the team."""

    rank: int
    size: int
    meetings: I2  # shared: how many barriers each thread has reached, a cache line apart
    partial: F2  # shared: (block, slot) sums over one block
    total: F1  # own: (slot) the result of `gather`
    scratch: F2  # own: (row, site of a block)
    give_way: int  # address of the system's call that yields the core


@intrinsic
def _atomic_store(_: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[1], element(context, builder, values[0], _FIRST), "release", 8)

    return types.void(place, value), generate


@intrinsic
def _atomic_load(_: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(element(context, builder, values[0], _FIRST), "acquire", 8)

    return types.int64(place), generate


@intrinsic
def _system_call(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.call(builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), []).as_pointer()), [])

    return types.void(types.int64), generate


_publish: Any = _atomic_store
_observe: Any = _atomic_load
_call_system: Any = _system_call


@kernel
def barrier(team: Team) -> None:
    """Wait until all threads are here, and have written what they wrote before."""
    if team.size == 1:
        return
    reached = team.meetings[team.rank, 0] + 1
    _publish(at(team.meetings, team.rank, 0), reached)
    for other in range(team.size):
        spins = 0
        while _observe(at(team.meetings, other, 0)) < reached:
            spins += 1
            if spins > _SPINS:
                _call_system(team.give_way)


@inline
def work_row(team: Team, row: int) -> Pointer:
    """A row of scratch space for one block."""
    return cached(at(team.scratch, row, 0))


@inline
def portion(team: Team, count: int) -> range:
    """This thread's part of range(count)."""
    if team.size == 1:
        return range(count)
    return range(count * team.rank // team.size, count * (team.rank + 1) // team.size)


@kernel
def clear_sums(team: Team, block: int, slots: int) -> None:
    partial = at(team.partial, block, 0)
    for slot in range(slots):
        partial[slot] = 0.0


@kernel
def gather(team: Team, sums: int, maxima: int) -> None:
    """Reduce `partial` over blocks into `total`: add up `sums` slots, take the largest of the next `maxima`."""
    barrier(team)
    total = at(team.total, 0)
    for slot in range(sums + maxima):
        total[slot] = 0.0
    for block in range(team.partial.shape[0]):
        partial = at(team.partial, block, 0)
        for slot in range(sums):
            total[slot] += partial[slot]
        for slot in range(sums, sums + maxima):
            total[slot] = max(total[slot], partial[slot])
    barrier(team)


@cache
def _give_way() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Crew:
    """Runs a task on a team of threads, or on one thread while other programs hold the cores."""

    def __init__(self, threads: int, blocks: int, slots: int, scratch_rows: int) -> None:
        meetings = aligned((threads, 16), np.int64)
        partial = np.zeros((blocks, slots + 8))

        def member(rank: int, size: int) -> Team:
            return Team(
                rank=rank,
                size=size,
                meetings=meetings,
                partial=partial,
                total=np.zeros(slots),
                scratch=aligned((scratch_rows, BLOCK + LANES)),
                give_way=_give_way(),
            )

        self.solo = member(0, 1)
        self._members = [member(rank, threads) for rank in range(threads)] if threads > 1 else []
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork
        self._crowded_until = 0.0
        self._wall = self._busy = 0.0

    def run(self, task: Callable[[Team], None]) -> None:
        if not self._members or time.monotonic() < self._crowded_until:
            task(self.solo)
            return
        pool = self._pools.setdefault(os.getpid(), ThreadPoolExecutor(len(self._members)))
        # Ctrl-C must not start some threads without the rest, which they would wait for for ever.
        decided, failed, go = threading.Event(), threading.Event(), False

        def work(team: Team) -> float:
            decided.wait()
            start = time.thread_time()
            try:
                if go:
                    task(team)
            except BaseException:
                failed.set()
                raise
            finally:
                if failed.is_set():
                    team.meetings[team.rank, 0] = _GONE
            return time.thread_time() - start

        start, jobs = time.monotonic(), []
        try:
            for team in self._members:
                jobs.append(pool.submit(work, team))
            go = True
            decided.set()
            wait(jobs)
        finally:
            decided.set()
            wait(jobs)
            if failed.is_set():
                self.solo.meetings[:] = 0
        self._note_crowding(time.monotonic() - start, min(job.result() for job in jobs))

    def _note_crowding(self, wall: float, busy: float) -> None:
        """A thread that loses its core holds up all the others, so one thread is then faster."""
        self._wall += wall
        self._busy += busy
        if self._wall > 0.2:
            if self._busy < 0.6 * self._wall:
                self._crowded_until = time.monotonic() + 10 * self._wall
            self._wall = self._busy = 0.0
