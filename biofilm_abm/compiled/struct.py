"""Named groups of arrays that compiled code takes as one pointer.

Numba passes a named tuple field by field, so one with dozens of arrays is slow to compile and to call.
A `Struct` writes the addresses and shapes of its fields into a table once, and compiled code reads
`local.volume` from that table. A member is an int, a float, an array, another struct, a `Structs[...]`, a
`Numbers`, or a routine, whose type is written as `Callable[[...], None]`.
"""

import ctypes
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Generic, TypeVar, dataclass_transform, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, models, register_model, type_callable

from biofilm_abm.compiled.calls import RoutineType
from biofilm_abm.compiled.options import CHECKED
from biofilm_abm.compiled.pointers import require

# F is float64, S is float32 (single), W is wide (see pointers.py) and I is int64.
# The digit is the number of axes.
F1 = Annotated[np.ndarray, types.float64[::1]]
F2 = Annotated[np.ndarray, types.float64[:, ::1]]
F3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
S1 = Annotated[np.ndarray, types.float32[::1]]
S2 = Annotated[np.ndarray, types.float32[:, ::1]]
W2 = Annotated[np.ndarray, types.uint32[:, ::1]]
W3 = Annotated[np.ndarray, types.uint32[:, :, ::1]]
I1 = Annotated[np.ndarray, types.int64[::1]]
I2 = Annotated[np.ndarray, types.int64[:, ::1]]


class _StructType(types.Type):
    def __init__(self, name: str, members: dict[str, types.Type]) -> None:
        self.members: dict[str, tuple[int, types.Type]] = {}
        word = 0
        for member, kind in members.items():
            self.members[member] = word, kind
            word += 1 + getattr(kind, "ndim", 0)
        super().__init__(name)


class _StructsType(types.Type):
    def __init__(self, item: types.Type) -> None:
        self.item = item
        super().__init__(f"Structs[{item}]")


def address_of(array: np.ndarray) -> int:
    """As `array.ctypes.data`, at a third of the cost, which shows in runs of a few sites."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0  # type: ignore[arg-type]


def numba_type(annotation: Any) -> types.Type:
    """The compiled type of `int`, `float`, or of any other annotation of a member."""
    if annotation is int:
        return types.int64
    if annotation is float:
        return types.float64
    if get_origin(annotation) is Callable:
        return RoutineType([numba_type(argument) for argument in get_args(annotation)[0]])
    if get_origin(annotation) is Structs:
        return _StructsType(numba_type(get_args(annotation)[0]))
    return annotation.kind if isinstance(annotation, type) else get_args(annotation)[1]  # type: ignore[attr-defined]


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Struct:
    """A frozen dataclass that compiled code can read. The contents of its arrays may change."""

    kind: ClassVar[_StructType]
    _layout: ClassVar[list[tuple[str, types.Type, np.dtype | None]]]
    address: ClassVar[int]

    def __init_subclass__(cls) -> None:
        members = {name: numba_type(annotation) for name, annotation in cls.__annotations__.items()}
        cls.kind = _StructType(cls.__name__, members)
        cls._layout = [
            (name, kind, np.dtype(kind.dtype.name) if isinstance(kind, types.Array) else None)
            for name, kind in members.items()
        ]
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        words: list[int] = []
        for name, kind, dtype in self._layout:
            value = getattr(self, name)
            if dtype is not None:
                if value.dtype != dtype or value.ndim != kind.ndim or not value.flags.c_contiguous:
                    raise TypeError(f"{type(self).__name__}.{name} must be {kind}")
                words += address_of(value), *value.shape
            elif kind is types.float64:
                words.append(int(np.float64(value).view(np.int64)))
            elif kind is types.int64:
                words.append(value)
            elif getattr(value, "kind", None) == kind:
                words.append(value.address)
            else:
                raise TypeError(
                    f"{type(self).__name__}.{name} must be {kind}, not {getattr(value, 'kind', value)}"
                )
        table = np.array(words, dtype=np.int64)
        address = address_of(table)
        self.__dict__.update(_table=table, address=address, _as_parameter_=ctypes.c_void_p(address))

    def __reduce__(self) -> Any:
        # A copy would hold the addresses of the original's arrays.
        raise TypeError("a running model cannot be copied or pickled; run it into a folder and resume that")


Item = TypeVar("Item", bound=Struct)


class Structs(Generic[Item]):
    """A fixed number of structs of one class. Python may replace them between calls, and must set each before."""

    def __init__(self, item: type[Item], count: int) -> None:
        self.kind, self._items = _StructsType(item.kind), dict[int, Item]()
        self._table = np.array([count] + [0] * count, np.int64)
        self.address = address_of(self._table)

    def __getitem__(self, index: int) -> Item:
        return self._items[index]

    def __setitem__(self, index: int, item: Item) -> None:
        if item.kind != self.kind.item:
            raise TypeError(f"expected a {self.kind.item}, not a {item.kind}")
        self._table[1:][index], self._items[index] = item.address, item


register_model(_StructType)(models.OpaqueModel)
register_model(_StructsType)(models.OpaqueModel)


@type_callable(operator.getitem)
def _type_of_item(_: Any) -> Any:
    return lambda structs, index: structs.item if isinstance(structs, _StructsType) else None


@lower_builtin(operator.getitem, _StructsType, types.Integer)
def _read_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    word = ir.IntType(64)
    table, index = (
        builder.bitcast(values[0], word.as_pointer()),
        context.cast(builder, values[1], signature.args[1], types.int64),
    )
    if CHECKED:
        require(context, builder, index, word(0), builder.load(table))
    return builder.inttoptr(builder.load(builder.gep(table, [builder.add(index, word(1))])), values[0].type)


@infer_getattr
class _MemberTypes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> types.Type | None:
        return struct.members[name][1] if name in struct.members else None


@lower_getattr_generic(_StructType)
def _read_member(context: Any, builder: Any, struct: _StructType, table: Any, name: str) -> Any:
    first, kind = struct.members[name]
    word = ir.IntType(64)
    words = builder.bitcast(table, word.as_pointer())

    def read(offset: int, as_type: Any) -> Any:
        place = builder.bitcast(builder.gep(words, [word(first + offset)]), as_type.as_pointer())
        value = builder.load(place)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # may move out of loops
        return value

    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    shape = [read(1 + axis, word) for axis in range(kind.ndim)]
    strides = [word(kind.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=read(0, array.data.type),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=strides[-1],
        meminfo=None,
    )
    return array._getvalue()
