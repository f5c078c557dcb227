"""Random small scenarios that mix every feature, against a plain SciPy solution."""

import numpy as np
import pytest
from plain_model import PlainModel
from random_scenarios import pressed_network, random_scenario
from small_runs import error, fields, load, run

import biofilm_abm as ba


@pytest.mark.parametrize("seed", [*range(100, 400), *range(1100, 1300)])
def test_values_are_finite_and_not_negative_and_the_ledger_closes(seed):
    data = run(random_scenario(seed))
    assert all(np.isfinite(values).all() for values in data.values())
    assert fields(data).min() >= 0 and data.allocation.min() >= 0
    assert data.imbalance.max() < 1e-6


SLOW_IN_SCIPY = {seed: pytest.param(seed, marks=pytest.mark.study) for seed in (84, 1025)}


@pytest.mark.parametrize(
    "seed", [SLOW_IN_SCIPY.get(one, one) for one in (*range(60, 100), *range(1000, 1040))]
)
def test_equals_plain_scipy(seed):
    scenario = load(random_scenario(seed))
    expected = PlainModel(scenario).solve(1e-7, 1e-10)
    assert error(fields(run(scenario, solver__tolerance=1e-7)), expected, floor=1e-6) < 3e-5
    assert error(fields(run(scenario)), expected, floor=1e-6) < 5e-3


@pytest.mark.parametrize("seed", range(6))
def test_pressure_on_a_network_equals_plain_scipy(seed):
    scenario = load(pressed_network(seed), solver__tolerance=1e-7)
    data = run(scenario)
    assert error(fields(data), PlainModel(scenario).solve(1e-7, 1e-10), floor=1e-6) < 3e-5
    assert data.imbalance.max() < 1e-6


@pytest.mark.parametrize(
    "seed", [0, 1, 2, 5, *(pytest.param(seed, marks=pytest.mark.study) for seed in (3, 4, 6, 7, 8, 9))]
)
def test_a_growing_network_equals_plain_scipy(seed):
    """In a frame, the volumes are up to half a step from their true ones, which is 0.15% of a stage here."""
    scenario = load(pressed_network(seed, stages=2), solver__tolerance=1e-6)
    data, expected = run(scenario), PlainModel(scenario).solve_stages(1e-7, 1e-10)
    amounts = fields(data) * data.volume.values[:, None]
    assert error(amounts, expected, floor=1e-6) < 1e-3
    assert error(*(one.sum(axis=2, keepdims=True) for one in (amounts, expected)), floor=1e-6) < 2e-4
    assert data.imbalance.max() < 1e-6 and amounts.min() >= 0


def test_a_field_that_is_washed_out_does_not_hold_up_the_solver():
    model = ba.ColonyModel(load(random_scenario(350)))
    model.run_model()
    assert model.simulation.integrator.statistics["steps"] < 1000
