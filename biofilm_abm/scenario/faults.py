"""Errors that name the key at fault."""

from collections.abc import Collection

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.overrides import join_key
from biofilm_abm.scenario.values import unknown

Place = tuple[str | int, ...]


def fault(message: str, *place: str | int) -> InputError:
    return InputError(f"{join_key(*place)}: {message}")


def require(name: str, known: Collection[str], kind: str, *place: str | int) -> None:
    if name not in known:
        raise fault(unknown(kind, name, known), *place)
