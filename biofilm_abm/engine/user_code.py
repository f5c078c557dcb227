"""What a user's class consists of, so that results of two different ones are never mixed."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosing variables that a function names."""
    found = {
        name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(is_constant, value))
    return isinstance(value, int | float | str | np.generic) or (
        isinstance(value, np.ndarray) and value.dtype != object
    )


def _parts(value: Any, modules: set[str], seen: set[int]) -> Iterator[Any]:
    """Code and constants. Lists and other objects are left out, since a run may well change them."""
    value = (
        getattr(value, "py_func", None) or getattr(value, "fget", None) or getattr(value, "__func__", value)
    )
    inner: list[Any] = []
    if isinstance(value, CodeType):
        yield value.co_code, value.co_names
        inner = list(value.co_consts)
    elif isinstance(value, FunctionType) and value.__module__ in modules and id(value) not in seen:
        seen.add(id(value))
        inner = [value.__code__, value.__defaults__, value.__kwdefaults__, outside_values(value), vars(value)]
    elif isinstance(value, dict) and id(value) not in seen:
        seen.add(id(value))
        inner = [(key, one) for key, one in value.items() if not str(key).startswith("__") or callable(one)]
    elif isinstance(value, tuple):
        inner = list(value)
    elif is_constant(value):
        yield value.tolist() if isinstance(value, np.ndarray) else value
    for one in inner:
        yield from _parts(one, modules, seen)


def fingerprint(kind: type) -> str:
    """A checksum of a class's methods and constants, and of those that they use from their own modules."""
    own = [
        one
        for one in kind.__mro__
        if one.__module__.partition(".")[0] not in ("biofilm_abm", "mesa", "builtins")
    ]
    parts = _parts(
        tuple(dict(sorted(vars(one).items())) for one in own), {one.__module__ for one in own}, set()
    )
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:20]
