"""The one thread that touches a page's colony. It takes requests in order, and answers with views."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from biofilm_abm.errors import InputError, RunError
from biofilm_abm.render.live import pictures
from biofilm_abm.render.live.colony import LiveColony
from biofilm_abm.render.live.saving import caveats, save_scenario
from biofilm_abm.scenario.names import products

_SHORTEST_FRAME = 0.1  # seconds, so that a small colony can be followed


@dataclass(frozen=True)
class View:
    """All that the page shows. Its pictures and numbers are of one and the same time."""

    hours: float = 0.0
    running: bool = False
    playing: bool = False
    offered: Sequence[str] = ()
    fields: Sequence[str] = ()
    picture: bytes = b""
    curves: bytes = b""
    totals: Sequence[tuple[str, str]] = ()
    traits: Mapping[tuple[str, str], float | None] = field(default_factory=dict)
    history: Sequence[str] = ()
    warnings: Sequence[str] = ()
    errors: Sequence[str] = ()
    saved: str = ""


class Player:
    """Its methods return at once, however long a step takes."""

    def __init__(self, make_colony: Callable[[], LiveColony], show: Callable[[View], object]) -> None:
        self._make_colony, self._show = make_colony, show
        self._requests: deque[tuple[object, Callable[[], object]]] = deque()
        self._changed = threading.Condition()
        self._playing = self._closed = False
        self._failure = self._saved = ""
        self._fields: list[str] = []
        self._view = View()

    def start(self) -> None:
        threading.Thread(target=self._work, daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def play(self, playing: bool) -> None:
        self._ask("play", lambda: setattr(self, "_playing", playing))

    def step(self) -> None:
        self._ask(object(), self._step)

    def reset(self) -> None:
        self._ask("reset", self._reset)

    def choose(self, trait: str, species: Sequence[str], value: float) -> None:
        self._ask((trait, *species), lambda: self._colony.choose(trait, species, value))

    def show_fields(self, fields: Sequence[str]) -> None:
        self._ask("fields", lambda: setattr(self, "_fields", list(fields)))

    def save(self) -> None:
        self._ask("save", self._save)

    def _ask(self, kind: object, request: Callable[[], object]) -> None:
        """Of several requests of one kind in a row, as from dragging a slider, only the last counts."""
        with self._changed:
            if self._requests and self._requests[-1][0] == kind:
                self._requests.pop()
            self._requests.append((kind, request))
            self._changed.notify()

    def _step(self) -> None:
        if self._colony.running:
            self._failure = _error_of(self._colony.step)

    def _reset(self) -> None:
        self._playing = False
        self._colony.reset()
        self._failure = ""

    def _save(self) -> None:
        self._saved = ""
        path = save_scenario(self._colony, Path.cwd())
        self._saved = " ".join([f"Saved {path}.", *caveats(self._colony)])

    def _begin(self) -> None:
        self._colony = self._make_colony()
        self._fields = pictures.first_fields(self._colony.data, products(self._colony.scenario))
        self._view = View(offered=pictures.field_names(self._colony.data))

    def _work(self) -> None:
        if error := _error_of(self._begin):
            self._show(View(errors=[error]))
            return
        errors: list[str] = []
        while not self._closed:
            due = time.monotonic() + _SHORTEST_FRAME
            self._playing &= self._colony.running
            self._publish(errors)
            with self._changed:
                self._changed.wait_for(lambda: self._requests or self._playing or self._closed)
                self._changed.wait_for(lambda: self._closed, due - time.monotonic())
                requests = [request for _, request in self._requests]
                self._requests.clear()
            if requests:  # what went wrong stays up until the next request
                errors = list(map(_error_of, requests))
            if self._playing and not self._closed:
                self._step()

    def _publish(self, errors: list[str]) -> None:
        colony = self._colony
        self._view = replace(self._view, picture=b"", curves=b"", totals=())
        errors = [self._failure, *errors, _error_of(self._draw)]
        self._view = replace(
            self._view,
            hours=float(colony.data["time"][-1]),
            running=colony.running,
            playing=self._playing,
            fields=self._fields,
            traits=colony.traits(),
            history=colony.history(),
            warnings=colony.warnings(),
            errors=[error for error in errors if error],
            saved=self._saved,
        )
        if not self._closed:
            self._show(self._view)

    def _draw(self) -> None:
        data = self._colony.data
        self._view = replace(self._view, totals=pictures.totals_table(data))
        self._view = replace(self._view, curves=pictures.totals_picture(data))
        if self._fields:
            self._view = replace(self._view, picture=pictures.fields_picture(data, self._fields))


def _error_of(action: Callable[[], object]) -> str:
    """Do it, and say what went wrong, if anything did. A user's agent may raise any error."""
    try:
        action()
    except (InputError, RunError) as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""
