"""Getting all routines ready: from the cache, or by compiling them on all cores."""

import gc
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from numba.core import config

from biofilm_abm.compiled.cache import Damaged
from biofilm_abm.compiled.routine import ROUTINES, Routine

_ONE_AT_A_TIME = threading.RLock()
_HELPER = "import sys; sys.path[0] = sys.argv[1]; from biofilm_abm.compiled.build import assist; assist(*sys.argv[2:])"


def compile_all(announce: Callable[[], None] | None = None) -> None:
    """Load every imported routine. If some are not in the cache, call `announce` and compile them."""
    with _ONE_AT_A_TIME:
        missing, damaged = [], False
        for routine in list(ROUTINES):
            try:
                missing += [] if routine.load() else [routine]
            except Damaged:
                missing.append(routine)
                damaged = True
        if not missing:
            return
        if damaged:
            print("The cache of the compiled solver was damaged, and is being rebuilt.", file=sys.stderr)
        elif announce:
            announce()
        if not getattr(sys, "frozen", False):
            with suppress(OSError):
                _compile_with_helpers(missing, min(config.NUMBA_NUM_THREADS, 4, len(missing)) - 1)
        _compile(missing)  # from the cache, or here if a helper failed


def _compile_with_helpers(routines: list[Routine], count: int) -> None:
    """Numba compiles one function at a time, so other processes fill the cache.

    They work inward from both ends of the list, because neighbours in it share kernels.
    """
    names = [f"{routine.module}:{routine.name}" for routine in routines]
    helpers, package = [], str(Path(__file__).parents[2])
    with TemporaryDirectory() as claims:
        try:
            for index in range(count):
                command = [sys.executable, "-c", _HELPER, package, claims, *names[:: 1 if index % 2 else -1]]
                helpers.append(
                    subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
                )
            _compile(_unclaimed(routines, claims))
            for helper in helpers:
                helper.wait()
        finally:
            for helper in helpers:
                helper.kill()
                helper.wait()


def assist(claims: str, *names: str) -> None:
    """What a helping process does."""
    places = (name.split(":") for name in names)
    _compile(_unclaimed([getattr(import_module(module), name) for module, name in places], claims))


def _unclaimed(routines: list[Routine], claims: str) -> Iterator[Routine]:
    """Each routine that no other process has begun, claimed by a file in a shared folder as it is handed out."""
    for routine in routines:
        try:
            Path(claims, f"{routine.module}.{routine.name}").touch(exist_ok=False)
        except FileExistsError:
            continue
        yield routine


def _compile(routines: Iterable[Routine]) -> None:
    collecting = gc.isenabled()
    gc.disable()  # compiling makes millions of objects, and searching them for garbage takes a tenth of its time
    try:
        for routine in routines:
            _ = routine.address
    finally:
        if collecting:
            gc.enable()
