"""What the engine needs to know of the agents."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from biofilm_abm.engine.rules import CompiledRule


class Keeper(Protocol):
    """Holds the part of a run's state that is in Python."""

    def checkpoint(self) -> dict[str, np.ndarray] | None:
        """None if not all of that state can be saved."""

    def restore(self, saved: dict[str, np.ndarray]) -> None: ...


class Behaviour(NamedTuple):
    # Steps the agents, every `control.interval`. An allocation (pathway, site) that it returns is then held.
    step: Callable[[], np.ndarray | None] | None = None
    rule: CompiledRule | None = None
    memory: Mapping[str, float] = MappingProxyType({})  # starting values
    attributes: Mapping[str, str | int] = MappingProxyType({})  # of the dataset
    own_law: bool = False  # whether the class has an `allocate` of its own
    keeper: Keeper | None = None
