"""A folder of results: its lock, its record of what made it, and what may be replaced in it."""

import hashlib
import json
import os
import platform
import shutil
import tomllib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from biofilm_abm import __version__
from biofilm_abm.errors import InputError
from biofilm_abm.results.files import FORMAT, UNFINISHED, check_format, sync, write_bytes, write_json
from biofilm_abm.scenario.schema import Scenario

SCENARIO = "scenario.toml"
EARLIER_RELEASES = ("0.1.0",)  # whose folders this one can go on with
LIBRARIES = ("numpy", "scipy", "numba", "mesa", "xarray", "zarr")


class Folder:
    """A folder that this process alone may write, for the length of a `with` block.

    `KIND.json` is written before anything else and is never removed. It is the proof that the `products`
    found beside it are ours to replace, and not a user's files of the same names.
    """

    def __init__(self, path: str | os.PathLike[str], kind: str, products: Sequence[str]) -> None:
        self.path = Path(path).expanduser()
        self._kind = kind
        self._products = (*products, SCENARIO)
        self._record_path = self.path / f"{kind}.json"
        self._lock = FileLock(self.path / ".lock", timeout=0)

    def __enter__(self) -> Self:
        try:
            new = [path for path in (self.path, *self.path.parents) if not path.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            for path in new:
                sync(path.parent)
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"Another process is writing to {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"{self.path} cannot be the folder of results: {error.strerror}.") from error
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def record(self) -> dict[str, Any] | None:
        """What `describe` wrote last, or None if the folder is not one of ours."""
        try:
            record = json.loads(self._record_path.read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        if not isinstance(record, dict) or record.get("program") != "biofilm-abm":
            return None
        check_format(record.get("format"), self.path)
        return record

    def beginning(self) -> dict[str, str]:
        """For the record of a run that goes on: the earlier release that made its first frames, if one did."""
        record = self.record() or {}
        release = record.get("begun_by", record["versions"]["biofilm-abm"])
        return {} if release == __version__ else {"begun_by": release}

    def recorded_scenario(self) -> dict[str, Any]:
        """The scenario as it ran. It is not read from scenario.toml, which a user may have edited since."""
        return tomllib.loads((self.record() or {})["scenario"])

    def refuse_foreign_files(self, scenario: Scenario) -> None:
        """Raise if writing here would replace a file that we did not write."""
        ours = self._owned()
        for name in (self._record_path.name, *self._products, *scenario.files):
            if name not in ours and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path} holds {name}, which no {self._kind} wrote and which would be lost. "
                    "Move it, or choose another folder."
                )

    def difference(self, scenario: Scenario, ignore: str = "") -> str | None:
        """The first way, apart from the key `ignore`, in which `scenario` is not the recorded one."""
        record = self.record() or {}
        if record["versions"]["biofilm-abm"] not in (*EARLIER_RELEASES, __version__):
            return f"biofilm-abm was {record['versions']['biofilm-abm']} and is now {__version__}"
        before, after = self.recorded_scenario(), tomllib.loads(scenario.to_toml())
        changed = [name for name, digest in digests(scenario).items() if record["inputs"].get(name) != digest]
        return _difference(before, after, "", ignore) or next(
            (f"the file {Path(name).name} has other contents" for name in changed), None
        )

    def clear(self) -> None:
        """Remove what an earlier use of the folder wrote, and nothing else."""
        for name in self._owned():
            if name != self._record_path.name:
                self.remove(name)

    def remove(self, name: str) -> None:
        unfinished = self.path / (name + UNFINISHED)
        for path in (unfinished, self.path / name):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path.rename(unfinished))  # so that a kill leaves no half of it in view
            else:
                path.unlink(missing_ok=True)
        sync(self.path)  # so that files go in the order in which they were removed

    def describe(self, scenario: Scenario, **details: Any) -> None:
        """Write the record, the resolved scenario and its input files."""
        versions = {"biofilm-abm": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in LIBRARIES}
        text = scenario.to_toml()
        record = {"program": "biofilm-abm", "format": FORMAT, "versions": versions, **details}
        write_json(self._record_path, record | {"inputs": digests(scenario), "scenario": text})
        sync(self.path)
        for name, content in scenario.files.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            write_bytes(self.path / name, content)
            sync((self.path / name).parent)
        heading = "# Resolved by " + ", ".join(f"{name} {number}" for name, number in versions.items())
        write_bytes(self.path / SCENARIO, f"{heading}\n{text}".encode())

    def _owned(self) -> list[str]:
        record = self.record()
        if record is None:
            return []
        inputs = [name for name in record["inputs"] if name == f"inputs/{Path(name).name}" != "inputs/.."]
        return [self._record_path.name, *self._products, *inputs]


def digests(scenario: Scenario) -> dict[str, str]:
    return {name: hashlib.sha256(content).hexdigest() for name, content in scenario.files.items()}


def _difference(before: Any, after: Any, key: str, ignore: str) -> str | None:
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        before, after = dict(enumerate(before)), dict(enumerate(after))
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            inner = f"{key}.{name}" if key else name
            if inner != ignore and (found := _difference(before.get(name), after.get(name), inner, ignore)):
                return found
        # Order counts: later regions win, and fields are stored in the order given.
        return None if list(before) == list(after) else f"the entries of {key} are in another order"
    if before == after:
        return None
    was, now = ("absent" if value is None else repr(value)[:60] for value in (before, after))
    return f"{key} was {was} and is now {now}"
