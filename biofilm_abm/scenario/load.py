"""From a file, a bundled name or Python tables to a checked scenario."""

import os
import sys
import unicodedata
import warnings
from collections.abc import Collection, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from biofilm_abm.errors import InputError, ScenarioWarning
from biofilm_abm.scenario.checks import check
from biofilm_abm.scenario.doubts import doubts
from biofilm_abm.scenario.files import FILE_KEYS, Inputs, is_file, locate, read_toml
from biofilm_abm.scenario.limits import MAX_FIELDS, MAX_NESTING, at_most
from biofilm_abm.scenario.names import dead_name
from biofilm_abm.scenario.overrides import Key, apply_overrides, join_key, merged, split_key
from biofilm_abm.scenario.schema import FORMAT, Origin, Scenario
from biofilm_abm.scenario.start import read_frame, started_from
from biofilm_abm.scenario.substances import Reading, Substance
from biofilm_abm.scenario.values import KeyedError, shown, unknown

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_EXPECTED = {
    "dict_type": "a table",
    "list_type": "a list in square brackets",
    "string_type": "text in quotes",
    "bool_type": "true or false",
}


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    `source` is the path of a TOML file, the name of a bundled scenario, the same tables as a mapping,
    or a scenario. `overrides` maps dotted keys to values, as in `{"control.p": "egalitarian"}`.
    What is impossible raises `InputError`; what is doubtful gives a `ScenarioWarning`.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    origin, carried = Origin(), {}
    if isinstance(source, Scenario):
        old = source._origin
        origin.name, origin.label, origin.folder, source = old.name, old.label, old.folder, old.tables
        origin.included, origin.start_frame = deepcopy(old.included), getattr(old, "start_frame", None)
        carried = {name: old.files[stored] for name, stored in old.stored_as.items()}
        carried = old.files | carried
    elif isinstance(source, Mapping):
        origin.folder = os.getcwd()
    else:
        source = _find(source)
        origin.name, origin.label, origin.folder = source.stem, str(source), str(source.absolute().parent)
    try:
        origin.tables = _plain(read_toml(source, origin.warnings) if isinstance(source, Path) else source)
        _assemble(origin, overrides or {})
        scenario = _checked(origin, origin.tables, carried)
        if start := scenario.start:
            if not (origin.start_frame and origin.start_frame[0] == start):
                origin.start_frame = start, read_frame(start, Path(origin.folder))
            tables, files = started_from(origin.start_frame[1], scenario, origin.tables, origin.warnings)
            scenario = _checked(origin, tables, carried | files)
    except InputError as error:
        raise InputError(f"{origin.label}: {error}") from None
    origin.warnings[:] = dict.fromkeys(origin.warnings + list(doubts(scenario)))
    for message in origin.warnings:
        warnings.warn(f"{origin.label}: {message}", ScenarioWarning, stacklevel=2)
    return scenario


