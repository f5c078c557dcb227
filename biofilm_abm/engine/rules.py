"""Compiling a user's `allocate`, and saying what went wrong with it."""

import inspect
import linecache
import re
import traceback
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import literal_unroll
from numba.core import errors, types
from numba.extending import overload, register_jitable

from biofilm_abm.compiled.calls import RoutineType
from biofilm_abm.compiled.memory import aligned
from biofilm_abm.compiled.stand_in import WIDTH, Named, StandIn, column
from biofilm_abm.engine.columns import Columns
from biofilm_abm.engine.user_code import fingerprint, is_constant, outside_values
from biofilm_abm.errors import InputError
from biofilm_abm.metabolism.cells import Reactions
from biofilm_abm.metabolism.own_rule import COLUMN, FIRST_SITE, TRAITS, WANTED, WORK_ROWS, Desk, Rule
from biofilm_abm.scenario.names import pathway_labels
from biofilm_abm.scenario.schema import Scenario

_OPTIONS: dict[str, Any] = {"boundscheck": True, "error_model": "numpy"}
_MOST_KEPT = 32
_KEPT: dict[tuple[Any, ...], "CompiledRule"] = {}


def _store(answer: Any, out: np.ndarray, index: int) -> None:
    """Write an answer into a column. Only compiled code calls it."""
    raise NotImplementedError


@overload(_store, strict=False)
def _store_by_type(answer: Any, out: Any, index: Any) -> Any:
    def from_tuple(answer: Any, out: Any, index: Any) -> None:
        if len(answer) != len(out):
            raise ValueError
        row = 0
        for share in literal_unroll(answer):
            out[row, index] = share
            row += 1  # noqa: SIM113 (Numba cannot unroll an enumeration)

    def from_sequence(answer: Any, out: Any, index: Any) -> None:
        if len(answer) != len(out):
            raise ValueError
        for row in range(len(out)):
            out[row, index] = answer[row]

    return from_tuple if isinstance(answer, types.Tuple) else from_sequence


def _driver(allocate: Any, site: StandIn) -> Callable[..., None]:
    def decide(desk: Desk, rank: int, count: int) -> None:
        given, answers, wanted, place = (
            desk.given[rank],
            desk.answers[rank],
            desk.work[rank, WANTED],
            desk.place[rank],
        )
        for i in range(count):
            if wanted[i] > 0.0:
                place[COLUMN] = i
                here = column(site, given, i)
                _store(allocate(here, here.signal), answers, i)
        place[COLUMN] = -1

    return decide


def _allow_helpers(function: FunctionType, seen: set[FunctionType]) -> None:
    """Let compiled code call the plain functions of the same module."""
    for one in outside_values(function).values():
        if isinstance(one, FunctionType) and one.__module__ == function.__module__ and one not in seen:
            register_jitable(**_OPTIONS)(one)
            _allow_helpers(one, seen | {one})


def _line(function: FunctionType, number: int | None) -> str:
    file, number = function.__code__.co_filename, number or function.__code__.co_firstlineno
    return f"{file}, line {number}: {linecache.getline(file, number).strip()}".removesuffix(": ")


