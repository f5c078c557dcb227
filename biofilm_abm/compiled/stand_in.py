"""What `self` is in a user's compiled method: a read-only view of one column of a table."""

import operator
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

from llvmlite import ir
from numba.core import cgutils, errors, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, overload, register_model

from biofilm_abm.compiled.chunks import BLOCK

WIDTH = BLOCK + 8  # of the table's rows
_WORD, _VECTOR = ir.IntType(64), types.Array(types.float64, 1, "A", readonly=True)
_SERIAL = count()


class Named(types.Type):
    """Rows that are read by name, as from a dictionary. `used` collects the names that compiled code may read."""

    def __init__(self, label: str, first: int, names: Sequence[str]) -> None:
        self.label, self.first, self.names, self.used = label, first, tuple(names), set[str]()
        super().__init__(f"{label}#{next(_SERIAL)}")


class StandIn(types.Type):
    """A member is a row, a range of rows, or `Named` rows. `used` collects those that compiled code reads."""

    def __init__(self, members: Mapping[str, int | range | Named], constants: Mapping[str, Any]) -> None:
        self.members, self.constants, self.used = members, constants, set[str]()
        super().__init__(f"site#{next(_SERIAL)}")


register_model(Named)(models.OpaqueModel)
register_model(StandIn)(models.OpaqueModel)


def _place(builder: Any, column: Any, row: Any) -> Any:
    return builder.gep(
        builder.bitcast(column, ir.DoubleType().as_pointer()), [builder.mul(row, _WORD(WIDTH))]
    )


@intrinsic
def _column(_: Any, kind: Any, table: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, values[1]).data
        return builder.bitcast(builder.gep(data, [values[2]]), context.get_value_type(signature.return_type))

    return kind.instance_type(kind, table, types.int64), generate


column: Any = _column  # column(stand_in_type, table, index)


@infer_getattr
class _Members(AttributeTemplate):
    key = StandIn

    def generic_resolve(self, site: StandIn, name: str) -> types.Type:
        site.used.add(name)
        if name in site.constants:
            return self.context.resolve_value_type(site.constants[name])
        if name not in site.members:
            known = ", ".join(one for one in site.members if one != "signal")
            raise errors.TypingError(f"self.{name} is not there; it has {known}, and its class's numbers")
        member = site.members[name]
        return (
            member if isinstance(member, Named) else _VECTOR if isinstance(member, range) else types.float64
        )


@lower_getattr_generic(StandIn)
def _read(context: Any, builder: Any, site: StandIn, start: Any, name: str) -> Any:
    if name in site.constants:
        value = site.constants[name]
        return context.get_constant_generic(builder, context.typing_context.resolve_value_type(value), value)
    member = site.members[name]
    if isinstance(member, Named):
        return start
    if isinstance(member, int):
        return builder.load(_place(builder, start, _WORD(member)))
    array = context.make_array(_VECTOR)(context, builder)
    context.populate_array(
        array,
        data=_place(builder, start, _WORD(member.start)),
        shape=cgutils.pack_array(builder, [_WORD(len(member))]),
        strides=cgutils.pack_array(builder, [_WORD(8 * WIDTH)]),
        itemsize=_WORD(8),
        meminfo=None,
    )
    return array._getvalue()


@intrinsic
def _entry(_: Any, named: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(builder, *values))

    return types.float64(named, types.int64), generate


@overload(operator.getitem, prefer_literal=True, strict=False)
def _by_name(named: Any, key: Any) -> Any:
    if not (isinstance(named, Named) and named.names):
        return None
    first, names, entry = named.first, named.names, _entry
    if isinstance(key, types.StringLiteral) and key.literal_value in names:
        named.used.add(key.literal_value)
        row = first + names.index(key.literal_value)
        return lambda named, key: entry(named, row)  # type: ignore[call-arg]
    if isinstance(key, types.UnicodeType):
        named.used.update(names)

        def search(named: Any, key: Any) -> float:
            for number in range(len(names)):
                if names[number] == key:
                    return entry(named, first + number)  # type: ignore[call-arg]
            raise KeyError

        return search
    return None
