"""Declaring the two kinds of compiled function.

A `kernel` is compiled into whatever calls it. A `Routine` is compiled on its own, cached on disk, and
called by address, from Python or from another routine. That keeps compiling short, because Numba
optimises a kernel again in each of its callers. Neither kind can allocate memory.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from biofilm_abm.compiled.cache import Damaged, Entry
from biofilm_abm.compiled.calls import RoutineType, python_entry
from biofilm_abm.compiled.machine_code import Code, link, translate, translate_part
from biofilm_abm.compiled.options import OPTIONS
from biofilm_abm.compiled.struct import Struct, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

ROUTINES: list["Routine"] = []
"""The package's own, in the order of their import."""


def _declare(function: Function, options: dict[str, Any]) -> Function:
    """Teach Numba the function, which is translated once for each set of types that it is called with."""
    translated = cache(lambda arguments: translate_part(function, arguments, options))

    class _Calls(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[types.Type, ...], keywords: dict[str, Any]) -> Any:
            plain = tuple(map(types.unliteral, arguments))
            return None if keywords else signature(translated(plain).signature.return_type, *plain)

    infer_global(function, types.Function(_Calls))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, given: Any, values: Any) -> Any:
        part = translated(given.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, part.signature, values)

    return function


def kernel(function: Function) -> Function:
    return _declare(function, OPTIONS)


def inline(function: Function) -> Function:
    """A kernel for one value, evaluated in the order written and merged into its caller's loop."""
    return _declare(function, OPTIONS | {"fastmath": {"contract"}, "forceinline": True})


class Routine:
    """Decorator for a function of structs, ints and floats that returns nothing. It runs without the GIL."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function, self._cache = function, Entry(function)
        self.module, self.name, self.__doc__ = function.__module__, function.__name__, function.__doc__
        self.kind = RoutineType(
            [numba_type(kind) for name, kind in function.__annotations__.items() if name != "return"]
        )
        self._address = 0
        if self.module.startswith("biofilm_abm."):
            ROUTINES.append(self)

    @global_compiler_lock
    def load(self) -> bool:
        """Whether it is ready to run, now that the cache has been tried. Raises `Damaged`."""
        if not self._address and (code := self._cache.read()):
            self._adopt(code)
        return bool(self._address)

    @global_compiler_lock
    def _load_or_compile(self) -> None:
        with suppress(Damaged):
            if self.load():
                return
        code = translate(self._function, self.kind.arguments)
        self._adopt(code)
        self._cache.write(code)

    def _adopt(self, code: Code) -> None:
        address, self._library = link(code)
        self._entry = python_entry(address, self.kind)
        self._address = address  # last, since other threads take it as the sign that all is ready

    @property
    def address(self) -> int:
        if not self._address:
            self._load_or_compile()
        return self._address

    def __call__(self, *arguments: Struct | float) -> None:
        if not self._address:
            self._load_or_compile()
        self._entry(*arguments)