def load_quietly(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """As `load_scenario`, but what is doubtful is only listed in the scenario's `warnings`."""
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        return load_scenario(source, overrides)


def resolved(scenario: Scenario) -> Scenario:
    """The same scenario, on which a bare number in an override is in the unit that `to_dict` gives that key."""
    copy, origin = scenario.model_copy(), Origin()
    vars(origin).update(vars(scenario._origin), tables=scenario.to_dict(), included={})
    copy._origin = origin
    return copy


def bundled_scenarios() -> dict[str, Path]:
    """The scenarios that come with the package, by name."""
    package = Path(__file__).parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _find(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path, a bundled name or a mapping as the scenario, not {shown(source)}")
    path = Path(os.path.expanduser(source))
    if is_file(path):
        return path
    name, bundled = str(source), bundled_scenarios()
    if name.casefold() in bundled:
        return bundled[name.casefold()]
    if os.path.isdir(path):
        raise InputError(f"{name} is a folder; expected a scenario file")
    if is_file(Path(f"{path}.toml")):
        raise InputError(f"there is no file {name}; did you mean {name}.toml?")
    raise InputError(
        f"there is no file {name}, and it is an {unknown('bundled scenario', path.stem, bundled)}"
    )


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy made of the types that TOML has, whatever Python objects were given."""
    if depth > MAX_NESTING:
        raise InputError(f"tables and lists may be nested at most {MAX_NESTING} deep")
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, int | float):
        return value
    if isinstance(value, str | os.PathLike):
        text = unicodedata.normalize("NFC", os.fsdecode(value))
        return text.encode(errors="replace").decode()
    if isinstance(value, Mapping):
        table = {_plain(str(key)): _plain(one, depth + 1) for key, one in value.items()}
        if len(table) < len(value):
            raise InputError("two names in one table are the same as text")
        return {key: one for key, one in table.items() if one is not None}
    if isinstance(value, list | tuple):
        return [_plain(one, depth + 1) for one in value]
    if (networkx := sys.modules.get("networkx")) and isinstance(value, networkx.Graph):
        return _plain(_network(value), depth)
    return value


def _network(graph: Any) -> dict[str, Any]:
    """The tables of a networkx graph. Attributes that are not keys, such as positions, are left out."""

    def keys(attributes: Mapping[str, Any], *known: str) -> dict[str, Any]:
        return {key: attributes[key] for key in known if key in attributes}

    if not graph.is_directed() and any(flow for *_, flow in graph.edges(data="flow")):
        raise InputError("network: flow needs a direction, so give a networkx.DiGraph")
    return {
        "nodes": {node: keys(data, "volume") for node, data in graph.nodes(data=True)},
        "edges": [
            {"from": str(source), "to": str(target), **keys(data, "exchange", "flow", "length")}
            for source, target, data in graph.edges(data=True)
        ],
    }


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    """`value`, with the names of files that exist in `folder` made absolute."""
    if isinstance(value, dict):
        return {name: _anchored(one, folder, name) for name, one in value.items()}
    if isinstance(value, list):
        return [_anchored(one, folder) for one in value]
    if key in FILE_KEYS and isinstance(value, str) and is_file(locate(value, folder)):
        return str(locate(value, folder).absolute())
    return value


def _assemble(origin: Origin, overrides: Mapping[str, Any]) -> None:
    """Merge included species and overrides into the tables."""
    tables, notes = origin.tables, origin.warnings
    edits = {split_key(key): _plain(value) for key, value in overrides.items()}
    edits = {key: _anchored(value, Path(), key[-1]) for key, value in edits.items()}
    # Overrides may choose the file to include, and may also change what it holds.
    early = {key: edits.pop(key) for key in list(edits) if key[-1] == "include"}
    for batch in (early, _unmerge(origin, early), edits):
        _remember(origin, batch)
        apply_overrides(tables, batch, notes)
        species = tables.get("species")
        for name, table in species.items() if isinstance(species, dict) else ():
            if isinstance(table, dict) and "include" in table:
                under = _included(table.pop("include"), join_key("species", name, "include"), origin)
                origin.included[name] = deepcopy(table), {}
                tables["species"][name] = merged(under, table)


def _unmerge(origin: Origin, keys: Collection[Key]) -> dict[Key, Any]:
    """Take the old file out of each species that `keys` give another. Return the overrides to make again."""
    again: dict[Key, Any] = {}
    for name in list(origin.included):
        if ("species", name, "include") in keys:
            origin.tables["species"][name], since = origin.included.pop(name)
            again |= since
    return again


def _remember(origin: Origin, edits: Mapping[Key, Any]) -> None:
    """Note the overrides of species with included files. One that is set whole no longer has such a file."""
    for key, value in edits.items():
        for name, (_, since) in list(origin.included.items()):
            if key in (("species",), ("species", name)):
                del origin.included[name]
            elif key[:2] == ("species", name):
                since.pop(key, None)  # so that they stay in the order in which they were made
                since[key] = deepcopy(value)


def _included(name: Any, place: str, origin: Origin) -> dict[str, Any]:
    if not isinstance(name, str):
        raise InputError(f"{place}: expected a file name in quotes, not {shown(name)}")
    notes: list[str] = []
    try:
        path = locate(name, Path(origin.folder))
        table = _plain(read_toml(path, notes))
        if "include" in table:
            raise InputError("an included file cannot include another")
        if "species" in table:
            raise InputError(
                "expected the keys of one species at the top of the file, with no [species.NAME]"
            )
    except InputError as error:
        raise InputError(f"{place}: {name}: {error}") from None
    origin.warnings += [f"{place}: {name}: {note}" for note in notes]
    origin.label += f" (with {path.name})"
    return _anchored(table, path.parent)


def _checked(origin: Origin, tables: dict[str, Any], carried: Mapping[str, bytes]) -> Scenario:
    scenario = _validate(origin, _with_named_dead(tables), Inputs(Path(origin.folder), carried))
    check(scenario, origin.warnings)
    return scenario


def _with_named_dead(tables: dict[str, Any]) -> dict[str, Any]:
    """A species has dead as soon as a process makes them."""
    processes, species = tables.get("processes"), tables.get("species")
    if not (isinstance(processes, dict) and isinstance(species, dict)):
        return tables
    changes = [one.get("stoichiometry") for one in processes.values() if isinstance(one, dict)]
    named = {name for one in changes if isinstance(one, dict) for name in one}
    dying = {
        name: {"death": {"rate": 0}} | one
        for name, one in species.items()
        if dead_name(name) in named and isinstance(one, dict)
    }
    return tables | {"species": species | dying}


def _validate(origin: Origin, tables: dict[str, Any], inputs: Inputs) -> Scenario:
    if isinstance(version := tables.get("format"), int | float) and version > FORMAT:
        raise InputError(
            f"format: {shown(version)} is newer than this release reads ({FORMAT}); upgrade biofilm-abm"
        )
    metabolites, species, control = (
        table if isinstance(table := tables.get(key), dict) else {}
        for key in ("metabolites", "species", "control")
    )
    at_most(len(metabolites) + len(species), MAX_FIELDS, "metabolites and species", "metabolites")
    dead = [dead_name(name) for name, one in species.items() if isinstance(one, dict) and "death" in one]
    reading = Reading(
        inputs, origin.warnings, {name: Substance(name) for name in metabolites}, [*species, *dead]
    )
    reading.relative = str(control.get("normalization")).strip().casefold() == "relative"
    try:
        scenario = Scenario.model_validate(tables, context=reading)
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None
    origin.files, origin.stored_as = inputs.files, inputs.stored_as
    scenario._origin = origin
    return scenario


def _describe(fault: Any) -> str:
    """One of pydantic's errors as "key: what was expected"."""
    place = [part for part in fault["loc"] if part != "[key]"]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        place.append(cause.key)
    if cause:
        message = str(cause)
    elif fault["type"] in _EXPECTED:
        message = f"expected {_EXPECTED[fault['type']]}, not {shown(fault['input'])}"
    else:
        message = "this key is required" if fault["type"] == "missing" else fault["msg"]
    return f"{join_key(*place)}: {message}" if place else message
