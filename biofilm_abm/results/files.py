"""Writing files so that neither a reader, a kill nor a power cut leaves half of one in view."""

import errno
import io
import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from biofilm_abm.errors import InputError, RunError

FORMAT = 1
"""Version of the layout of a folder of results and of its Zarr store."""

UNFINISHED = ".part"


def sync(path: Path) -> None:
    """Force a file's contents to the disk, or the names in a folder."""
    if path.is_dir():
        with suppress(PermissionError):  # Windows has no such call, and needs none
            _sync(os.open(path, os.O_RDONLY))
    else:
        _sync(os.open(path, os.O_RDWR))


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems do not offer it
            raise
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, *, synced: bool = True) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path`, in one step, if the block succeeds.

    If `synced`, a power cut leaves the old contents or the new. It is sure to leave the new once the folder is synced.
    """
    temporary = path.with_name(path.name + UNFINISHED)
    try:
        yield temporary
        if synced:
            sync(temporary)
        for _ in range(20):
            try:
                os.replace(temporary, path)
                return
            except PermissionError:  # Windows cannot replace a file while someone reads it
                time.sleep(0.1)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes, *, synced: bool = True) -> None:
    with replacing(path, synced=synced) as temporary:
        temporary.write_bytes(content)


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, json.dumps(content, indent=1).encode())


@contextmanager
def reporting_failed_writes(path: Path, advice: str = "") -> Iterator[None]:
    """Turn an error of the file system, such as a full disk, into a RunError."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{path}: could not write ({error.strerror or error}). {advice}".strip()) from error


class Unfailing(io.FileIO):
    """A new file for HDF5, which crashes the process if a write fails.

    From the first failure on, what is written is held in memory. `check`, and leaving the block, raise the failure.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self.held: list[tuple[int, bytes]] = []

    def write(self, content: Any) -> int:
        start, content = self.tell(), bytes(content)
        try:
            while not self.failure and (done := self.tell() - start) < len(content):
                super().write(content[done:])
        except OSError as error:
            self.failure = error
        if self.failure:
            self.held.append((start, content))
            self.seek(start + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for offset, content in self.held:
            low, high = max(offset, start), min(offset + len(content), start + len(view))
            if low < high:
                view[low - start : high - start] = content[low - offset : high - offset]
                count = max(count, high - start)
        return count

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def __exit__(self, *_: object) -> None:
        self.close()
        self.check()


def checked_path(path: str | os.PathLike[str], suffixes: Sequence[str], *, replace: bool = True) -> Path:
    """Refuse, before any work, a name that we cannot write, or may not `replace`."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: expected a file name that ends in {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; expected the name of a file")
    if path.exists() and not replace:
        raise InputError(f"{path} exists; add --force to replace it")
    return path


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """As `replacing`, for a file that the user named: its folder is made, and a failure is reported."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make its folder ({error.strerror})") from error
    with reporting_failed_writes(path), replacing(path) as draft:
        yield draft


def check_format(found: object, path: Path) -> None:
    if not isinstance(found, int):
        raise InputError(f"{path} has no format version, so it was not written by biofilm-abm.")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this biofilm-abm reads formats up to {FORMAT}. "
            "Upgrade biofilm-abm to open it."
        )
