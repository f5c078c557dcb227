"""Sixteen numbers that are worked on as one, with the usual operators.

A compiler vectorises only an innermost loop, tests its arrays for overlap at each start, and ends it one value at a
time. Lanes need none of that, and are added up in an order that is written here. A plain number stands for
sixteen of itself. A comparison gives a truth for each lane, which `where` chooses by.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
Lanes = Any
_INDEX = ir.IntType(32)
_ELEMENTS = {  # each is promoted to those after it
    types.boolean: ir.IntType(1),
    types.int64: ir.IntType(64),
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
}


class LanesType(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype, self.vector = dtype, ir.VectorType(_ELEMENTS[dtype], LANES)
        super().__init__(f"lanes_of_{dtype}")

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return _common([self, other])

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.unsafe if _common([self, other]) else None


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _common(kinds: Sequence[types.Type]) -> LanesType | None:
    """The widest lanes among them, if the rest are plain numbers."""
    found = [kind for kind in kinds if isinstance(kind, LanesType)]
    if found and all(isinstance(kind, LanesType | types.Number | types.Boolean) for kind in kinds):
        return max(found, key=lambda kind: list(_ELEMENTS).index(kind.dtype))
    return None


@cache
def _order(*lanes: int) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))


def _shuffled(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, _order(*lanes))


def repeated(builder: Any, value: Any) -> Any:
    """Generate a vector with this value in each lane."""
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0))
    return _shuffled(builder, one, one, [0] * LANES)


@lower_cast(types.Boolean, LanesType)
@lower_cast(types.Number, LanesType)
def _from_number(context: Any, builder: Any, given: types.Type, wanted: LanesType, value: Any) -> Any:
    return repeated(builder, context.cast(builder, value, given, wanted.dtype))


@lower_cast(LanesType, LanesType)
def _between_floats(context: Any, builder: Any, given: LanesType, wanted: LanesType, value: Any) -> Any:
    return (builder.fpext if wanted.dtype == types.float64 else builder.fptrunc)(value, wanted.vector)


def _teach(function: Any, arguments: int, generate: Callable[..., Any], compares: bool = False) -> None:
    """`generate(builder, *values)` gets all the arguments as lanes of one type."""

    class _Calls(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, given: tuple[types.Type, ...], keywords: dict[str, Any]) -> Any:
            kind = _common(given) if len(given) == arguments else None
            return kind and signature(LanesType(types.boolean) if compares else kind, *[kind] * arguments)

    infer_global(function, types.Function(_Calls))
    lower_builtin(function, *[LanesType] * arguments)(
        lambda _, builder, __, values: generate(builder, *values)
    )


def _instruction(of_floats: str, of_integers: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(
        builder, of_integers if isinstance(a.type.element, ir.IntType) else of_floats
    )(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """As Python's `max`: a NaN stays if it comes first."""
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _built_in(function: str, builder: Any, a: Any) -> Any:
    name = f"llvm.{function}.v{LANES}{a.type.element.intrinsic_name}"
    known = builder.module.globals.get(name)
    return builder.call(known or ir.Function(builder.module, ir.FunctionType(a.type, [a.type]), name), [a])


for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "lshift": ("", "shl"),
    "rshift": ("", "ashr"),
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _teach(getattr(operator, _form), 2, _instruction(*_instructions))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _teach(getattr(operator, _name), 2, _comparison(_symbol), compares=True)
_teach(operator.neg, 1, lambda builder, a: builder.fneg(a))
_teach(abs, 1, partial(_built_in, "fabs"))
_teach(math.sqrt, 1, partial(_built_in, "sqrt"))
_teach(max, 2, _larger)
_teach(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))


def primitive(describe: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a function of compiled code by one that takes its types, and gives its signature and its generator."""
    declared: Any = intrinsic(describe)
    return declared


@primitive
def where(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two values, lane by lane. With no lanes among the three, it chooses between plain floats."""
    of_lanes = isinstance(condition, LanesType)
    kind = _common([if_true, if_false]) or (LanesType(types.float64) if of_lanes else types.float64)
    return kind(condition, kind, kind), lambda _, builder, __, values: builder.select(*values)


@primitive
def zeros(_: Any) -> Any:
    kind = LanesType(types.float64)
    return signature(kind), lambda *_: ir.Constant(kind.vector, None)


@primitive
def single(_: Any, value: Any) -> Any:
    """As lanes of single precision."""
    kind = LanesType(types.float32)
    return kind(kind), lambda _, __, ___, values: values[0]


def _reduction(kind: LanesType, merge: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = values[0]
        while (count := value.type.count) > 1:
            halves = range(count // 2), range(count // 2, count)
            value = merge(builder, *(_shuffled(builder, value, value, half) for half in halves))
        return builder.extract_element(value, _INDEX(0))

    return kind.dtype(kind), generate


@primitive
def summed(_: Any, value: Any) -> Any:
    return _reduction(LanesType(types.float64), _instruction("fadd", "add"))


@primitive
def greatest(_: Any, value: Any) -> Any:
    return _reduction(LanesType(types.float64), _larger)


@primitive
def anywhere(_: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), generate


@primitive
def chosen(_: Any, bits: Any) -> Any:
    """True in the lanes whose bits are set."""
    kind = LanesType(types.boolean)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(LANES)), kind.vector)

    return kind(types.int64), generate


@primitive
def pair_sums(_: Any, first: Any, second: Any) -> Any:
    """Of the 32 lanes in a row, the sums of 0 and 1, of 2 and 3, and so on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.fadd(
            *(_shuffled(builder, values[0], values[1], range(odd, 2 * LANES, 2)) for odd in range(2))
        )

    return first(first, first), generate


@primitive
def doubled(_: Any, value: Any, late: Any) -> Any:
    """The lanes 0, 0, 1, 1, 2 and so on; or if `late`, 0, 1, 1, 2, 2."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        orders = ([(lane + skipped) // 2 for lane in range(LANES)] for skipped in (1, 0))
        return builder.select(values[1], *(_shuffled(builder, values[0], values[0], one) for one in orders))

    return value(value, types.boolean), generate
