"""Changing single keys of a scenario: `--set KEY=VALUE`, and `overrides` in Python."""

import contextlib
import json
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.files import parse_toml
from biofilm_abm.scenario.geometry import GridAsGiven, read_grid
from biofilm_abm.scenario.limits import MAX_NESTING
from biofilm_abm.scenario.values import shown, unknown

_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^."\[\]]+))(?:\[(\d+)\])?\s*(\.|$)""")
_BARE = re.compile(r"(?<=[=\[,])(?!\s*+[,\]}])[^\[\]{},=]++(?=[,\]}])")
_GRID_KEYS = {"shape", "size", "spacing"}
_RIVALS = (  # setting one of a group drops the others: (path with * for a name, group)
    ((), ("grid", "network")),
    (("metabolites", "*"), ("diffusivity", "exchange_rate")),
    (("regions", "*"), ("box", "disc", "mask", "nodes", "random")),
)
_SPATIAL_KEYS = {"initial", "diffusivity", "exchange_rate", "rate", "level", "weights"}

Key = tuple[str, ...]


def parse_value(text: str) -> Any:
    """A value as it would be read in a file, but text needs no quotes, and `none` removes the key."""
    text = text.strip()
    if text.casefold() in ("none", "true", "false"):
        return {"none": None, "true": True, "false": False}[text.casefold()]
    if text.startswith(("{", "[")):
        if not re.search("[\"'“‘]", text):  # the shell has taken the quotes away
            text = _BARE.sub(lambda bare: json.dumps(parse_value(bare[0]), ensure_ascii=False), text)
        return parse_toml(f"value = {text}")["value"]
    with contextlib.suppress(InputError):
        value = parse_toml(f"value = {text}")["value"]
        if isinstance(value, str) or (isinstance(value, int | float) and not re.search("[#\n]", text)):
            return value
    return text


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and the value of "KEY=VALUE"."""
    match = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*\S.*)', setting, re.DOTALL)
    if not match:
        raise InputError(f"expected KEY=VALUE, such as control.p=nash, not {shown(setting)}")
    try:
        return match[1].strip(), parse_value(match[2])
    except InputError as error:
        raise InputError(f"{match[1].strip()}: {error}") from None


def split_key(key: str) -> Key:
    """The parts of a dotted key. A name with a dot in it is quoted; `a[0]` is `a.0`."""
    text = unicodedata.normalize("NFC", key) if isinstance(key, str) else ""
    parts: list[str] = []
    position = 0
    while (match := _PART.match(text, position)) and len(parts) < MAX_NESTING:
        parts.append(match[1] or match[2] or (match[3] or "").strip())
        parts += [match[4]] if match[4] else []
        if not match[5]:
            return tuple(parts)
        position = match.end()
    raise InputError(f'expected a dotted key such as control.p or species."E. coli".p, not {shown(key)}')


def join_key(*parts: str | int) -> str:
    """The dotted key that `split_key` reads."""
    names = (str(part)[:120] for part in parts)
    return ".".join(n if re.fullmatch(r"[\w-]+", n) else json.dumps(n, ensure_ascii=False) for n in names)


def apply_overrides(tables: dict[str, Any], overrides: Mapping[Key, Any], notes: list[str]) -> None:
    """Edit `tables` in place. A key that the new value contradicts gives way."""
    touched = {key[1] for key in overrides if key[0] == "grid" and len(key) > 1} & _GRID_KEYS
    before = None
    if touched and ("grid",) not in overrides:
        with contextlib.suppress(ValueError):  # a faulty grid is reported when the scenario is read
            before = read_grid(tables.get("grid"))
    if before:
        stated = _GRID_KEYS & tables["grid"].keys()
        for name in touched - stated - {"spacing"}:  # so that one axis can be set alone
            tables["grid"][name] = getattr(before, name).by_axis()
        if any(key[1:2] == ("spacing",) and key[2:] for key in overrides):
            tables["grid"]["spacing"] = before.steps(before.shape.by_axis())
    for key, value in overrides.items():
        _set(tables, key, value)
    if not before:
        return
    grid = tables["grid"]
    if touched == {"shape"} and "size" in stated:  # for a shape that does not fit the size
        grid["spacing"] = before.spacing if isinstance(before.spacing, float) else before.spacing.by_axis()
    if all(grid.get(name) is not None for name in _GRID_KEYS) and len(touched) < 3:
        del grid[_gives_way(grid, touched)]
    elif touched == {"spacing"} and stated == {"shape", "spacing"} and tables.get("regions"):
        with contextlib.suppress(ValueError):
            if (width := read_grid(grid).size.x) != before.size.x:
                notes.append(
                    f"grid.spacing: the scenario fixes grid.shape, so the lattice is now {width:g} um wide, "
                    f"not {before.size.x:g}, while its regions stay put. To change only the resolution, "
                    "set grid.shape too, or give grid.size in its place"
                )


def _gives_way(grid: dict[str, Any], touched: set[str]) -> str:
    """Which of shape, size and spacing to drop: the size is kept wherever it can be."""
    if len(touched) == 2:
        return (_GRID_KEYS - touched).pop()
    if touched != {"shape"}:
        return "shape"
    with contextlib.suppress(ValueError):
        GridAsGiven.model_validate({"shape": grid["shape"], "size": grid["size"]}).completed()
        return "spacing"
    return "size"


def _set(tables: dict[str, Any], key: Key, value: Any) -> None:
    table: Any = tables
    for depth, part in enumerate(key):
        place, last = join_key(*key[: depth + 1]), depth == len(key) - 1
        entry: Any = part
        if isinstance(table, list):
            entry = int(part) if part.isdecimal() and len(part) < 10 else math.inf
            if entry >= len(table):
                raise InputError(f"{place}: expected a position in a list of {len(table)}, counted from 0")
        elif not isinstance(table, dict):
            raise InputError(f"{place}: {join_key(*key[:depth])} is a single value, and has no keys")
        elif part not in table:
            _make_room(table, key, depth, value)
            if last and value is None:
                table[part] = None  # nothing to remove, but the key is still checked
                return
        if last and value is None:
            del table[entry]
        elif last:
            table[entry] = value
        else:
            if part in _SPATIAL_KEYS and not isinstance(table[entry], dict | list):
                table[entry] = {} if key[depth + 1] == "file" else {"everywhere": table[entry]}
            table = table[entry]


def _make_room(table: dict[str, Any], key: Key, depth: int, value: Any) -> None:
    """Make a new entry, unless it is likely a misspelling, and drop what it replaces."""
    part = key[depth]
    # Otherwise a misspelt name would quietly add a second metabolite and leave the first as it was.
    named = depth > 0 and key[depth - 1] in ("metabolites", "species", "regions", "pathways", "nodes")
    if named and (depth < len(key) - 1 or value is None):
        message = unknown("name", part, table)
        if value is None or "did you mean" in message:
            hint = "" if value is None else " (To add a new one, set its whole table.)"
            raise InputError(f"{join_key(*key[: depth + 1])}: {message}{hint}")
    for path, rivals in _RIVALS if value is not None else ():
        if part in rivals and depth == len(path) and key[:depth][:1] == path[:1]:
            for rival in rivals:
                table.pop(rival, None)
    later = {name: table.pop(name) for name in list(table)} if part == "everywhere" else {}
    table.update({part: 1 if key[: depth + 1] == ("control", "weights") else {}}, **later)


def merged(
    under: dict[str, Any], over: dict[str, Any], whole: Sequence[str] = ("initial",)
) -> dict[str, Any]:
    """`over` laid on `under`, table by table; the keys in `whole` are replaced as one value."""
    result = dict(under)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(under.get(key), dict) and key not in whole
        result[key] = merged(under[key], value, ()) if both else value
    return result
