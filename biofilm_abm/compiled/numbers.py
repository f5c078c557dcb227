"""Named numbers that compiled code and Python may both change."""

from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from biofilm_abm.compiled.struct import address_of, numba_type


class _NumbersType(types.Type):
    def __init__(self, name: str, members: dict[str, types.Type]) -> None:
        self.members = members
        super().__init__(name)


class Numbers:
    """Members are annotated as int or float. They live in one array of floats, in order, which can be saved."""

    kind: ClassVar[_NumbersType]
    size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        members = dict(cls.__annotations__)
        cls.kind = _NumbersType(cls.__name__, {name: numba_type(kind) for name, kind in members.items()})
        cls.size = len(members)
        for place, (name, kind) in enumerate(members.items()):
            setattr(cls, name, _member(place, kind))

    def __init__(self, values: np.ndarray | None = None) -> None:
        self._values = np.zeros(self.size) if values is None else values
        if self._values.shape != (self.size,) or self._values.dtype != np.float64:
            raise TypeError(f"{type(self).__name__} needs {self.size} floats")
        self.address = address_of(self._values)


def _member(place: int, kind: type) -> property:
    return property(
        lambda numbers: kind(numbers._values[place]),
        lambda numbers, value: numbers._values.__setitem__(place, value),
    )


register_model(_NumbersType)(models.OpaqueModel)


@infer_getattr
class _MemberTypes(AttributeTemplate):
    key = _NumbersType

    def generic_resolve(self, numbers: _NumbersType, name: str) -> types.Type | None:
        return numbers.members.get(name)


def _place(builder: Any, numbers: _NumbersType, values: Any, name: str) -> Any:
    first = builder.bitcast(values, ir.DoubleType().as_pointer())
    return builder.gep(first, [ir.IntType(64)(list(numbers.members).index(name))])


@lower_getattr_generic(_NumbersType)
def _read(context: Any, builder: Any, numbers: _NumbersType, values: Any, name: str) -> Any:
    return context.cast(
        builder, builder.load(_place(builder, numbers, values, name)), types.float64, numbers.members[name]
    )


@lower_setattr_generic(_NumbersType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    numbers, given = signature.args
    builder.store(
        context.cast(builder, values[1], given, types.float64), _place(builder, numbers, values[0], name)
    )
