"""Pointers into arrays.

Loops over pointers vectorise; loops over arrays often do not, because every index is tested for being negative.
Under NUMBA_BOUNDSCHECK=1 a pointer knows the row that it points into, and raises IndexError beyond it.

An array of uint32 holds *wide* numbers: the upper halves of float64s, which its pointers read and write as floats.
They have six digits and take the room of a float32, but reach down to 1e-300.
"""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from biofilm_abm.compiled.options import CHECKED

Pointer = Any
WIDE = np.uint32
_WORD = ir.IntType(64)


def widened(stored: np.ndarray) -> np.ndarray:
    """For Python: the floats in an array of wide numbers."""
    return (stored.astype(np.uint64) << np.uint64(32)).view(np.float64)


class _PointerType(types.Type):
    def __init__(self, stored: types.Type) -> None:
        self.stored, self.wide = stored, stored == types.uint32
        self.dtype = types.float64 if self.wide else stored
        super().__init__(f"pointer_to_{stored}")


@register_model(_PointerType)
class _PointerModel(models.StructModel):
    def __init__(self, manager: Any, kind: _PointerType) -> None:
        bounds = [("low", types.int64), ("high", types.int64)] if CHECKED else []
        super().__init__(manager, kind, [("place", types.CPointer(kind.stored)), *bounds])


def _pointer(builder: Any, place: Any, low: Any, high: Any) -> Any:
    """A pointer that may be indexed from `low` up to, but without, `high`."""
    return cgutils.make_anonymous_struct(builder, [place, low, high] if CHECKED else [place])


def require(context: Any, builder: Any, index: Any, low: Any, high: Any) -> None:
    """Generate the check that low <= index < high, which names the function that it is in."""
    outside = builder.or_(builder.icmp_signed("<", index, low), builder.icmp_signed(">=", index, high))
    with cgutils.if_unlikely(builder, outside):
        function = re.sub(
            r"\d+", ".", builder.function.name.removeprefix("_ZN").split("B2v")[0].split("B3v")[0]
        )
        context.call_conv.return_user_exc(builder, IndexError, (f"out of bounds in {function.strip('.')}",))


def element(context: Any, builder: Any, pointer: Any, index: Any) -> Any:
    """Generate the address of pointer[index]."""
    if CHECKED:
        require(context, builder, index, builder.extract_value(pointer, 1), builder.extract_value(pointer, 2))
    return builder.gep(builder.extract_value(pointer, 0), [index])


@type_callable(operator.getitem)
def _type_of_read(_: Any) -> Any:
    def typer(pointer: Any, index: Any) -> Any:
        return pointer.dtype if isinstance(pointer, _PointerType) and index in types.integer_domain else None

    return typer


@type_callable(operator.setitem)
def _type_of_write(_: Any) -> Any:
    def typer(pointer: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(pointer, _PointerType) and index in types.integer_domain else None

    return typer


@lower_builtin(operator.getitem, _PointerType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    value = builder.load(element(context, builder, values[0], index))
    if signature.args[0].wide:
        return builder.bitcast(builder.shl(builder.zext(value, _WORD), _WORD(32)), ir.DoubleType())
    return value


@lower_builtin(operator.setitem, _PointerType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    pointer, index, given = signature.args
    value = context.cast(builder, values[2], given, pointer.dtype)
    if pointer.wide:
        rounded = builder.add(builder.bitcast(value, _WORD), _WORD(2**31))
        value = builder.trunc(builder.lshr(rounded, _WORD(32)), ir.IntType(32))
    builder.store(
        value, element(context, builder, values[0], context.cast(builder, values[1], index, types.int64))
    )


@intrinsic
def _at(_: Any, array: Any, *index: Any) -> Any:
    if len(index) != array.ndim:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view, indices = (
            context.make_array(array)(context, builder, values[0]),
            cgutils.unpack_tuple(builder, values[1]),
        )
        place = cgutils.get_item_pointer(context, builder, array, view, indices)
        *rows, length = cgutils.unpack_tuple(builder, view.shape)
        for row, count in zip(indices, rows, strict=False):  # in a row that does not exist, nothing is within
            length = builder.select(builder.icmp_unsigned("<", row, count), length, length.type(0))
        return _pointer(builder, place, builder.neg(indices[-1]), builder.sub(length, indices[-1]))

    return _PointerType(array.dtype)(
        array, types.StarArgTuple.from_types([types.int64] * len(index))
    ), generate


@intrinsic
def _flat(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        return _pointer(builder, view.data, view.nitems.type(0), view.nitems)

    return _PointerType(array.dtype)(array), generate


# at(array, *index) points to that element, so that p[-1] is the one before it in its row.
at: Callable[..., Pointer] = _at
# flat(array) points to the first element, for a loop over all rows in turn.
flat: Callable[..., Pointer] = _flat
