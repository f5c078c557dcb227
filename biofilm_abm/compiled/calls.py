"""Calls by address, from compiled code and from Python, with their types checked.

Routines follow Numba's own convention, so that an exception in one reaches whoever called it.
"""

import ctypes
import pickle
from collections.abc import Callable, Sequence
from typing import Any

from numba.core import cgutils, errors, types
from numba.extending import intrinsic, models, register_model


class RoutineType(types.Type):
    """The address of a routine that takes these arguments."""

    def __init__(self, arguments: Sequence[types.Type]) -> None:
        self.arguments = tuple(arguments)
        super().__init__(f"routine({', '.join(map(str, arguments))})")


register_model(RoutineType)(models.OpaqueModel)


def _fits(given: types.Type, wanted: types.Type) -> bool:
    """A whole number may stand for a float, but not the other way round."""
    if isinstance(given, types.Integer):
        return wanted in (types.int64, types.float64)
    return wanted == (types.float64 if isinstance(given, types.Float) else given)


@intrinsic
def _call(_: Any, routine: Any, *arguments: Any) -> Any:
    if not isinstance(routine, RoutineType):
        raise errors.TypingError(f"call: expected a routine, not {routine}")
    wanted = routine.arguments
    if len(arguments) != len(wanted) or not all(map(_fits, arguments, wanted)):
        raise errors.TypingError(f"call: a {routine} was given ({', '.join(map(str, arguments))})")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], wanted, strict=True)
        passed = [context.cast(builder, *one) for one in given]
        convention = context.call_conv
        function = builder.bitcast(values[0], convention.get_function_type(types.void, wanted).as_pointer())
        raised = cgutils.alloca_once(builder, function.type.pointee.args[1].pointee)
        result = cgutils.alloca_once(builder, function.type.pointee.args[0].pointee)
        code = builder.call(function, [result, raised, *passed])
        status = convention._get_return_status(builder, code, builder.load(raised))
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.void(routine, types.StarArgTuple.from_types(arguments)), generate


# call(routine, *arguments) runs a routine that is a member of a struct. Wrong arguments do not compile.
call: Callable[..., None] = _call


class _Raised(ctypes.Structure):
    """The start of Numba's record of an exception."""

    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


def python_entry(address: int, kind: RoutineType) -> Callable[..., None]:
    """The routine at `address` as a function that releases the GIL."""
    plain: dict[Any, Any] = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double}
    arguments = [plain.get(argument, ctypes.c_void_p) for argument in kind.arguments]
    function = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *arguments)(address)

    def entry(*given: Any) -> None:
        result, raised = ctypes.c_void_p(), ctypes.c_void_p()
        function(ctypes.byref(result), ctypes.byref(raised), *given)
        if raised.value:
            record = _Raised.from_address(raised.value)
            error, details, _ = pickle.loads(ctypes.string_at(record.pickled, record.size))
            raise error(*details)

    return entry
