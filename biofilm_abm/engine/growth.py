"""A network that goes through stages: when its nodes next grow, and what that does to their contents.

Its place s among the stages' times follows ds/dt = (B / B(s))^q, with B the biomass that takes up room and q one more
than the exponent of spreading: that is the ratio of the pressures. So the integral of B^q over time, called the push
here, equals that of B(s)^q over s. It is kept as its logarithm, since it would overflow.

The solver sees a network that stands still. At each stop it is moved to where it will be halfway to the next.
So a frame's volumes are up to half a step off, but what adds up over the run is of second order.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from biofilm_abm.engine.edge_arrays import Links
from biofilm_abm.engine.system import System
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.stages import FIRST_SERIES, Stage

_USUAL_GROWTH = 0.25  # of ln B in one stage; between two stops, B may change by `step_of` times this
_FINEST = 1e-3  # of a stage: each stop costs a restart of the solver
_NO_BIOMASS = 1e-300


class _Shape(NamedTuple):
    """A stage as arrays. All are amounts rather than rates per volume, so that they can be blended linearly."""

    volume: np.ndarray  # (node)
    outlet: np.ndarray  # (node)
    carried: np.ndarray  # (row, link)
    renewed: np.ndarray  # (supplied metabolite, node) the supply's rate times the volume
    inflow: np.ndarray  # that times its level


def step_of(scenario: Scenario) -> float:
    """The share of a stage that is crossed between two stops."""
    return max(3 * math.sqrt(scenario.solver.tolerance), _FINEST)


def _log_integral(start: float, slope: float, span: float) -> float:
    """ln of the integral of exp(start + slope u) over u from 0 to `span`."""
    mean = exprel(-abs(slope) * span)
    return start + max(slope * span, 0.0) + math.log(span * mean) if span > 0 else -math.inf


class Growth:
    def __init__(self, system: System) -> None:
        self._columns, self._integrator = columns, integrator = system.columns, system.integrator
        scenario, self._equations = columns.scenario, integrator.equations
        self._links, self._step = Links(columns, self._equations.diffusion), step_of(scenario)
        self._supplied = [
            name for name in scenario.metabolites if any(name in s.supply for s in scenario.stages)
        ]
        series = scenario.series()
        self._shapes = {name: list(map(self._shape, stages)) for name, stages in series.items()}
        self._handovers = {
            name: [self._links.handed_over(one.edges or []) for one in stages[1:]]
            for name, stages in series.items()
        }
        self.series, self._power = FIRST_SERIES, self._equations.spreading.exponent + 1
        self._spans = np.diff([one.at for one in series[FIRST_SERIES]])
        self._heights = self._power * np.log([one.biomass or 1.0 for one in series[FIRST_SERIES]])
        self._slopes = np.diff(self._heights) / self._spans
        pushes = map(_log_integral, self._heights, self._slopes, self._spans)
        self._pushes = np.logaddexp.accumulate([-math.inf, *pushes])
        # `place` counts stages, so 2.5 is halfway from the third to the fourth.
        self.place, self._push, self._time = 0.0, -math.inf, 0.0
        self._log_biomass = self._weigh()
        self.due = self._shortest() if len(self._spans) else math.inf
        self._set_shape()
        integrator.refresh_coefficients()

    def _shape(self, stage: Stage) -> _Shape:
        columns, scenario = self._columns, self._columns.scenario
        assert scenario.network
        nodes = scenario.network.nodes.items()
        volume = np.array([stage.volume.get(name, node.volume) for name, node in nodes])
        renewed, inflow = np.zeros((2, len(self._supplied), len(volume)))
        for row, name in enumerate(self._supplied):
            if supply := stage.supply.get(name, scenario.metabolites[name].supply):
                renewed[row] = columns.values(supply.rate, name) * volume
                inflow[row] = columns.values(supply.level, name) * renewed[row]
        return _Shape(
            volume,
            np.array([stage.outlet.get(name, node.outlet) for name, node in nodes]),
            self._links.carried(scenario.network.edges if stage.edges is None else stage.edges, volume),
            renewed,
            inflow,
        )

    @property
    def volume(self) -> np.ndarray:
        """A view of the nodes' volumes as they are now."""
        return self._equations.local.volume[self._columns.sites]

    def _weigh(self) -> float:
        amount = (self._integrator.newest[self._equations.spreading.fields] * self.volume).sum()
        return math.log(max(amount, _NO_BIOMASS))

    def _stage(self, place: float) -> int:
        return min(int(place), len(self._spans) - 1)

    def _place_after(self, push: float) -> float:
        stage = int(np.searchsorted(self._pushes, push, "right")) - 1
        if stage == len(self._spans) or push == self._pushes[stage]:
            return float(stage)
        slope = self._slopes[stage]
        flat = push + math.log(-math.expm1(self._pushes[stage] - push)) - self._heights[stage]
        hours = np.logaddexp(0.0, flat + math.log(slope)) / slope if slope > 0 else math.exp(flat)
        return stage + min(float(hours / self._spans[stage]), 1.0)

    def _crossing_step(self) -> float:
        """The hours in which it would now cross `step` of its stage, but no more than the longest stage takes."""
        stage = self._stage(self.place)
        height = self._heights[stage] + (self.place - stage) * self._slopes[stage] * self._spans[stage]
        slowness = math.exp(min(max(height - self._power * self._log_biomass, -30.0), 30.0))
        return float(self._step * min(self._spans[stage] * slowness, self._spans.max()))

    def _shortest(self) -> float:
        """The step with which to begin when nothing is known of the rate of growth."""
        return min(self._crossing_step(), float(self._step * self._spans.min())) / 4

    def catch_up(self, now: float) -> float:
        """Add the push up to `now`, before anything jumps. Return the rate at which ln B has been changing."""
        if self.due == math.inf or now <= self._time:
            return 0.0
        span, log_biomass = now - self._time, self._weigh()
        rate = (log_biomass - self._log_biomass) / span
        added = _log_integral(self._power * self._log_biomass, self._power * rate, span)
        self._push = float(np.logaddexp(self._push, added))
        return rate

    def move(self, now: float, rate: float, *, changed: bool) -> None:
        """Take the shape that holds until the next stop. Restart the solver afterwards."""
        if self.due < math.inf:
            self._log_biomass = self._weigh()
            span, rate = (self._shortest(), 0.0) if changed else (2 * (now - self._time), rate)
            span = min(span, self._crossing_step(), self._step * _USUAL_GROWTH / max(abs(rate), 1e-300))
            span = max(span, 1e-9 * now)
            ahead = _log_integral(self._power * self._log_biomass, self._power * rate, span / 2)
            goal = self._place_after(float(np.logaddexp(self._push, ahead)))
            while self.place < goal:
                self._grow(min(goal, int(self.place) + 1, self.place + 2 * self._step))
            self._time, self.due = now, now + span if self.place < len(self._spans) else math.inf
        self._set_shape()

    def _grow(self, place: float) -> None:
        """Within one stage. Each node keeps its amounts, but for what it hands over."""
        stage, volume, values = self._stage(self.place), self.volume, self._integrator.newest
        before, after = self._shapes[self.series][stage : stage + 2]
        grown = before.volume + (place - stage) * (after.volume - before.volume)
        amounts, meanwhile = values * volume, volume * exprel(np.log(grown / volume))
        for field, passed in enumerate((place - self.place) * self._handovers[self.series][stage]):
            if passed.any():
                shares = np.zeros((len(volume),) * 2)
                shares[self._links.node, self._links.other] = passed / meanwhile[self._links.other]
                kept = np.maximum(expm(shares - np.diag(shares.sum(axis=0))), 0.0)
                amounts[field] = (kept / kept.sum(axis=0) * amounts[field]).sum(axis=1)
        values[:] = amounts / grown
        self.place, volume[:] = place, grown

    def _set_shape(self) -> None:
        shapes, stage = self._shapes[self.series], int(self.place)
        pairs = zip(shapes[stage], shapes[min(stage + 1, len(shapes) - 1)], strict=True)
        shape = _Shape(*(before + (self.place - stage) * (after - before) for before, after in pairs))
        diffusion, sites = self._equations.diffusion, self._columns.sites
        self.volume[:] = shape.volume
        self._links.set_rates(shape.carried, shape.volume)
        self._equations.spreading.outlet[sites] = shape.outlet * self._columns.open_to_biomass / shape.volume
        for name, renewed, inflow in zip(self._supplied, shape.renewed, shape.inflow, strict=True):
            row = self._columns.fields[name]
            diffusion.supplied[row], diffusion.supply_rate[row, sites] = 1, renewed / shape.volume
            diffusion.supply_level[row, sites] = inflow / np.where(renewed > 0, renewed, 1.0)

    def checkpoint(self) -> np.ndarray:
        numbers = self.place, self._push, self._time, self._log_biomass, self.due
        return np.array([*numbers, list(self._shapes).index(self.series)])

    def restore(self, saved: np.ndarray) -> None:
        self.place, self._push, self._time, self._log_biomass, self.due, series = saved.tolist()
        self.series = list(self._shapes)[int(series)]
        self._set_shape()
