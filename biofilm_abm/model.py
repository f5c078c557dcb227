"""The Mesa model of a colony."""

import inspect
import math
from numbers import Integral
from typing import Any

import mesa
import networkx as nx
import numba
import xarray as xr
from mesa.discrete_space import DiscreteSpace, Network, OrthogonalVonNeumannGrid

from biofilm_abm.agents import PerSpecies, Site, per_species
from biofilm_abm.community import Community, check_class
from biofilm_abm.engine.frames import Recording, label
from biofilm_abm.errors import InputError
from biofilm_abm.scenario.load import load_scenario
from biofilm_abm.scenario.schema import Scenario

_SITES_PER_THREAD = 4096  # fewer do not repay the waiting
_MOST_THREADS = 16


class ColonyModel(mesa.Model):
    """One `Site` for each site of the scenario, and the fields that they share.

    The solver runs the control law, or an `allocate` marked with `jit`, for all sites at every evaluation. If
    `agent_class` overrides `step` or has a plain `allocate`, or the scenario has `control.update = "agents"`, they
    are stepped in Python every `control.interval`. `rng` seeds Mesa's generators.
    `threads` never change the result.
    """

    def __init__(
        self, scenario: Scenario, agent_class: type[Site] = Site, *, threads: int | None = None, rng: Any = 0
    ) -> None:
        check_class(agent_class)
        if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 256):
            raise InputError(f"threads must be a whole number from 1 to 256, not {threads!r}")
        self._grid: DiscreteSpace | None = None
        rng = int(rng) if isinstance(rng, Integral) else rng
        try:
            super().__init__(rng=rng)
        except (TypeError, ValueError):
            raise InputError(
                f"rng must be a whole number from 0, a NumPy generator or None, not {rng!r}"
            ) from None
        self._setup = scenario = load_scenario(scenario)  # Mesa 3.5 has a `scenario` of its own
        self._agent_class = agent_class
        self._times: list[float] = scenario.frame_times().tolist()
        self._recording: Recording | None = None
        self._findings: list[str] = []
        useful = min(math.prod(scenario.shape) // _SITES_PER_THREAD, _MOST_THREADS)
        threads = threads or max(1, min(useful, numba.config.NUMBA_NUM_THREADS))
        # For the agents and the rest of the package. They are not part of the public interface.
        self.site_community = Community(
            self, scenario, agent_class, threads, rng if isinstance(rng, int) else None
        )
        self.simulation = self.site_community.simulation
        if agent_class.__init__ is not Site.__init__:  # it may set traits
            self._populate()
            self.site_community.settle()

    @property
    def hours(self) -> float:
        """The simulated time."""
        return self.simulation.time

    @property
    def quorum(self) -> PerSpecies:
        """The signal in g/L. With `control.range` it is an array over species and sites."""
        self.simulation.refresh()
        signal = self.simulation.at_sites(self.simulation.signal())
        return (
            signal.reshape(-1, *self._setup.shape) if self._setup.control.range else per_species(signal[:, 0])
        )

    def step(self) -> None:
        """Go on to the next saved time."""
        recording = self._frames()
        if recording.count == len(self._times):
            raise InputError(
                f"the model has reached time.end, {self._times[-1]:g} h; step it only while `running`"
            )
        self.site_community.settle()
        self.simulation.record(self._times[recording.count], recording)
        self.running = recording.count < len(self._times)
        if not self.running:
            self._findings = self.simulation.findings()
            self.simulation.announce(self._findings)

    def _do_step(self) -> None:
        """Mesa 3.5 steps by a recurring event. An error or Ctrl-C ends that, and later steps would do nothing."""
        try:
            super()._do_step()
        except BaseException:
            from mesa.time import Priority, Schedule

            self.schedule_recurring(self._do_step, Schedule(interval=1.0, start=self.time + 1), Priority.HIGH)
            raise

    def to_dataset(self, *, copy: bool = True) -> xr.Dataset:
        """The frames so far. Without `copy`, the dataset shares their memory with the model."""
        recording = self._frames()
        data = label(
            self._setup,
            self._times[: recording.count],
            recording.variables(),
            self._findings,
            self.simulation.behaviour,
        )
        return data.copy(deep=True) if copy else data

    def _frames(self) -> Recording:
        """The first frame is taken only now, so that it shows traits that were set after the model was made."""
        if self._recording is None:
            try:
                recording = self.simulation.recording(len(self._times))
            except MemoryError:
                raise InputError(
                    f"{len(self._times):,} frames do not fit in memory; save fewer, or simulate with out=FOLDER"
                ) from None
            self.simulation.record(0.0, recording)
            self._recording = recording
        return self._recording

    # Mesa's grid and agents cost far more per site than the solver does, so they are made on first use.

    @property
    def grid(self) -> DiscreteSpace:
        """Cells have the coordinates (x, y) or (x, y, z) in sites, or the name of their node."""
        return self._populate()

    @property
    def agents(self) -> Any:
        self._populate()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._populate()
        return super().agents_by_type

    @property
    def agent_types(self) -> list[type]:
        return list(self.agents_by_type)

    def _populate(self) -> DiscreteSpace:
        if self._grid is None:
            self._grid = self._new_grid()
            for cell in sorted(
                self._grid.all_cells, key=lambda cell: self._setup.geometry.index(cell.coordinate)
            ):
                self._agent_class(self, cell)
            self.site_community.ready = True
        return self._grid

    def _new_grid(self) -> DiscreteSpace:
        if network := self._setup.network:
            graph = nx.Graph()
            graph.add_nodes_from(network.nodes)
            graph.add_edges_from((edge.source, edge.target) for edge in network.edges)
            # Newer versions of Mesa would lay the graph out, at a cost that grows with the square of its size.
            options = {"layout": None} if "layout" in inspect.signature(Network).parameters else {}
            return Network(graph, random=self.random, **options)
        assert self._setup.grid
        lengths = self._setup.shape[::-1]
        grid = OrthogonalVonNeumannGrid(lengths, torus=False, random=self.random)
        # Mesa's torus wraps every axis or none.
        for axis in map("xyz".index, self._setup.grid.periodic):
            forwards = tuple(int(other == axis) for other in range(len(lengths)))
            for cell in grid.all_cells:
                if 0 < cell.coordinate[axis] == lengths[axis] - 1:
                    first = grid[tuple(0 if other == axis else i for other, i in enumerate(cell.coordinate))]
                    cell.connect(first, forwards)
                    first.connect(cell, tuple(-i for i in forwards))
        return grid
