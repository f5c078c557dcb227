"""`--agent FILE.py:CLASS`: the only way in which a command runs a user's code."""

import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated

import typer

from biofilm_abm.cli.progress import say
from biofilm_abm.errors import InputError

if TYPE_CHECKING:
    from biofilm_abm.agents import Site

Agent = Annotated[
    str | None, typer.Option(metavar="FILE.py:CLASS", help="Your own subclass of Site. The file is run.")
]
Seed = Annotated[int | None, typer.Option(min=0, help="For the random numbers of your agent.  [default: 0]")]
_MODULE = "_agent_file"


def agent_class(option: str | None, seeded: bool) -> "type[Site]":
    from biofilm_abm.agents import Site

    if option is None:
        if seeded:
            raise InputError(
                "A seed is for --agent. The built-in one draws no random numbers, and regions have their own seed."
            )
        return Site
    file, _, name = option.rpartition(":")
    if not (file and name.isidentifier()):
        raise InputError(f"--agent {option}: expected FILE.py:CLASS")
    found = vars(_run(Path(file).expanduser()))
    kinds = {key: one for key, one in found.items() if isinstance(one, type) and issubclass(one, Site)}
    if name not in kinds:
        others = ", ".join(key for key in kinds if kinds[key] is not Site) or "none"
        raise InputError(f"--agent {option}: {file} has no subclass of Site of that name; it has {others}")
    return kinds[name]


def announce(kind: "type[Site]", option: str | None, seed: int | None) -> None:
    if option:
        say(f"Agents of the class {kind.__name__}, with seed {seed or 0}{' (see --seed)' * (seed is None)}")


def _run(path: Path) -> ModuleType:
    """The module does not stay imported, so that its classes travel to workers whole."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"--agent: cannot read {path}: {error.strerror}") from error
    sys.modules[_MODULE] = module = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        lines = [one.lineno for one in traceback.extract_tb(error.__traceback__) if one.filename == str(path)]
        raise InputError(
            f"--agent: {path}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"
        ) from error
    finally:
        del sys.modules[_MODULE]
    return module
