"""Pointers into arrays.

Loops over pointers vectorise; loops over arrays often do not, because every index is tested for being negative.
Under NUMBA_BOUNDSCHECK=1 a pointer knows the row that it points into, and raises IndexError beyond it.
"""

import operator
import re
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from biofilm_abm.compiled.options import CHECKED

Pointer = Any


class _CheckedPointer(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"checked_{dtype}*")


@register_model(_CheckedPointer)
class _CheckedModel(models.StructModel):
    def __init__(self, manager: Any, kind: _CheckedPointer) -> None:
        members = [("place", types.CPointer(kind.dtype)), ("low", types.int64), ("high", types.int64)]
        super().__init__(manager, kind, members)


def _pointer(context: Any, builder: Any, dtype: types.Type, place: Any, low: Any, high: Any) -> Any:
    """A pointer that may be indexed from `low` up to, but without, `high`."""
    if not CHECKED:
        return place
    pointer = context.make_helper(builder, _CheckedPointer(dtype))
    pointer.place, pointer.low, pointer.high = place, low, high
    return pointer._getvalue()


def _pointer_type(dtype: types.Type) -> types.Type:
    return _CheckedPointer(dtype) if CHECKED else types.CPointer(dtype)


def require(context: Any, builder: Any, index: Any, low: Any, high: Any) -> None:
    """Generate the check that low <= index < high, which names the function that it is in."""
    outside = builder.or_(builder.icmp_signed("<", index, low), builder.icmp_signed(">=", index, high))
    with cgutils.if_unlikely(builder, outside):
        function = re.sub(
            r"\d+", ".", builder.function.name.removeprefix("_ZN").split("B2v")[0].split("B3v")[0]
        )
        context.call_conv.return_user_exc(builder, IndexError, (f"out of bounds in {function.strip('.')}",))


def element(context: Any, builder: Any, kind: types.Type, pointer: Any, index: Any) -> Any:
    """Generate the address of pointer[index]."""
    if CHECKED:
        checked = context.make_helper(builder, kind, pointer)
        require(context, builder, index, checked.low, checked.high)
        pointer = checked.place
    return builder.gep(pointer, [index])


@type_callable(operator.getitem)
def _type_of_read(_: Any) -> Any:
    def typer(pointer: Any, index: Any) -> Any:
        return (
            pointer.dtype if isinstance(pointer, _CheckedPointer) and index in types.integer_domain else None
        )

    return typer


@type_callable(operator.setitem)
def _type_of_write(_: Any) -> Any:
    def typer(pointer: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(pointer, _CheckedPointer) and index in types.integer_domain else None

    return typer


@lower_builtin(operator.getitem, _CheckedPointer, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.load(element(context, builder, signature.args[0], values[0], index))


@lower_builtin(operator.setitem, _CheckedPointer, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    pointer, index, value = signature.args
    place = element(
        context, builder, pointer, values[0], context.cast(builder, values[1], index, types.int64)
    )
    builder.store(context.cast(builder, values[2], value, pointer.dtype), place)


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
        return _pointer(
            context, builder, array.dtype, place, builder.neg(indices[-1]), builder.sub(length, indices[-1])
        )

    return _pointer_type(array.dtype)(
        array, types.StarArgTuple.from_types([types.int64] * len(index))
    ), generate


@intrinsic
def _flat(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        return _pointer(context, builder, array.dtype, view.data, view.nitems.type(0), view.nitems)

    return _pointer_type(array.dtype)(array), generate


# at(array, *index) points to that element, so that p[-1] is the one before it in its row.
at: Callable[..., Pointer] = _at
# flat(array) points to the first element, for a loop over all rows in turn.
flat: Callable[..., Pointer] = _flat
