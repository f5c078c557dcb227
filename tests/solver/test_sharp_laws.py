"""Tiny half saturations and steep laws stay right, and do not make the solver crawl. Effort is counted, not timed."""

import numpy as np
import pytest
from plain_model import PlainModel
from small_runs import error, fields, load, patch, run

import biofilm_abm as ba


def glucose_constant(value):
    pathways = ("fermentation", "glucose_oxidation")
    return {f"species__microbe__pathways__{name}__half_saturation__glucose": value for name in pathways}


def evaluations(scenario):
    model = ba.ColonyModel(scenario, threads=1)
    model.run_model()
    return model.simulation.integrator.statistics["evaluations"]


@pytest.mark.parametrize("settings", [glucose_constant(1e-8), {"control__sigma": 2e-3}], ids=["K", "sigma"])
def test_equals_plain_scipy(settings):
    start = {"metabolites__glucose__initial": {"left": 1}, "time__save_every": 0.25, "control__p": 0}
    scenario = load(patch(5, 2, end=6), **start, **settings)
    expected, data = PlainModel(scenario).solve(atol=1e-13), run(scenario)
    assert expected[-1, 0].max() < 1e-6 < 0.1 < expected[4, 0].max()  # glucose runs out among the frames
    assert error(fields(data), expected) < 2e-3 and data.imbalance.max() < 1e-6


@pytest.mark.parametrize("constant", [1e-6, 1e-8])
def test_a_tiny_half_saturation_takes_few_more_evaluations(constant):
    """Following each site as it runs out would take 45 and 330 times as many."""
    dish = load("dish", grid__spacing=320)
    assert evaluations(load(dish, **glucose_constant(constant))) < 8 * evaluations(dish)


def test_a_hundredth_of_sigma_takes_few_more_evaluations():
    colony = load("colony", grid__spacing=10, time__end=24)
    assert evaluations(load(colony, control__sigma=0.02)) < 5 * evaluations(colony)


def test_the_bits_depend_neither_on_threads_nor_on_resuming():
    scenario = load("dish", grid__spacing=256, control__sigma=1e-3, **glucose_constant(1e-7))
    first, second, third = (ba.ColonyModel(scenario, threads=n).simulation for n in (1, 1, 3))
    first.frame_at(45)
    second.restore({name: values.copy() for name, values in first.checkpoint().items()})
    expected, *others = (one.frame_at(60) for one in (first, second, third))
    assert expected["concentration"][0].min() < 1e-6
    for found in others:
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name], values, err_msg=name)


def test_what_an_overflow_leaves_in_the_multigrid_costs_one_attempt():
    expected, spoilt = (ba.ColonyModel(load("colony", grid__spacing=20)).simulation for _ in range(2))
    spoilt.frame_at(5)
    for row in range(4):
        grid = spoilt.integrator._linear.grids[row]
        grid.source[:] = grid.solution[:] = grid.work[:] = np.nan
    found, expected = (one.frame_at(10)["biomass"] for one in (spoilt, expected))
    assert np.abs(found - expected).max() < 1e-3 * expected.max()