class CompiledRule:
    """A class's `allocate`, for scenarios with these names."""

    kind = RoutineType([Desk.kind, types.int64, types.int64])

    def __init__(self, owner: Any, scenario: Scenario, memory: tuple[str, ...]) -> None:
        self.name, self.method = f"{owner.__name__}.allocate", owner.allocate
        species, self.pathways = len(scenario.species), pathway_labels(scenario)
        members: dict[str, int | range | Named] = {
            name: n if species == 1 else range(n * species, (n + 1) * species)
            for n, name in enumerate(TRAITS)
        }
        members["returns"] = returns = range(
            len(TRAITS) * species, len(TRAITS) * species + len(self.pathways)
        )
        members["concentration"] = self.concentration = Named(
            "concentration", returns.stop, list(scenario.metabolites)
        )
        members["memory"] = remembered = Named("memory", returns.stop + len(scenario.metabolites), memory)
        self.rows = remembered.first + len(memory)
        constants = {
            name: one for name, one in inspect.getmembers(owner, is_constant) if not name.startswith("__")
        }
        self.site = StandIn(members, constants)
        if "random" in self.method.__code__.co_names:
            raise InputError(
                f"{self.name} is asked many times for each moment, so it cannot draw random numbers; "
                "draw them in step, and keep them in memory"
            )
        _allow_helpers(self.method, set())
        arguments = (
            self.site,
            types.Array(types.float64, 1, "A", readonly=True) if species > 1 else types.float64,
        )
        try:
            allocate = numba.njit(**_OPTIONS)(self.method)
            allocate.compile(arguments)
        except (errors.NumbaError, errors.UnsupportedBytecodeError, TypeError, AssertionError) as error:
            raise self._not_compiled(error) from error
        try:
            driver = numba.njit(self.kind.arguments)(_driver(allocate, self.site))
        except errors.NumbaError as error:
            raise InputError(
                f"{self.name} must always return a tuple, list or array of numbers, one for each of "
                f"{', '.join(self.pathways)}, not {allocate.nopython_signatures[0].return_type} "
                f"({_line(self.method, None)})"
            ) from error
        (self._code,) = driver.overloads.values()
        self.address = self._code.library.get_pointer_to_function(self._code.fndesc.llvm_func_name)

    def _not_compiled(self, error: Exception) -> InputError:
        text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        file = re.escape(self.method.__code__.co_filename.replace("\\", "/").rpartition("/")[2])
        found = re.search(rf'{file}(?:", line | \(|:)(\d+)', text) or re.search(
            r"Raised from (?:.*:)?(\d+)", text
        )
        lines = [
            line.strip() for line in text.split("\n\n")[0].splitlines() if not line.startswith("Failed in")
        ]
        cause = " ".join(lines)
        if call := re.search(r">>> (.*)", text):
            cause = f"it has no {call[1]}"
        # The first is raised for lists of int and of float.
        if isinstance(error, AssertionError) or "unify return type" in cause:
            cause = "its return statements give different kinds of value; return a tuple from each"
        if re.search(r"set(item|attr)|getitem\((concentration|memory)", cause):
            cause += "; it may read, by name, but not change anything"
        return InputError(
            f"{self.name} cannot be compiled, at {_line(self.method, int(found[1]) if found else None)}\n"
            f"  {re.sub(r'#[0-9]+', '', cause)}\n  Without @jit it runs as plain Python, more slowly."
        )

    def fault(self, given: np.ndarray, where: str) -> InputError:
        """Why it failed on this column of `Desk.given`. Python, asked the same, can say more than compiled code."""
        values: dict[str, Any] = {}
        for name, member in self.site.members.items():
            if isinstance(member, Named):
                values[name] = dict(zip(member.names, given[member.first :].tolist(), strict=False))
            else:
                values[name] = given[member] if isinstance(member, range) else given[member].item()
        try:
            with np.errstate(all="ignore"):
                answer = self.method(SimpleNamespace(**values | dict(self.site.constants)), values["signal"])
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            number = [one.lineno for one in frames if one.filename == self.method.__code__.co_filename][-1]
            return InputError(f"{self.name} raised {error!r} {where}, at {_line(self.method, number)}")
        return InputError(
            f"{self.name} returned {np.asarray(answer).tolist()} {where}; expected a fraction for each of "
            f"{', '.join(self.pathways)}, not negative, and adding up to 1 for each species"
        )


def compiled_rule(owner: Any, scenario: Scenario, memory: tuple[str, ...]) -> CompiledRule:
    """Compiled once in a process, unless the class or a constant that it uses has changed."""
    key = (
        owner,
        fingerprint(owner),
        len(scenario.species),
        tuple(scenario.metabolites),
        tuple(pathway_labels(scenario)),
    )
    if key not in _KEPT:
        if len(_KEPT) == _MOST_KEPT:
            del _KEPT[next(iter(_KEPT))]
        _KEPT[key] = CompiledRule(owner, scenario, memory)
    return _KEPT[key]


def rule_arrays(
    compiled: CompiledRule, columns: Columns, reactions: Reactions, memory: np.ndarray, threads: int
) -> Rule:
    least = np.full(len(columns.fields), 1e-3)
    np.minimum.at(
        least, reactions.term_field, np.where(reactions.term_constant > 0, reactions.term_constant, 1.0)
    )
    return Rule(
        desk=Desk(
            given=aligned((threads, compiled.rows, WIDTH)),
            answers=aligned((threads, len(compiled.pathways), WIDTH)),
            work=aligned((threads, WORK_ROWS, WIDTH)),
            place=np.full((threads, 16), -1),
        ),
        decide=compiled,  # type: ignore[arg-type]
        memory=memory,
        by_returns=int("returns" in compiled.site.used),
        reads=np.array(
            [name in compiled.concentration.used for name in columns.scenario.metabolites], np.int64
        ),
        least=1e-2 * least,
    )


def failed_at(rule: Rule) -> tuple[int, np.ndarray] | None:
    """The first column at which the rule has failed, and what it was told there. That is then forgotten."""
    place = rule.desk.place
    for thread in np.flatnonzero(place[:, COLUMN] >= 0):
        index, place[:, COLUMN] = int(place[thread, COLUMN]), -1
        return int(place[thread, FIRST_SITE]) + index, rule.desk.given[thread, :, index].copy()
    return None
