"""Machine code on the disk. Whatever is wrong with the cache costs time, and never stops a run.

Numba's own cache watches only a function's own file, and trusts what it reads. Here a file's name covers all the
source that is compiled and the machine, and its contents carry a checksum.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import config
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from biofilm_abm.compiled.machine_code import Code
from biofilm_abm.compiled.options import CHECKED

_PACKAGE = Path(__file__).parents[1]
_COMPILED_FOLDERS = ("compiled", "metabolism", "space", "solver")
_CHECKSUM_BYTES = 32


class Damaged(Exception):
    """A file of the cache is not as it was written."""


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:10]


def _digest_of(*files: Path) -> str | None:
    try:
        return _digest(*(file.read_bytes() for file in files))
    except OSError:
        return None


def _package_digest() -> str | None:
    return _digest_of(*sorted(file for name in _COMPILED_FOLDERS for file in (_PACKAGE / name).glob("*.py")))


_AT_IMPORT = _package_digest()


class Entry:
    """The place of one function in the cache. Make it when the function is declared."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._own_source = _digest_of(Path(function.__code__.co_filename))

    def _path(self) -> Path | None:
        """None if no folder can be written, or if the package has changed on the disk since it was imported."""
        if not (self._own_source and _AT_IMPORT) or _package_digest() != _AT_IMPORT:
            return None
        try:
            folder = FunctionCache(self._function).cache_path
        except (RuntimeError, OSError):
            return None
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        machine = versions, cpu_target.target_context.codegen().magic_tuple(), CHECKED, config.OPT
        source = _digest(_AT_IMPORT.encode(), self._own_source.encode())
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        return Path(folder, f"{name}.{_digest(repr(machine).encode())}.{source}.nbc")

    def read(self) -> Code | None:
        try:
            content = path.read_bytes() if (path := self._path()) else None
        except OSError:
            return None
        if content is None:
            return None
        checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(body).digest():
            raise Damaged(path)
        symbol, size, rest = body.split(b"\n", 2)
        return Code(symbol, rest[: int(size)], rest[int(size) :])

    def write(self, code: Code) -> None:
        """Store it if that is possible, in place of what other sources left for this machine."""
        if not (path := self._path()):
            return
        body = b"%s\n%d\n%s%s" % (code.symbol, len(code.machine_code), code.machine_code, code.shared_bitcode)
        draft = path.with_name(f"{uuid.uuid4().hex[:16]}.part")
        with suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(body).digest() + body)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)
            for outdated in set(path.parent.glob(path.name.rsplit(".", 2)[0] + ".*.nbc")) - {path}:
                outdated.unlink()
