"""Time against error, for us and for the peers."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import biofilm_abm as ba
from benchmarks import peers
from benchmarks.problem import Problem

ALLOWED_ERROR = 1e-3
_TOO_LONG = 100  # seconds
TOLERANCES = (1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 3e-5, 1e-5)


class Point(NamedTuple):
    tolerance: float
    error: float
    seconds: float


def timed(task: Callable[[], Any], repeats: int = 5, patience: float = 3.0) -> tuple[float, Any]:
    """The shortest of up to `repeats` times, and the result. It stops repeating after `patience` seconds."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        result = task()
        times.append(time.perf_counter() - start)
    return min(times), result


def fields(data: xr.Dataset) -> np.ndarray:
    return np.concatenate([data.concentration.values, data.biomass.values], axis=1)


def error(found: np.ndarray, expected: np.ndarray) -> float:
    """The worst field's RMS difference over times and sites, relative to its RMS."""
    others = (0, *range(2, found.ndim))
    return float(np.sqrt(((found - expected) ** 2).mean(others) / (expected**2).mean(others)).max())


def _curve(
    prepare: Callable[[float], Callable], tight: np.ndarray, down_to: float, repeats: int, loosest: float
) -> list[Point]:
    """Tighten the tolerance until the error is below `down_to`, or a run takes too long."""
    points = []
    for tolerance in (one for one in TOLERANCES if one <= loosest):
        try:
            seconds, result = timed(prepare(tolerance), repeats)
        except ArithmeticError:
            continue
        points.append(
            Point(
                tolerance, error(fields(result) if isinstance(result, xr.Dataset) else result, tight), seconds
            )
        )
        print("   ", points[-1], file=sys.stderr)
        if points[-1].error < down_to or seconds > _TOO_LONG:
            break
    return points


def fastest(points: list[Point]) -> Point:
    """Of those within the allowed error. If none is, the last, whose time is then a lower bound."""
    allowed = [point for point in points if point.error <= ALLOWED_ERROR]
    return min(allowed, key=lambda point: point.seconds, default=points[-1])


def work_precision(name: str) -> dict[str, list[Point]]:
    """For each solver, its points. py-pde has one, extrapolated and with no error measured."""
    scenario = ba.load_scenario(name)
    tight = fields(ba.simulate(ba.load_scenario(scenario, {"solver.tolerance": 1e-8})))

    def ours(threads: int, tolerance: float) -> Callable:
        return partial(
            ba.simulate, ba.load_scenario(scenario, {"solver.tolerance": tolerance}), threads=threads
        )

    solvers = {"biofilm-abm": (partial(ours, 1), 5e-6)}
    if name == "two_node":
        lsoda = partial(peers.lsoda_two_node, scenario.frame_times())
        solvers["SciPy LSODA"] = lambda tolerance: partial(lsoda, tolerance), 1e-4
    else:
        problem = Problem(scenario)
        problem.rates(problem.initial.ravel(), np.empty(problem.initial.size))  # compiles
        problem.jacobian_blocks(problem.initial.ravel())
        solvers["biofilm-abm, 2 threads"] = partial(ours, 2), 5e-6
        solvers["CVODE"] = lambda tolerance: partial(peers.cvode, problem, tolerance), 2e-4
    if name == "film":  # on the others, it takes many minutes
        solvers["SciPy BDF"] = lambda tolerance: partial(peers.scipy_bdf, problem, tolerance), ALLOWED_ERROR
    curves = {}
    for solver, (prepare, down_to) in solvers.items():
        print(f"  {name}: {solver}", file=sys.stderr)
        loosest = 2e-4 if (name, solver) == ("colony", "CVODE") else 1.0  # it is far off above, and no faster
        curves[solver] = _curve(prepare, tight, down_to, 30 if name == "two_node" else 5, loosest)
    if name in ("film", "dish"):
        curves["py-pde (extrapolated)"] = [Point(np.nan, ALLOWED_ERROR, peers.py_pde_seconds(problem))]
    return curves
