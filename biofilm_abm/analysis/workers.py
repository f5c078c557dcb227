"""Where the runs of a sweep or a fit execute: in local processes, or on a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Protocol

import loky
import psutil

from biofilm_abm import __version__
from biofilm_abm.errors import InputError, RunError

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_BYTES_PER_PROCESS = 400e6  # the interpreter and its libraries
_IDLE_SECONDS = 60  # after which a worker leaves, so that none outlives a sweep that was killed


class Workers(Protocol):
    def capacity(self) -> int:
        """How many runs may be unfinished at once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None:
        """Stop whatever is still running."""


def check_version(version: str) -> None:
    """On a worker: refuse work from another version of the package."""
    if version != __version__:
        raise RunError(f"The worker has biofilm-abm {__version__}, but the work was started with {version}.")


def open_workers(count: int | None, scheduler: str | None, bytes_per_run: float) -> Workers:
    if count is not None and (scheduler or count < 1):
        raise InputError("Give either a number of workers, at least 1, or a scheduler.")
    return DaskWorkers(scheduler) if scheduler else LocalWorkers(count or local_capacity(bytes_per_run))


def local_capacity(bytes_per_run: float) -> int:
    """As many processes as there are cores that we may use, and as fit in the free memory."""
    fitting = psutil.virtual_memory().available / (bytes_per_run + _BYTES_PER_PROCESS)
    return max(1, min(loky.cpu_count(), int(fitting)))


class LocalWorkers:
    """A pool for each process, because a process that dies takes all the runs in its pool with it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: dict[Future[Any], loky.ProcessPoolExecutor] = {}

    def capacity(self) -> int:
        return self._count

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        finished = next((job for job in self._pools if job.done()), None)
        pool = self._pools.pop(finished) if finished else self._new_pool()
        try:
            job = pool.submit(function, *arguments)
        except BrokenExecutor:
            pool = self._new_pool()
            job = pool.submit(function, *arguments)
        self._pools[job] = pool
        return job

    def close(self) -> None:
        for job, pool in self._pools.items():
            pool.shutdown(kill_workers=not job.done())

    @staticmethod
    def _new_pool() -> loky.ProcessPoolExecutor:
        return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=_ONE_THREAD)


class DaskWorkers:
    """Scenarios go out with their input files and rows come back, so no disk has to be shared."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
            ) from error
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        return 1024

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()
