"""Loops over the sites of a block, a chunk of `LANES` at a time.

The bits of a *mask* say which of the block's chunks a loop visits. Its index is a chunk, at which a pointer reads and
writes lanes. A chunk plus or less a whole number is the chunk that starts so many sites away.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

from biofilm_abm.compiled.lanes import LANES, primitive

BLOCK = 512  # sites that are worked on together, so that their scratch rows stay in the cache
Chunk = Any
_WORD = ir.IntType(64)


class ChunkType(types.Type):
    pass


class _ChunksType(types.SimpleIteratorType):
    pass


VISITED, _MOVED = ChunkType("chunk"), ChunkType("moved_chunk")  # as a loop gives it, and any other
_CHUNKS = _ChunksType("chunks", VISITED)
register_model(ChunkType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD))
register_model(_ChunksType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer()))


def _teach_moving(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        return lambda chunk, sites: _MOVED(chunk, types.int64) if isinstance(chunk, ChunkType) else None

    lower_builtin(function, ChunkType, types.int64)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values)
    )


_teach_moving(operator.add, "add")
_teach_moving(operator.sub, "sub")


def _iterator(builder: Any, mask: Any) -> Any:
    return cgutils.alloca_once_value(builder, mask)


def _lowest(builder: Any, mask: Any) -> Any:
    return builder.cttz(mask, cgutils.false_bit)


def _leading(builder: Any, count: Any) -> Any:
    length = builder.udiv(builder.add(count, _WORD(LANES - 1)), _WORD(LANES))
    return builder.sub(builder.shl(_WORD(1), length), _WORD(1))


@lower_builtin("iternext", _ChunksType)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    left = builder.load(values[0])
    result.set_valid(builder.icmp_unsigned("!=", left, _WORD(0)))
    result.yield_(builder.mul(_lowest(builder, left), _WORD(LANES)))
    builder.store(builder.and_(left, builder.sub(left, _WORD(1))), values[0])


@primitive
def chunks(_: Any, mask: Any) -> Any:
    """For a loop over the chunks of a mask."""
    return _CHUNKS(types.int64), lambda _, builder, __, values: _iterator(builder, values[0])


@primitive
def leading(_: Any, count: Any) -> Any:
    """The mask of the chunks that hold the first `count` sites, of a block at most."""
    return types.int64(types.int64), lambda _, builder, __, values: _leading(builder, values[0])


@primitive
def chunks_of(_: Any, count: Any) -> Any:
    """For a loop over `count` sites, and over what follows them in their last chunk."""
    return _CHUNKS(types.int64), lambda _, builder, __, values: _iterator(
        builder, _leading(builder, values[0])
    )


@primitive
def lowest_bit(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: _lowest(builder, values[0])


@primitive
def chunk_at(_: Any, site: Any) -> Any:
    return _MOVED(types.int64), lambda _, __, ___, values: values[0]


@primitive
def first_site(_: Any, chunk: Any) -> Any:
    return types.int64(chunk), lambda _, __, ___, values: values[0]


@primitive
def bit(_: Any, chunk: Any) -> Any:
    """The mask of this chunk alone."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.shl(_WORD(1), builder.udiv(values[0], _WORD(LANES)))

    return types.int64(chunk), generate


def masks_of(marked: np.ndarray) -> np.ndarray:
    """For Python: each block's mask of the chunks that hold a marked site."""
    whole = np.zeros(-(-len(marked) // BLOCK) * BLOCK, bool)
    whole[: len(marked)] = marked
    halves = whole.view(np.uint64)
    return np.packbits((halves[::2] | halves[1::2]) > 0, bitorder="little").view("<u4").astype(np.int64)
