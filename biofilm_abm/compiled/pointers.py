"""Pointers into arrays.

At a whole number, a pointer reads and writes one value, with no test for a negative index. At a chunk, it takes lanes.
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

from biofilm_abm.compiled.chunks import BLOCK, VISITED, ChunkType
from biofilm_abm.compiled.lanes import LANES, LanesType, primitive, repeated
from biofilm_abm.compiled.options import CHECKED

Pointer = Any
WIDE = np.uint32
_WORD = ir.IntType(64)


def widened(stored: np.ndarray) -> np.ndarray:
    """For Python: the floats in an array of wide numbers."""
    return (stored.astype(np.uint64) << np.uint64(32)).view(np.float64)


class _PointerType(types.Type):
    def __init__(self, stored: types.Type, cached: bool = False) -> None:
        self.stored, self.wide, self.cached = stored, stored == types.uint32, cached
        self.dtype = types.float64 if self.wide else stored
        super().__init__(f"pointer_to_{stored}" + "_cached" * cached)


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
        if not isinstance(pointer, _PointerType):
            return None
        return (
            LanesType(pointer.dtype) if isinstance(index, ChunkType) else pointer.dtype(pointer, types.int64)
        )

    return typer


@type_callable(operator.setitem)
def _type_of_write(_: Any) -> Any:
    def typer(pointer: Any, index: Any, value: Any) -> Any:
        if not isinstance(pointer, _PointerType):
            return None
        if isinstance(index, ChunkType):
            return types.none(pointer, index, LanesType(pointer.dtype))
        return types.none(pointer, types.int64, pointer.dtype)

    return typer


class _Access:
    """Generates the reading or writing of pointer[index], for one value or for lanes."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._builder, self._pointer = builder, signature.args[0]
        self._lanes = isinstance(signature.args[1], ChunkType)
        if self._lanes and CHECKED:
            element(context, builder, values[0], builder.add(values[1], _WORD(LANES - 1)))
        place = element(context, builder, values[0], values[1])
        self._place = builder.bitcast(
            place, self._shaped(context.get_data_type(self._pointer.stored)).as_pointer()
        )
        self._alignment = self._pointer.stored.bitwidth // 8
        if signature.args[1] == VISITED and not self._pointer.cached:
            self._prefetch()

    def _prefetch(self) -> None:
        """The same chunk of the next block, since our loops are too short for the processor to foresee.

        Any address is harmless here.
        """
        builder, flag = self._builder, ir.IntType(32)
        start = builder.bitcast(self._place, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES * self._alignment, 64):
            place = builder.gep(start, [_WORD(BLOCK * self._alignment + line)])
            builder.call(function, [place, flag(0), flag(2), flag(1)])  # data, to read, into the second cache

    def _shaped(self, kind: ir.Type) -> ir.Type:
        return ir.VectorType(kind, LANES) if self._lanes else kind

    def _word(self, value: int) -> Any:
        return repeated(self._builder, _WORD(value)) if self._lanes else _WORD(value)

    def read(self) -> Any:
        builder = self._builder
        value = builder.load(self._place, align=self._alignment)
        if self._pointer.wide:
            bits = builder.shl(builder.zext(value, self._shaped(_WORD)), self._word(32))
            return builder.bitcast(bits, self._shaped(ir.DoubleType()))
        return value

    def write(self, value: Any) -> None:
        builder = self._builder
        if self._pointer.wide:
            rounded = builder.add(builder.bitcast(value, self._shaped(_WORD)), self._word(2**31))
            value = builder.trunc(builder.lshr(rounded, self._word(32)), self._shaped(ir.IntType(32)))
        builder.store(value, self._place, align=self._alignment)


@lower_builtin(operator.getitem, _PointerType, types.Any)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _Access(context, builder, signature, values).read()


@lower_builtin(operator.setitem, _PointerType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    _Access(context, builder, signature, values).write(values[2])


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


@primitive
def cached(_: Any, pointer: Any) -> Any:
    """The same pointer, into space that stays in the cache and so needs no prefetching."""
    return _PointerType(pointer.stored, True)(pointer), lambda _, __, ___, values: values[0]


# at(array, *index) points to that element, so that p[-1] is the one before it in its row.
at: Callable[..., Pointer] = _at
# flat(array) points to the first element, for a loop over all rows in turn.
flat: Callable[..., Pointer] = _flat
